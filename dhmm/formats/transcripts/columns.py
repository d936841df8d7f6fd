"""Text in columns with its times: FAVE's five, ELAN's export, and Audacity's labels.

A row is up to two names, a start, an end, perhaps a duration, and the text.
"""

import csv
import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from dhmm.errors import InputError
from dhmm.formats.intervals import Interval
from dhmm.formats.tiers import Annotation, distinct_name, tiers_by_speaker

_TIME = re.compile(r"(?:\d{1,4}:){0,2}(?:\d{1,9}(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?0?\d)?")
_EXACT_TIME = re.compile(r"[\[(]?(\d{1,9}[.,]\d+|\d{5,18})[\])]?")
_CLOCK = re.compile(r"[\[(]?\d+:\d\d(:\d\d)?([.,]\d+)?[\])]?")
_MARKS = ("\t", ";", ",", " ")
_SAMPLED_LINES = 50
_MOST_TITLES = 4  # lines above the first row
_SAME_DURATION = 0.011  # seconds
_FORM = "Each line must have a speaker's id and name, a start, an end and the text, between tabs."


class _Row(NamedTuple):
    names: tuple[str, ...]
    start: float
    end: float
    text: str


def parse_columns(lines: Sequence[tuple[int, str]], file: str) -> Annotation | None:
    """A tier for each speaker, or None if these lines are not such columns."""
    mark = next((mark for mark in _MARKS if _are_columns(lines[:_SAMPLED_LINES], mark)), None)
    if mark is None:
        return None
    speakers: dict[tuple[str, ...], str] = {}
    rows: list[tuple[int | None, str | None, Interval]] = []
    guesses = []
    for place, (number, line) in enumerate(lines):
        if row := _row(line, mark):
            who = tuple(map(_person, row.names))
            if any(who) and who not in speakers:
                speakers[who] = distinct_name(row.names[-1] or row.names[0], speakers.values())
            rows.append((number, speakers.get(who), Interval(row.start, row.end, row.text)))
        elif not line.strip(f'{mark}" ') or line.startswith("\\\t"):  # Audacity's frequencies
            continue
        elif not rows and place < _MOST_TITLES and not _holds_a_time(line, mark):
            guesses.append(f"line {number} is taken for a heading: {line[:60]!r}")
        else:
            cause = f"{line[:60]!r} has no start and end, as the other lines have"
            raise InputError(cause, file=file, line=number, remedy=_FORM)
    return Annotation(file, "timed columns", tiers_by_speaker(file, rows), guesses=tuple(guesses))


def refuse_times_as_words(lines: Sequence[tuple[int, str]], file: str) -> None:
    """Stop at text that is mostly times, in a layout that no reader knows.

    Strings of digits are transcripts too, so only what looks like a time counts.
    """
    fields = [re.split(r"[\s;|\"]+|,(?!\d)|-+>?", line[:300]) for _, line in lines]
    timed = [n for (n, _), each in zip(lines, fields, strict=True) if _has_times(each)]
    n_times = sum(bool(_EXACT_TIME.fullmatch(f) or _CLOCK.fullmatch(f)) for x in fields for f in x)
    is_all_times = n_times > 3 and 2 * n_times > sum(bool(f) for each in fields for f in each)
    is_one_row = len(lines) == 1 and "." in lines[0][1] and _has_two_times(fields[0][:6])
    if is_all_times or is_one_row or (len(timed) > 1 and 3 * len(timed) >= len(lines)):
        cause = "this is mostly times and numbers, in a layout that is not known"
        remedy = f"Save it as a TextGrid, as SRT or as plain words. Or: {_FORM}"
        raise InputError(cause, file=file, line=[*timed, lines[0][0]][0], remedy=remedy)


def _has_times(fields: list[str]) -> bool:
    fields = list(filter(None, fields))
    if fields and _CLOCK.fullmatch(fields[0]) and fields[0][0].isdigit():
        return True
    is_bare = 0 < len(fields) <= 3 and _EXACT_TIME.fullmatch(fields[0])  # as in "0.25 125 word"
    return bool(is_bare) or _has_two_times(fields[:6]) or _has_two_times(fields[-2:])


def _has_two_times(fields: list[str]) -> bool:
    times = (bool(_EXACT_TIME.fullmatch(each) or _CLOCK.fullmatch(each)) for each in fields if each)
    return any(map(all, pairwise(times)))


def _holds_a_time(line: str, mark: str) -> bool:
    """If so, it is a row that is damaged, and no heading."""
    cells = _cells(line, mark)
    return sum(map(bool, cells)) > 2 and any(map(_TIME.fullmatch, cells[:4]))


def _person(name: str) -> str:
    """The same however a name was typed."""
    return unicodedata.normalize("NFKC", name).casefold().strip(" .")


def _are_columns(lines: Sequence[tuple[int, str]], mark: str) -> bool:
    """Without tabs, more is asked: "1, 2, 3, go" is a sentence."""
    filled = [line for _, line in lines if line.strip(f'{mark}" ')]
    rows = [row for line in filled if (row := _row(line, mark)) and row.end >= row.start]
    n_titles = next((n for n, line in enumerate(filled) if _row(line, mark)), 0)
    if 2 * len(rows) < len(filled) - min(n_titles, _MOST_TITLES):
        return False
    if not any(character.isalpha() for row in rows for character in row.text + "".join(row.names)):
        return False
    has_fractions = any(row.start % 1 or row.end % 1 for row in rows)
    if mark == " ":
        return has_fractions and len(rows) == len(filled) > 1 and not any(r.names for r in rows)
    return mark == "\t" or (has_fractions and all(len(row.names) == 2 for row in rows))


def _row(line: str, mark: str) -> _Row | None:
    cells = _cells(line, mark)
    for first in (2, 1, 0) if mark != " " else (0,):
        times = [unicodedata.normalize("NFKC", cell) for cell in cells[first : first + 2]]
        if len(times) == 2 and all(map(_TIME.fullmatch, times)):
            names, rest = cells[:first], cells[first + 2 :]
            is_a_time = any(_TIME.fullmatch(name) and not name.isdigit() for name in names)
            if is_a_time or (first and not any(rest) and all(map(str.isdigit, names))):
                continue
            start, end = map(_seconds, times)
            has_duration = len(rest) > 1 and _TIME.fullmatch(rest[0])
            if has_duration and abs(_seconds(rest[0]) - (end - start)) < _SAME_DURATION:
                del rest[0]
            glue = f"{mark} " if mark in ",;" else " "
            return _Row(tuple(names), start, end, glue.join(filter(None, rest)))
    return None


def _cells(line: str, mark: str) -> list[str]:
    """Quotes enclose a cell only where a spreadsheet would have put them."""
    if mark == " ":
        return line.split()
    cells = line.split(mark)
    if '"' in line and len(line) < csv.field_size_limit():
        try:
            cells = next(csv.reader([line], delimiter=mark, strict=True))
        except csv.Error:
            cells = line.split(mark)
    return [cell.strip() for cell in cells]


def _seconds(text: str) -> float:
    seconds = 0.0
    for part in text.replace(",", ".").split(":"):
        seconds = 60 * seconds + float(part)
    return seconds
