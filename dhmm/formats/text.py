"""The one decoder of text files: compression, encoding, line ends and accents."""

import codecs
import math
import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence

from dhmm.errors import DhmmWarning, InputError
from dhmm.formats import limits
from dhmm.formats.text_bytes import (
    Most,
    byte_blocks,
    joined,
    line_too_long,
    marked_encoding,
    text_bytes,
    unmarked_utf16,
)
from dhmm.locations import Location

_SAVE_AS_UTF8 = "Save it as plain text in UTF-8."
_TERMINAL_COLOUR = re.compile(r"\x1b\[[\d;]*[mK]")  # as grep --color=always leaves
_BLOCK = 1 << 20


def read_text(location: Location, most: Most | None = None) -> str:
    """A whole text file, with ``\\n`` line ends and composed accents.

    It may be gzipped, and in UTF-8, UTF-16, UTF-32 or Windows-1252. A long one with more than
    ``most`` is refused before it is decoded.
    """
    return _whole(text_bytes(location, most), location)


class Text:
    """What ``read_text`` gives, as blocks of whole lines. It may be gone through many times.

    A long file in UTF-8 is never held whole.
    """

    def __init__(self, location: Location, most: Most | None = None) -> None:
        self._location = location
        self._blocks = byte_blocks(location, most)
        self._whole: str | None = None
        if len(self._blocks) < 2 or not _is_plain_utf8(self._blocks):
            self._whole, self._blocks = _whole(joined(self._blocks), location), ()

    def __iter__(self) -> Iterator[str]:
        for text in self._decoded() if self._whole is None else [self._whole]:
            start = 0
            while start < len(text):  # A list of all the lines is several times the text's size.
                end = text.find("\n", start + _BLOCK) + 1 or len(text)
                yield text[start:end]
                start = end

    def head(self) -> str:
        """The first block."""
        return next(iter(self), "")

    def lines(self) -> Iterator[tuple[int, str]]:
        """The number (from 1) and the stripped text of each line that is not blank."""
        number = 1
        for block in self:
            lines = block.split("\n")
            for offset, line in enumerate(lines, number):
                if stripped := line.strip():
                    yield offset, stripped
            number += len(lines) - 1

    def _decoded(self) -> Iterator[str]:
        rest, lines_before = b"", 0
        for block in self._blocks:
            lines, line_end, rest = (rest + block).rpartition(b"\n")
            text = tidied((lines + line_end).decode(), self._location, lines_before)
            lines_before += text.count("\n")
            yield text
        yield tidied(rest.decode(), self._location, lines_before)


def read_lines(location: Location, most: Most | None = None) -> Iterator[tuple[int, str]]:
    """The number (from 1) and the stripped text of each line that is not blank."""
    yield from Text(location, most).lines()


def parse_number(text: str, what: str, *, file: object, line: int) -> float:
    """A finite number, written with a decimal point or a decimal comma."""
    try:
        value = float(unicodedata.normalize("NFKC", text).replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        cause = f"{what} is {text[:40]!r}, which is not a number"
        raise InputError(cause, file=file, line=line, remedy="Correct this line.")
    return value


def _whole(content: bytes, location: Location) -> str:
    text = _decode(content, location)
    if (zero := text.find("\0")) >= 0:
        cause, line = "a zero byte: this is not a text file", text.count("\n", 0, zero) + 1
        raise InputError(cause, file=location, line=line, remedy=_SAVE_AS_UTF8)
    return tidied(text, location)


def tidied(text: str, location: Location, lines_before: int = 0) -> str:
    text = _TERMINAL_COLOUR.sub("", text)
    # Files joined end to end have marks in the middle; DOS ends a file with control-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    _refuse_long_lines(text, location, lines_before)
    return unicodedata.normalize("NFC", text)


def _is_plain_utf8(blocks: Sequence[bytes]) -> bool:
    """Any other text is decoded whole, since all of it bears on its encoding or on its fault."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        return (
            all("\0" not in decoder.decode(each) for each in blocks) and not decoder.getstate()[0]
        )
    except UnicodeDecodeError:
        return False


def _decode(content: bytes, location: Location) -> str:
    declared = marked_encoding(content)
    encoding = declared or unmarked_utf16(content) or "utf-8"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    if b"\0" in content and encoding == "utf-8":
        raise InputError("this is not a text file", file=location, remedy=_SAVE_AS_UTF8)
    if declared or encoding != "utf-8" or _is_mostly_utf8(content):
        cause = f"the file is in {encoding.upper()}, but this line is not"
        raise InputError(cause, file=location, line=line, remedy=_SAVE_AS_UTF8)
    # Western text has few accents in a row; other scripts' code pages have little else.
    if re.search(rb"[\xa1-\xff]{4}|[\x82\x83].[\x82\x83]|[\x81\x8d\x8f\x90\x9d]", content):
        cause = "the encoding is none of UTF-8, UTF-16 and Windows-1252"
        raise InputError(cause, file=location, line=line, remedy=_SAVE_AS_UTF8)
    message = f"{location}, line {line}: not UTF-8, so read as Windows-1252"
    warnings.warn(message, DhmmWarning, stacklevel=2)
    return content.decode("cp1252")


def _is_mostly_utf8(content: bytes) -> bool:
    text = content.decode("utf-8", "replace")
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return beyond_ascii >= 2 * text.count("\ufffd")


def _refuse_long_lines(text: str, location: Location, lines_before: int) -> None:
    start = 0
    while len(text) - start > limits.LINE_CHARACTERS:
        last = text.rfind("\n", start, start + limits.LINE_CHARACTERS + 1)
        if last < 0:
            raise line_too_long(location, lines_before + text.count("\n", 0, start) + 1)
        start = last + 1
