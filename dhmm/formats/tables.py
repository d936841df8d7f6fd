"""CSV and TSV: read as spreadsheets save them, written so that spreadsheets run nothing."""

import csv
import io
import json
import re
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import chain, islice
from typing import Any

from dhmm.errors import InputError
from dhmm.formats import limits
from dhmm.formats.json_records import composed, holds_records, json_records
from dhmm.formats.text import Text
from dhmm.locations import Location

_DELIMITERS = "\t,;|"
_TITLE_ROWS = 20
_HEAD_CHARACTERS = 65536
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


class NoHeader(InputError):
    """The file is not a table with the columns that were asked for."""


def table_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """CSV in which text that looks like a formula begins with ``'``. Pass numbers as numbers."""
    return "".join(map(table_line, chain([header], rows)))


def table_line(row: Sequence[object]) -> str:
    """One row of ``table_text``."""
    text = io.StringIO()
    csv.writer(text).writerow(
        f"'{c}" if isinstance(c, str) and _FORMULA.match(c) else c for c in row
    )
    return text.getvalue()


@lru_cache(maxsize=1 << 14)
def table_cell(text: str) -> str:
    """Text as ``table_line`` writes it, for those who write rows by the million."""
    text = f"'{text}" if _FORMULA.match(text) else text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def unguarded(cell: str) -> str:
    """The text that was written as this cell."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell, 1) else cell


def read_table(
    location: Location,
    columns: Mapping[str, Sequence[str]],
    *,
    required: Sequence[str],
    numeric: Container[str] = (),
) -> Iterator[tuple[int, dict[str, str]]]:
    """The line number and the stripped cells of each row that is not empty.

    ``columns`` gives the headings that each column may have, best first; letter case, spaces and
    punctuation in them do not count. The header is the first row that has the ``required``
    columns. A column that the table lacks is absent from the rows.

    Records in JSON are rows too. A value such as NaN or a list is passed over, except in the
    ``numeric`` columns, where the caller must not take it for an empty cell.

    ``NoHeader`` is raised at once, and a faulty row's error when the row is reached.
    """
    text = Text(location)
    if holds_records(head := text.head()[:_HEAD_CHARACTERS]):
        rows = _json_rows(text, columns, required, numeric, location)
        return chain(list(islice(rows, 1)), rows)
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_CHARACTERS))
    for delimiter in _DELIMITERS:
        for number, cells in islice(_rows([head], delimiter, csv.QUOTE_MINIMAL), _TITLE_ROWS):
            positions = _positions(cells, columns)
            alone = len(cells) == 1 and any(mark in cells[0] for mark in _DELIMITERS)
            if all(name in positions for name in required) and not alone:
                return _body(text, delimiter, (number, cells), positions, location)
    remedy = f"Put a row of headings first. {_needed(columns, required)}"
    raise NoHeader("found no header row", file=location, remedy=remedy)


def _needed(columns: Mapping[str, Sequence[str]], required: Sequence[str]) -> str:
    return f"Needed: {'; '.join(' or '.join(columns[name][:4]) for name in required)}."


def _json_rows(
    text: Text,
    columns: Mapping[str, Sequence[str]],
    required: Sequence[str],
    numeric: Container[str],
    location: Location,
) -> Iterator[tuple[int, dict[str, str]]]:
    is_first = True
    of_numbers = {_key(each) for name in columns if name in numeric for each in columns[name]}
    positions: dict[tuple[str, ...], dict[str, int]] = {}
    try:
        for number, record in json_records(text, location):
            cells = dict(_json_cells(record, of_numbers))
            if (keys := tuple(cells)) not in positions:
                positions[keys] = _positions(list(keys), columns)
            row = {name: composed(cells[keys[place]]) for name, place in positions[keys].items()}
            if is_first and not row.keys() >= set(required):
                raise InputError("a field is missing", remedy=_needed(columns, required))
            is_first = False
            yield number, dict.fromkeys(required, "") | row
    except InputError as error:
        if not is_first:
            raise
        cause = f"in the first record, {error.cause}"
        raise NoHeader(cause, file=location, remedy=error.remedy) from None


def _json_cells(record: dict[str, Any], of_numbers: Container[str]) -> Iterator[tuple[str, str]]:
    for key, value in record.items():
        if isinstance(value, dict) and "path" in value:  # as Hugging Face writes audio
            value = value["path"]
        if isinstance(value, str):
            yield key, value
        elif value is not None and _key(key) in of_numbers:
            yield key, json.dumps(value)


@lru_cache(maxsize=1024)
def _key(heading: str) -> str:
    return re.sub(r"[\W_]+", "", heading.casefold())


def _positions(cells: list[str], columns: Mapping[str, Sequence[str]]) -> dict[str, int]:
    keys = [_key(cell) for cell in cells]
    positions = {}
    for name, headings in columns.items():
        if key := next((key for key in map(_key, headings) if key in keys), None):
            positions[name] = keys.index(key)
    return positions


def _rows(
    blocks: Iterable[str], delimiter: str, quoting: int, *, strict: bool = False
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(
        chain.from_iterable(map(io.StringIO, blocks)),
        delimiter=delimiter,
        quoting=quoting,  # type: ignore[arg-type]
        skipinitialspace=True,
        strict=strict,
    )
    number = 1
    try:
        for cells in reader:
            if any(stripped := list(map(str.strip, cells))):
                yield number, stripped
            number = reader.line_num + 1
    except csv.Error:
        raise csv.Error(number) from None


def _body(
    text: Text,
    delimiter: str,
    header: tuple[int, list[str]],
    positions: dict[str, int],
    location: Location,
) -> Iterator[tuple[int, dict[str, str]]]:
    rows = _parsed(text, delimiter, location)
    header_line, headings = header
    for number, cells in rows:
        if number <= header_line or cells == headings:
            continue
        if any(cells[len(headings) :]):
            cause = f"the row has {len(cells)} cells, and the header has {len(headings)}"
            remedy = f"Put double quotes around text that holds {delimiter!r}."
            raise InputError(cause, file=location, line=number, remedy=remedy)
        cells += [""] * (len(headings) - len(cells))
        yield number, {name: cells[position] for name, position in positions.items()}


def _parsed(text: Text, delimiter: str, location: Location) -> Iterator[tuple[int, list[str]]]:
    """All rows. Programs often write tab-separated files in which a quote is just a character."""
    if delimiter in "\t|" and not _is_quoted(text, delimiter):
        yield from _rows(text, delimiter, csv.QUOTE_NONE)
        return
    try:
        yield from _quoted_rows(text, delimiter)
    except csv.Error as error:
        cause = "a double quote in this row is not closed, or text follows it"
        remedy = 'Quote the whole cell, and write each quote inside it twice ("").'
        raise InputError(cause, file=location, line=error.args[0], remedy=remedy) from None


def _quoted_rows(text: Text, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    # A space after a closing quote is harmless, though strict parsing refuses it.
    spaced = re.compile(rf'" +(?={re.escape(delimiter)}|$)', re.MULTILINE)
    tidy = (spaced.sub('"', block) for block in text)
    return _rows(tidy, delimiter, csv.QUOTE_MINIMAL, strict=True)


def _is_quoted(text: Text, delimiter: str) -> bool:
    """Whether there are quotes, all of which close, and none of which swallows other rows."""
    if not any('"' in block for block in text):
        return False
    cells = (cell for _, row in _quoted_rows(text, delimiter) for cell in row)
    try:
        return not any("\n" in cell and delimiter in cell for cell in cells)
    except csv.Error:
        return False
