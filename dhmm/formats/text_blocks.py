"""A text of any length, a block of whole lines at a time, as ``read_text`` would give it.

``Text`` can be gone through again, and so has a limit. This is read once, and has none.
"""

import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import IO, TypeVar

from dhmm import locations
from dhmm.errors import InputError
from dhmm.formats import limits
from dhmm.formats.text import read_text, tidied
from dhmm.formats.text_bytes import line_too_long
from dhmm.locations import Location

Result = TypeVar("Result")

_BLOCK = 1 << 21
_GZIP, _GZIP_WINDOW = b"\x1f\x8b", 16 + zlib.MAX_WBITS
_UNTIDY = (b"\r", b"\x1a", b"\x1b")


class _NotUtf8(InputError):
    """Other encodings are told apart only from the whole text."""


def read_in_blocks(location: Location, reader: Callable[[Iterator[bytes]], Result]) -> Result:
    """What ``reader`` makes of blocks of UTF-8, each of which ends with a line break.

    It may be started afresh. A file in UTF-8, gzipped or not, is never held whole.
    """
    fault = None
    if (locations.details(location).get("size") or 0) > _BLOCK:
        try:
            return read_through(location, lambda file: reader(_blocks(file, location)))
        except _NotUtf8 as error:
            fault = error
    try:
        text = read_text(location)
    except InputError as error:
        raise fault or error from None
    return reader(iter([f"{text}\n".encode()]))


def read_through(location: Location, reader: Callable[[IO[bytes]], Result]) -> Result:
    """For a reader that never seeks. Over HTTP it is a stream, as not every server gives parts."""
    is_http = str(location).startswith(("http://", "https://"))
    return locations.read_with(location, reader, block_size=0 if is_http else 8 * _BLOCK)


def _blocks(file: IO[bytes], location: Location) -> Iterator[bytes]:
    rest, lines_before = b"", 0
    for piece in _unzipped(file, location):
        if b"\0" in piece:
            raise _not_utf8(location)
        rest += piece
        # A carriage return at the very end may be half of a line break.
        stop = rest.rfind(b"\n") + 1 or rest.rstrip(b"\r").rfind(b"\r") + 1
        if stop:
            block = _tidied(rest[:stop], location, lines_before)
            lines_before += block.count(b"\n")
            yield block
            rest = rest[stop:]
        elif len(rest) > limits.LINE_CHARACTERS:
            raise line_too_long(location, lines_before + 1)
    yield _tidied(rest, location, lines_before) + b"\n"


def _tidied(block: bytes, location: Location, lines_before: int) -> bytes:
    if block.isascii() and not any(mark in block for mark in _UNTIDY):
        return block
    try:
        return tidied(block.decode(), location, lines_before).encode()
    except UnicodeDecodeError:
        raise _not_utf8(location) from None


def _not_utf8(location: Location) -> _NotUtf8:
    remedy = "Copy it again if it is damaged, or else save it as plain text in UTF-8."
    return _NotUtf8("part of this file is not text in UTF-8", file=location, remedy=remedy)


def _unzipped(file: IO[bytes], location: Location) -> Iterator[bytes]:
    head = file.read(_BLOCK)
    pieces = chain([head], iter(partial(file.read, _BLOCK), b""))
    if not head.startswith(_GZIP):
        yield from pieces
        return
    member = zlib.decompressobj(_GZIP_WINDOW)
    try:
        for piece in pieces:
            while piece := piece.lstrip(b"\0") if member.eof else piece:
                member = zlib.decompressobj(_GZIP_WINDOW) if member.eof else member
                yield member.decompress(piece, _BLOCK)
                piece = member.unused_data if member.eof else member.unconsumed_tail
    except zlib.error as error:
        cause = f"the gzip file is damaged ({error})"
        raise InputError(cause, file=location, remedy="Copy it again.") from None
    if not member.eof:
        raise InputError("the gzip file is cut off", file=location, remedy="Copy it again.")
