"""Festival's label files, in the format of xwaves: a header, ``#``, then ``end colour label``."""

import re

from dhmm.errors import InputError
from dhmm.formats.intervals import Interval, Labels
from dhmm.formats.text import parse_number

_ROW = re.compile(r"(\S+)\s+-?\d+(?:\s+(.*))?")
_FIRST_ROWS = re.compile(r"(?:^|\n)\s*#\s*\n\s*\d*[.,]?\d+(e[-+]\d+)?[ \t]+-?\d+[ \t]+\S")
_HEADLESS = re.compile(r"(\s*\d+[.,]\d+[ \t]+(\d{2,3})[ \t]+\S+[ \t]*)\n\s*\d+[.,]\d+[ \t]+\2[ \t]")


def is_festival(text: str) -> bool:
    """Without its header, such a file shows itself by a colour that stays the same."""
    return bool(_FIRST_ROWS.search(text[:2000]) or _HEADLESS.match(text[:2000]))


def parse_festival(text: str, file: str) -> Labels:
    """Each label begins where the last one ended."""
    lines = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    first = next((place + 1 for place, (_, line) in enumerate(lines) if line == "#"), 0)
    numbered, start = [], 0.0
    for number, line in lines[first:]:
        if not (match := _ROW.fullmatch(line)):
            remedy = "After the line with #, each line is an end time, a number and a label."
            raise InputError(f"{line[:40]!r} is not a label", file=file, line=number, remedy=remedy)
        end = parse_number(match[1], "the end", file=file, line=number)
        if label := (match[2] or "").partition(" ;")[0].strip():  # Features may follow.
            numbered.append((number, Interval(start, end, label)))
        start = end
    return Labels.of(file, numbered)
