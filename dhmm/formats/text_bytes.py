"""The bytes of a text file, unzipped. One that is past a limit is refused before it is held."""

import codecs
import gzip
import io
import os
import zlib
from collections.abc import Iterator, Sequence
from functools import partial
from typing import IO, Literal, NamedTuple

import numpy as np

from dhmm.errors import InputError
from dhmm.formats import limits
from dhmm.locations import Location, is_remote, read_with
from dhmm.spooling.spool import Spool

_MARKS = (  # UTF-32's mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_UNITS = {"utf-16-le": "<u2", "utf-16-be": ">u2", "utf-32-le": "<u4", "utf-32-be": ">u4"}
_GZIP = b"\x1f\x8b"
_BLOCK = 1 << 22  # A text within one block is refused soon enough by those who parse it.
_HELD = 1 << 24  # bytes; a longer text is gone through twice, first to see that it is not too long
_BYTES_A_CHARACTER = 4  # at most


class Most(NamedTuple):
    """A limit on the ``words`` of a text, or its ``lines`` that are neither blank nor comments."""

    number: int
    counted: Literal["words", "lines"]
    cause: str
    remedy: str


def text_bytes(location: Location, most: Most | None = None) -> bytes:
    """The whole of a file that may be gzipped."""
    return joined(byte_blocks(location, most))


def joined(blocks: Sequence[bytes]) -> bytes:
    """Blocks end to end, without ever holding them twice."""
    if len(blocks) == 1:
        return blocks[0]
    whole = io.BytesIO()
    whole.writelines(blocks)
    return whole.getvalue()


def byte_blocks(location: Location, most: Most | None = None) -> Sequence[bytes]:
    """As ``text_bytes``, in blocks. Those of a long file wait on disk."""
    try:
        return read_with(location, partial(_read, location=location, most=most))
    except (EOFError, zlib.error) as error:
        cause = f"the gzip file is damaged ({error})"
        raise InputError(cause, file=location, remedy="Copy it again.") from None


def marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark declares."""
    return next((name for mark, name in _MARKS if content.startswith(mark)), None)


def unmarked_utf16(content: bytes) -> str | None:
    """Spaces, digits and line ends have a zero byte in UTF-16, always on the same side."""
    head = content[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= max(len(head) // 20, 4 * min(even, odd)):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def line_too_long(location: Location, line: int | None) -> InputError:
    """The error for a line past its limit."""
    cause = f"the line is longer than the limit of {limits.LINE_CHARACTERS:,} characters"
    return InputError(cause, file=location, line=line, remedy="Check that this is the right file.")


def _read(file: IO[bytes], *, location: Location, most: Most | None) -> Sequence[bytes]:
    if not file.seekable() or getattr(file, "size", 0) is None:  # a pipe, or a stream over HTTP
        file = io.BytesIO(file.read())
    size = file.seek(0, os.SEEK_END)
    _refuse_large(size, location)
    file.seek(0)
    if size <= _BLOCK or is_remote(location):  # Not every server gives a part of a file.
        content = file.read()
        if len(content) <= _BLOCK and not content.startswith(_GZIP):
            return [content]
        file = io.BytesIO(content)
    tally, held = _Tally(location, most), []
    for block in _blocks(file, size, location):
        tally.add(block)
        held += [block] * (tally.size <= _HELD)
    return held if tally.size <= _HELD else Spool(_blocks(file, size, location))


def _blocks(file: IO[bytes], size: int, location: Location) -> Iterator[bytes]:
    file.seek(0)
    is_zipped = file.read(len(_GZIP)) == _GZIP
    if not is_zipped:
        file.seek(0)
        yield from iter(partial(file.read, _BLOCK), b"")
        return
    file.seek(max(0, size - 4))
    stated = int.from_bytes(file.read(4), "little")  # the unzipped size, less any whole 4 GiB
    file.seek(0)
    try:
        with gzip.GzipFile(fileobj=file) as unzipped:
            for block in iter(partial(unzipped.read, _BLOCK), b""):
                # A file that is cut off ends in any number, so the part read must bear it out.
                projected = unzipped.tell() * size / file.tell()
                if projected > limits.TEXT_BYTES / 2:
                    _refuse_large(stated, location)
                yield block
    except gzip.BadGzipFile as error:  # As an OSError, it would be tried again.
        raise zlib.error(str(error)) from None


def _refuse_large(size: int, location: Location) -> None:
    if size > limits.TEXT_BYTES:
        cause = f"the text is larger than the limit of {limits.TEXT_BYTES:,} bytes"
        raise InputError(cause, file=location, remedy="Split or prune it.")


class _Tally:
    """Counts that never exceed the true ones, so that what they refuse is past a limit."""

    def __init__(self, location: Location, most: Most | None) -> None:
        self._location, self._most = location, most
        self.size = self._line_bytes = self._count = 0
        self._code_unit = np.dtype("u1")
        self._before = ord("\n")  # the last code unit so far

    def add(self, block: bytes) -> None:
        is_first = not self.size
        self.size += len(block)
        if is_first:
            encoding = marked_encoding(block) or unmarked_utf16(block)
            self._code_unit = np.dtype(_CODE_UNITS.get(encoding or "", "u1"))
            block = block.removeprefix("\ufeff".encode(encoding or "utf-8"))
        _refuse_large(self.size, self._location)
        has_break = b"\n" in block or b"\r" in block
        self._line_bytes = 0 if has_break else self._line_bytes + len(block)
        if self._line_bytes > _BYTES_A_CHARACTER * limits.LINE_CHARACTERS:
            raise line_too_long(self._location, None)
        if most := self._most:
            self._count += self._starts(block, most.counted)
            if self._count > most.number:
                raise InputError(most.cause, file=self._location, remedy=most.remedy)

    def _starts(self, block: bytes, counted: str) -> int:
        units = np.frombuffer(block, self._code_unit, len(block) // self._code_unit.itemsize)
        if not len(units):
            return 0
        before = np.concatenate([np.array([self._before], units.dtype), units[:-1]])
        self._before = int(units[-1])
        is_ink = units > ord(" ")
        if counted == "words":
            return int(np.count_nonzero(is_ink & (before <= ord(" "))))
        begins_line = (before == ord("\n")) | (before == ord("\r"))
        is_comment = (units == ord(";")) | (units == ord("#"))
        return int(np.count_nonzero(is_ink & begins_line & ~is_comment))
