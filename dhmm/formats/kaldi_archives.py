"""Kaldi's archives of matrices: binary, text and compressed. Pipes are never run."""

import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO, NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.locations import Location, filesystem, read_bytes

_BINARY = b"\0B"
_VALUE_TYPES = {b"FM": "<f4", b"DM": "<f8", b"CM": "u1", b"CM2": "<u2", b"CM3": "u1"}
_LONGEST_KEY = 4096
_DAMAGED = "The archive is cut off or damaged, or its index is out of date: make it again."


class Entry(NamedTuple):
    """A matrix in an archive: its key, the byte at which it starts, and its shape."""

    key: str
    offset: int
    shape: tuple[int, int]


class _Archive:
    def __init__(self, file: BinaryIO, location: Location) -> None:
        self.file = file
        self.location = location
        self.size = file.seek(0, 2)
        file.seek(0)

    def error(self, cause: str, offset: int, remedy: str = _DAMAGED) -> InputError:
        return InputError(cause, file=f"{self.location}, byte {offset}", remedy=remedy)

    def require(self, count: int, what: str) -> None:
        here = self.file.tell()
        if here + count > self.size:
            cause = f"{what} needs {count} bytes, and the file has {max(self.size - here, 0)} more"
            raise self.error(cause, here)

    def unpack(self, layout: str) -> tuple:
        self.require(struct.calcsize(layout), "a matrix's header")
        return struct.unpack(layout, self.file.read(struct.calcsize(layout)))

    def key(self) -> str | None:
        here = self.file.tell()
        ahead = self.file.read(_LONGEST_KEY).replace(b"\xef\xbb\xbf", b"   ", here == 0)
        if not ahead.strip() and len(ahead) < _LONGEST_KEY:
            return None
        match = re.match(rb"\s*([^\x00-\x20]+)[ \t]", ahead)
        try:
            key = match[1].decode("utf-8") if match else None
        except UnicodeDecodeError:
            key = None
        if match is None or key is None:
            remedy = "The file is cut off, or is not a Kaldi archive in ASCII or UTF-8."
            raise self.error("expected an utterance's id and a space", here, remedy)
        self.file.seek(here + match.end())
        return key

    def matrix(self, *, skip: bool) -> Array:
        """The matrix that starts here. With ``skip``, only its shape is meaningful."""
        start = self.file.tell()
        ahead = self.file.read(6)
        if ahead.startswith(_BINARY):
            token = ahead[2:].split(b" ")[0]
            if token not in _VALUE_TYPES:
                cause = f"expected a matrix (FM, DM or CM), found {token.decode('latin-1')!r}"
                raise self.error(cause, start, "Give an archive of features, as copy-feats writes.")
            self.file.seek(start + 3 + len(token))
            with np.errstate(all="ignore"):
                matrix = self._binary(token, skip)
        else:
            self.file.seek(start)
            matrix = self._text()
        if not skip and not np.isfinite(matrix).all():
            row = np.argwhere(~np.isfinite(matrix))[0, 0]
            raise self.error(f"row {row} of the matrix holds a value that is not finite", start)
        return matrix

    def _binary(self, token: bytes, skip: bool) -> Array:
        start = self.file.tell()
        if token.startswith(b"C"):
            low, span, rows, columns = self.unpack("<ffii")
        else:
            rows, columns = self.unpack("<xixi")
        if rows < 0 or columns < 0 or (rows > 0 and columns == 0):
            raise self.error(f"the header claims a matrix of {rows} by {columns}", start)
        value = np.dtype(_VALUE_TYPES[token])
        quantile_bytes = 8 * columns * (token == b"CM")
        count = quantile_bytes + rows * columns * value.itemsize
        self.require(count, f"the matrix of {rows} by {columns} that the header claims")
        if skip:
            self.file.seek(count, 1)
            return np.broadcast_to(np.float32(0), (rows, columns))
        content = self.file.read(count)
        values = np.frombuffer(content[quantile_bytes:], value)
        if token == b"CM":  # Column by column, each byte placed between four quantiles.
            quantiles = low + span / 65535 * np.frombuffer(content[:quantile_bytes], "<u2")
            pairs = zip(values.reshape(columns, rows), quantiles.reshape(columns, 4), strict=True)
            values = np.array([np.interp(codes, (0, 64, 192, 255), at) for codes, at in pairs]).T
        elif token.startswith(b"C"):
            values = low + span / np.iinfo(value).max * values
        return np.array(values, np.float32, order="C").reshape(rows, columns)

    def _text(self) -> Array:
        start = self.file.tell()
        if not self.file.read(64).lstrip().startswith(b"["):
            raise self.error("no matrix starts here", start)
        self.file.seek(start)
        rows: list[Array] = []
        opened = False
        while True:
            here = self.file.tell()
            line = self.file.readline()
            if not line:
                raise self.error("the file ends before this matrix's closing ]", start)
            if not opened and b"[" in line:
                line, opened = line.partition(b"[")[2], True
            numbers, closed, after = line.partition(b"]")
            try:
                with np.errstate(over="ignore"):
                    row = np.array(numbers.split(), np.float32)
            except ValueError:
                raise self.error(f"row {len(rows)} is not all numbers", here) from None
            if len(row) and rows and len(row) != len(rows[0]):
                cause = f"row {len(rows)} has {len(row)} values, and the first has {len(rows[0])}"
                raise self.error(cause, here)
            rows += [row] if len(row) else []
            if closed:
                self.file.seek(-len(after), 1)
                return np.array(rows) if rows else np.zeros((0, 0), np.float32)


@contextmanager
def _opened(location: Location) -> Iterator[_Archive]:
    system, path = filesystem(location)
    try:
        file = system.open(path, "rb")
    except OSError:
        read_bytes(location, first=1)  # It says what is wrong with the path.
        raise
    with file:
        yield _Archive(file, location)


def index_archive(location: Location) -> list[Entry]:
    """Every matrix of an archive. The values of binary ones are not read."""
    entries = []
    with _opened(location) as archive:
        while (key := archive.key()) is not None:
            offset = archive.file.tell()
            rows, columns = archive.matrix(skip=True).shape
            entries.append(Entry(key, offset, (rows, columns)))
    return entries


def read_matrix(location: Location, offset: int = 0, *, shape_only: bool = False) -> Array:
    """The float32 matrix that starts at a byte of a file, as an index (``.scp``) gives it."""
    with _opened(location) as archive:
        if offset >= archive.size:
            raise archive.error(f"the file ends at byte {archive.size}", offset)
        archive.file.seek(offset)
        return archive.matrix(skip=shape_only)


def is_matrix_file(location: Location) -> bool:
    """Whether a file holds a matrix from its first byte on, with no key."""
    try:
        read_matrix(location, shape_only=True)
    except InputError:
        return False
    return True


def entry_bytes(key: str, matrix: Array) -> tuple[bytes, int]:
    """A binary archive's entry, and the offset of the matrix within it."""
    name = f"{key} ".encode()
    header = _BINARY + b"FM " + struct.pack("<bibi", 4, matrix.shape[0], 4, matrix.shape[1])
    return name + header + matrix.astype("<f4").tobytes(), len(name)
