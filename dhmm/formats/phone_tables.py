"""Tables of two columns, a symbol and its phones: spelling rules, and maps between phones."""

import csv
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from dhmm.errors import InputError
from dhmm.formats.tables import NoHeader, read_table
from dhmm.formats.text import read_lines
from dhmm.locations import Location

# With Markdown's fences, and the line that tells Excel the delimiter.
_COMMENT = re.compile(r"(^|\s)#(\s.*|$)|^(##|```|sep=).*")
_ARROWS = frozenset({"->", "=>", "→", ">"})
_NOTHING = frozenset({"-", "∅", "_"})


class Row(NamedTuple):
    """A symbol with no phones is silent."""

    line: int
    symbol: str
    phones: tuple[str, ...]


def read_phone_table(location: Location, headings: Mapping[str, Sequence[str]]) -> list[Row]:
    """The rows, as they are typed or as a spreadsheet saves them.

    A row of headings is optional. ``headings`` has those of the columns ``symbol`` and ``phones``.
    """
    rows = [_row(line, *cells) for line, cells in _cells(location, headings) if cells[0].strip()]
    if not any(row.phones for row in rows):
        remedy = f"Each line must be a {headings['symbol'][0]}, a space or a tab, and its phones."
        raise InputError("no line of this table has a phone", file=location, remedy=remedy)
    return rows


def _cells(
    location: Location, headings: Mapping[str, Sequence[str]]
) -> list[tuple[int, list[str]]]:
    with suppress(NoHeader):
        table = read_table(location, headings, required=list(headings))
        cells = [(line, [row["symbol"], _COMMENT.sub("", row["phones"])]) for line, row in table]
        return [(line, pair) for line, pair in cells if not _COMMENT.match(pair[0])]
    lines = [(n, text) for n, line in read_lines(location) if (text := _COMMENT.sub("", line))]
    for mark in ",;\t":
        if 2 * sum(mark in line[1:] for _, line in lines) > len(lines):
            return [(n, _split(line, mark, location, n)) for n, line in lines]
    pairs = [(number, line.split(None, 1)) for number, line in lines]
    return pairs[1:] if pairs and _are_headings(pairs[0][1], headings) else pairs


def _split(line: str, mark: str, location: Location, number: int) -> list[str]:
    if mark not in line:
        return line.split(None, 1)
    is_quoted = line.count('"') % 2 == 0  # X-SAMPA marks stress with a lone quote.
    cells = next(csv.reader([line], delimiter=mark)) if is_quoted else line.split(mark)
    rest = [cell for cell in cells[1:] if cell.strip()]
    if len(rest) > 1:
        cause = "there are more than two columns, and it is unclear which has the phones"
        remedy = "Put spaces between phones, or begin the file with a row of headings."
        raise InputError(cause, file=location, line=number, remedy=remedy)
    return [cells[0], *rest]


def _are_headings(cells: list[str], headings: Mapping[str, Sequence[str]]) -> bool:
    names = headings["symbol"], headings["phones"]
    return len(cells) == 2 and all(c.lower() in own for c, own in zip(cells, names, strict=True))


def _row(line: int, symbol: str, text: str = "") -> Row:
    phones = text.split()
    if phones and phones[0] in _ARROWS:
        del phones[0]
    if len(text := " ".join(phones)) > 1 and text[0] + text[-1] in ("//", "[]"):
        phones = text[1:-1].split()
    return Row(line, symbol.strip(), tuple(each for each in phones if each not in _NOTHING))
