"""Records in JSON: an object on each line, or an array of objects."""

import json
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any

from dhmm.errors import InputError
from dhmm.locations import Location

_OPENING = re.compile(r'\s*(\[\s*)?\{\s*"')
_BETWEEN = re.compile(r"[\s,]*")


def holds_records(text: str) -> bool:
    """Whether a text begins as records in JSON do."""
    return _OPENING.match(text) is not None


def json_records(blocks: Iterable[str], location: Location) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each record of a text in blocks of whole lines, with the line on which it starts.

    Numbers stay text, so that an id keeps its spelling. NaN and the infinities become floats.
    """
    decoder = json.JSONDecoder(parse_int=str, parse_float=str)
    waiting = iter(blocks)
    text = next(waiting, "")
    is_array = text.lstrip().startswith("[")
    position = text.index("[") + 1 if is_array else 0
    line, counted = 1, 0

    def error(cause: str, line: int) -> InputError:
        remedy = "Write one object on each line, or an array of objects."
        return InputError(cause, file=location, line=line, remedy=remedy)

    while True:
        position = _BETWEEN.match(text, position).end()  # type: ignore[union-attr]
        line, counted = line + text.count("\n", counted, position), position
        if position == len(text) and (more := next(waiting, "")):
            text, position, counted = more, 0, 0
            continue
        if position == len(text):
            if is_array:
                raise error("the file ends before its array does, so it may be cut off", line)
            return
        if is_array and text[position] == "]":
            if text[position + 1 :].strip() or any(map(str.strip, waiting)):
                raise error("something follows the array of records", line)
            return
        try:
            record, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as fault:
            if not text[fault.pos :].strip() and (more := next(waiting, "")):
                text, position, counted = text[position:] + more, 0, 0  # The record goes on.
                continue
            record = None
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict):
            raise error("what starts on this line is not a JSON object", line)
        yield line, record


def composed(text: str) -> str:
    """JSON's escapes can hide decomposed accents, and halves of characters."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text.encode("utf-8", "replace").decode()).strip()
