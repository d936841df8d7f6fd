"""What all of HTK's text files share: quoted and escaped names, and times in units of 100 ns."""

import math
import re
import unicodedata

from dhmm.errors import InputError

TICKS_PER_SECOND = 10_000_000

# A quote opens a string only if it closes at the end of a field, so that 'TIS and 'EM are words.
NAME = r""""(?:\\.|[^"\\])*"(?!\S)|'(?:\\.|[^'\\\s])+'(?!\S)|(?:\\.|\S)+"""
_NAME = re.compile(NAME)
_QUOTED = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])+'""")
_PLAIN = re.compile(r"[A-Za-z][-+_A-Za-z0-9]*")
_ESCAPE = re.compile(r"((?:\\[0-3][0-7]{2})+)|\\(.)")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


def split_fields(line: str) -> list[str]:
    """The fields of a line, still quoted and escaped."""
    return _NAME.findall(line) if '"' in line or "'" in line or "\\" in line else line.split()


def unquote(field: str) -> str:
    """A field without its quotes and escapes. Octal escapes are UTF-8, or else Latin-1."""
    if _QUOTED.fullmatch(field):
        field = field[1:-1]
    if "\\" not in field:
        return field
    return unicodedata.normalize("NFC", _ESCAPE.sub(_unescape, field))


def _unescape(match: re.Match[str]) -> str:
    if match[2] is not None:
        return match[2]
    content = bytes(int(digits, 8) for digits in match[1].split("\\")[1:])
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.decode("latin-1")


def quote(name: str, *, always: bool = False) -> str:
    """A name as a field that HTK reads back as that name, and never as a number or a mark."""
    if not always and _PLAIN.fullmatch(name):
        return name
    escaped = "".join(_escape(character) for character in name)
    plain = name[:1] not in ("", "'", "#", "[", ".", "/") and " " not in name
    return escaped if plain and not always and not is_number(name) else f'"{escaped}"'


def _escape(character: str) -> str:
    if character in '"\\':
        return f"\\{character}"
    if character.isprintable():
        return character
    return "".join(f"\\{byte:03o}" for byte in character.encode("utf-8"))


def is_number(field: str) -> bool:
    """Whether a field is a decimal number."""
    return _NUMBER.fullmatch(field) is not None


def number(field: str, what: str, *, file: object, line: int) -> float:
    """The finite number that a field holds."""
    if not is_number(field) or not math.isfinite(float(field)):
        remedy = "Write a number, with a full stop as its decimal mark."
        raise InputError(f"{what} is {field!r}, not a number", file=file, line=line, remedy=remedy)
    return float(field)
