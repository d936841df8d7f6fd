"""The one decoder of text files: compression, encoding, line ends and accents."""

import math
import re
import unicodedata
import warnings
from collections.abc import Iterator

from dhmm.errors import DhmmWarning, InputError
from dhmm.formats import limits
from dhmm.formats.text_bytes import (
    Most,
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
    text = _decode(text_bytes(location, most), location)
    if (zero := text.find("\0")) >= 0:
        cause, line = "a zero byte: this is not a text file", text.count("\n", 0, zero) + 1
        raise InputError(cause, file=location, line=line, remedy=_SAVE_AS_UTF8)
    text = _TERMINAL_COLOUR.sub("", text)
    # Files joined end to end have marks in the middle; DOS ends a file with control-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    _refuse_long_lines(text, location)
    return unicodedata.normalize("NFC", text)


def read_lines(location: Location, most: Most | None = None) -> Iterator[tuple[int, str]]:
    """The number (from 1) and the stripped text of each line that is not blank."""
    text = read_text(location, most)
    number = start = 0
    while start < len(text):  # by blocks, as a list of all lines is several times the text's size
        end = text.find("\n", start + _BLOCK)
        end = len(text) if end < 0 else end
        for line in text[start:end].split("\n"):
            number += 1
            if stripped := line.strip():
                yield number, stripped
        start = end + 1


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


def _refuse_long_lines(text: str, location: Location) -> None:
    start = 0
    while len(text) - start > limits.LINE_CHARACTERS:
        last = text.rfind("\n", start, start + limits.LINE_CHARACTERS + 1)
        if last < 0:
            raise line_too_long(location, text.count("\n", 0, start) + 1)
        start = last + 1
