"""Transcripts and speakers' details, as every layout records them."""

import re
from collections.abc import Iterable
from itertools import filterfalse, islice

from dhmm.errors import InputError
from dhmm.formats import limits
from dhmm.formats.text import parse_number, read_text
from dhmm.formats.text_bytes import Most
from dhmm.spooling.table import Table

_MARKERS = frozenset({"<s>", "</s>", "<sil>", "<eps>", "!sil", "sent-start", "sent-end"})
_CLAUSE_END = re.compile("(?<=[。！？，、；．។။།])")
_CUT_IT = "Cut the recording into parts."
_FIELDS_A_WORD = 20  # More than the times, phones and marks of silence that go with a word.
_SEXES = {"f": "f", "female": "f", "woman": "f", "m": "m", "male": "m", "man": "m"}


def words_of(text: str, *, file: object, line: int | None = None) -> tuple[str, ...]:
    """The words as spelled, less the marks for silence and the ends of a sentence."""
    words = tuple(islice(filterfalse(is_marker, text.split()), limits.TRANSCRIPT_WORDS + 1))
    if max(map(len, words), default=0) > limits.WORD_CHARACTERS:  # a paragraph with no spaces
        words = tuple(clause for word in words for clause in _CLAUSE_END.split(word) if clause)
    if len(words) > limits.TRANSCRIPT_WORDS:
        raise InputError(_too_long(), file=file, line=line, remedy=_CUT_IT)
    if max(map(len, words), default=0) > limits.WORD_CHARACTERS:
        cause = f"a word is longer than the limit of {limits.WORD_CHARACTERS:,} characters"
        raise InputError(cause, file=file, line=line, remedy="Put spaces between the words.")
    return words


def read_transcript(file: str) -> str:
    """The text of a file that has one utterance's words, or its labels with their times."""
    most = Most(_FIELDS_A_WORD * limits.TRANSCRIPT_WORDS, "words", _too_long(), _CUT_IT)
    return read_text(file, most)


def _too_long() -> str:
    return f"the transcript is longer than the limit of {limits.TRANSCRIPT_WORDS:,} words"


def is_marker(word: str) -> bool:
    """Whether this marks silence or an end of the sentence."""
    return word.lower() in _MARKERS


def sex_of(text: str) -> str | None:
    """``"f"``, ``"m"`` or None, from however a table writes it."""
    return _SEXES.get(text.strip().lower().partition("_")[0])


def channel_of(text: str, *, file: object, line: int) -> int:
    """A channel's number, from 0."""
    number = parse_number(text, "the channel", file=file, line=line)
    if number < 0 or not number.is_integer():
        cause, remedy = f"there is no channel {text}", "Number the channels from 0."
        raise InputError(cause, file=file, line=line, remedy=remedy)
    return int(number)


def keyed(lines: Iterable[tuple[int, str]], file: str) -> dict[str, tuple[int, str]]:
    """The number and the rest of each line, by its first field."""
    table: dict[str, tuple[int, str]] = {}
    for number, line in lines:
        key, *rest = line.split(None, 1)
        value = "".join(rest)
        first, earlier = table.setdefault(key, (number, value))
        if earlier != value:
            cause = f"{key[:80]!r} is also on line {first}, with something else"
            raise InputError(cause, file=file, line=number, remedy="Give each its own id.")
    return table


def keyed_on_disk(lines: Iterable[tuple[int, str]], file: str) -> Table:
    """As ``keyed``, for a long file. A row has the first field, the number and the rest."""
    fields = ((number, line.split(None, 1)) for number, line in lines)
    table = Table(3, ((both[0], number, "".join(both[1:])) for number, both in fields))
    if keyed(((number, f"{key} {rest}") for key, number, rest in table.repeated()), file):
        table.drop_repeats()
    return table
