"""One file of named, flat arrays, which processes map and so share.

It has the bytes ``MAGIC``; the format's number, the header's length and the header's CRC-32, each
as a little-endian uint32; the header, in JSON; and then the arrays, little-endian and in the
header's order, each from the next multiple of 64 bytes.
"""

import mmap
import os
import struct
import uuid
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import IO, Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import DTypeLike

from dhmm.arrays import Array
from dhmm.errors import InputError

MAGIC = b"\x89dhmm arrays\r\n\x1a\n"  # As in PNG, a copy made as text spoils it.
FORMAT = 1
_PREAMBLE = struct.Struct(f"<{len(MAGIC)}sIII")
_ALIGNMENT = 64
_BLOCK = 1 << 22
_REMEDY = "Copy or compile it again."


class Damaged(InputError):
    """The file is not as it was written."""


class Column(msgspec.Struct, frozen=True):
    """One array's description."""

    dtype: str
    length: int
    crc32: str  #: Eight hexadecimal digits, so that the header's length is known beforehand.

    @property
    def size(self) -> int:
        return self.length * np.dtype(self.dtype).itemsize


class Header(msgspec.Struct, frozen=True):
    """``about`` is the writer's to fill."""

    about: dict[str, Any]
    columns: dict[str, Column]


class Layout(NamedTuple):
    """A header, the byte at which each array starts, and the size of the file."""

    header: Header
    starts: dict[str, int]
    size: int


class ArrayFile(NamedTuple):
    """An open file. Its arrays outlast the file's removal or replacement."""

    path: str
    header: Header
    arrays: dict[str, Array]


def write_arrays(path: str, about: dict[str, Any], arrays: Mapping[str, Array]) -> None:
    """Write a local file at one stroke."""
    shapes = {name: (array.dtype, len(array)) for name, array in arrays.items()}
    write_blocks(path, about, shapes, arrays.items())


def write_blocks(
    path: str,
    about: dict[str, Any],
    shapes: Mapping[str, tuple[DTypeLike, int]],
    blocks: Iterable[tuple[str, Array]],
) -> None:
    """The same, from each array's type and length, and then its blocks among those of others."""
    checksums = dict.fromkeys(shapes, 0)

    def header() -> Header:
        columns = {
            name: Column(np.dtype(dtype).str, length, f"{checksums[name]:08x}")
            for name, (dtype, length) in shapes.items()
        }
        return Header(about, columns)

    _, next_byte, size = _layout(header(), len(msgspec.json.encode(header())))
    unfinished = os.path.join(os.path.dirname(path), f".{uuid.uuid4().hex}.partial")
    try:
        with open(unfinished, "wb") as file:
            for name, block in blocks:
                content = np.ascontiguousarray(block).view(np.uint8).data
                file.seek(next_byte[name])
                next_byte[name] += file.write(content)
                checksums[name] = zlib.crc32(content, checksums[name])
            text = msgspec.json.encode(header())
            file.seek(0)
            file.write(_PREAMBLE.pack(MAGIC, FORMAT, len(text), zlib.crc32(text)) + text)
            file.truncate(size)
            file.flush()
            os.fsync(file.fileno())
        os.replace(unfinished, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, path) from None
    finally:
        with suppress(FileNotFoundError):
            os.unlink(unfinished)


def read_layout(file: IO[bytes], size: int, name: object) -> Layout:
    """From the start of an open file of ``size`` bytes, which errors call ``name``."""
    preamble = file.read(_PREAMBLE.size)
    if len(preamble) < _PREAMBLE.size:
        raise _cut_off(size, _PREAMBLE.size, name)
    magic, version, length, checksum = _PREAMBLE.unpack(preamble)
    if magic == MAGIC and version > FORMAT:
        cause = f"it has format {version}, and this dhmm reads up to format {FORMAT}"
        raise Damaged(cause, file=name, remedy="Upgrade dhmm, or compile it again.")
    if size < _PREAMBLE.size + length:
        raise _cut_off(size, _PREAMBLE.size + length, name)
    text = file.read(length)
    if (magic, version, checksum) != (MAGIC, FORMAT, zlib.crc32(text)):
        raise _changed("its header is damaged", name)
    layout = _layout(msgspec.json.decode(text, type=Header), length)
    if size < layout.size:
        raise _cut_off(size, layout.size, name)
    if size > layout.size:
        raise _changed(f"it has {size - layout.size:,} bytes too many", name)
    return layout


def map_arrays(path: str, *, verify: bool, name: object) -> ArrayFile:
    """Only to ``verify`` is more than the header read."""
    with open(path, "rb") as file:
        header, starts, _ = read_layout(file, os.fstat(file.fileno()).st_size, name)
        for key, column in header.columns.items() if verify else ():
            file.seek(starts[key])
            if crc32_of(file, column.size) != column.crc32:
                raise _changed(f"the checksum of its array {key!r} is wrong", name)
        # Nothing writes to it; but for read-only arrays Numba would compile every kernel again.
        content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
    arrays = {
        key: np.frombuffer(content, column.dtype, column.length, starts[key])
        for key, column in header.columns.items()
    }
    return ArrayFile(path, header, arrays)


def is_mapped(array: Array) -> bool:
    """Whether an array lies in a file, and so is no part of a process's own memory."""
    base: Any = array
    while isinstance(base, np.ndarray):
        base = base.base
    return isinstance(getattr(base, "obj", base), mmap.mmap)


def crc32_of(file: IO[bytes], size: int) -> str:
    """Of an open file's next ``size`` bytes."""
    checksum = 0
    for start in range(0, size, _BLOCK):
        checksum = zlib.crc32(file.read(min(_BLOCK, size - start)), checksum)
    return f"{checksum:08x}"


def _layout(header: Header, length: int) -> Layout:
    starts, size = {}, _PREAMBLE.size + length
    for key, column in header.columns.items():
        starts[key] = size + -size % _ALIGNMENT
        size = starts[key] + column.size
    return Layout(header, starts, size)


def _cut_off(size: int, needed: int, name: object) -> Damaged:
    cause = f"it is cut off: it has {size:,} bytes, and needs at least {needed:,}"
    return Damaged(cause, file=name, remedy=_REMEDY)


def _changed(sign: str, name: object) -> Damaged:
    return Damaged(f"it has changed since it was compiled: {sign}", file=name, remedy=_REMEDY)
