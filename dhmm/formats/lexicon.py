"""Pronouncing dictionaries as CMUdict, Sphinx, Kaldi, MFA, HTK and TIMIT write them."""

import csv
import re
import sys
import unicodedata
import warnings
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

from dhmm.errors import DhmmWarning, InputError
from dhmm.formats import limits
from dhmm.formats.tables import NoHeader, read_table
from dhmm.formats.text import read_lines
from dhmm.formats.text_bytes import Most
from dhmm.locations import Location

_COMMENT = re.compile(r";;|##|[;#](\s|$)")
_TRAILING_COMMENT = re.compile(r"\s#(\s.*|$)")
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_DECIMAL = re.compile(r"[-+]?(\d*[.,]\d+|\d+\.)([eE][-+]?\d+)?|\d+[eE][-+]\d+")
_FRACTION = re.compile(r"\d+[.．]\d+")
_DISAMBIGUATION = re.compile(r"#\d+")
_NOT_PHONES = re.compile(r"\[.*\]|#?[-+\d.,eE ]*\d")  # HTK's output symbol, or numbers
_COLUMNS = {
    "word": ("word", "words", "orthography", "spelling", "grapheme", "graphemes"),
    "probability": ("probability", "prob"),
    "phones": ("pronunciation", "pronunciations", "phones", "phonemes", "ipa", "transcription"),
}
_HEADINGS = re.compile(
    "".join(rf"(?=.*\b({'|'.join(_COLUMNS[name])})\b)" for name in ("word", "phones")), re.I
)
_CELLS = {  # One word in the first cell, or in the second of two.
    mark: re.compile(rf'("[^"]+"|[^\s"{mark}]+) *{mark}.|[^\t/{mark}]+{mark}[^\s{mark}]+$')
    for mark in ";,"
}
_QUOTED_CELL = re.compile(r'(^|\t)"[^\t]* [^\t]*"(\t|$)')
_IPA_LETTER = re.compile("[\u0250-\u02ff]")
_NO_SOUND = frozenset("/[]ˈˌ'.‿-\u200d")
_MOST_TITLES, _SAMPLED_LINES = 3, 2000
_TIES = "\u0361\u035c"
_FORM = "Each line must be a word and then its phones, with spaces between them."


class Entry(NamedTuple):
    """One pronunciation of a word. Phones are as written, with any stress digits."""

    word: str
    phones: tuple[str, ...]
    probability: float = 1.0


def read_lexicon(location: Location, *, keep_short_pause: bool = False) -> list[Entry]:
    """The distinct pronunciations, in the file's order.

    Where most end in HTK's ``sp``, it is removed unless ``keep_short_pause``: a pause between
    words is always allowed.
    """
    cause = f"the lexicon has more than the limit of {limits.VOCABULARY_WORDS:,} entries"
    most = Most(limits.VOCABULARY_WORDS, "lines", cause, "Keep the words that you need.")
    lines = [pair for pair in read_lines(location, most) if not _COMMENT.match(pair[1])]
    if len(lines) > most.number:
        raise InputError(most.cause, file=location, remedy=most.remedy)
    lines = _without_spreadsheet_marks(lines, location)
    _check_columns(lines, location)
    lines = _without_titles(lines, location)
    tabbed = [line for _, line in lines if "\t" in line]
    phrases = sum(" " in line.partition("\t")[0].strip() for line in tabbed)
    tab_ends_word = len(tabbed) == len(lines) and 4 * phrases < len(lines)
    # A bare 1 may be a phone, as in SAMPA, unless every line has a number there.
    weighted = all(_has_probability(_fields(line, tab_ends_word)) for _, line in lines)

    entries: dict[tuple[str, tuple[str, ...]], Entry] = {}
    bare = []
    for number, line in lines:
        entry = _entry(_fields(line, tab_ends_word), weighted)
        if not 0 <= entry.probability <= 1:
            cause = f"the probability of {entry.word!r} is {entry.probability:g}"
            raise InputError(cause, file=location, line=number, remedy="Give one from 0 to 1.")
        if ("." in line or "．" in line) and (
            stray := next(filter(_FRACTION.fullmatch, entry.phones), None)
        ):
            cause = f"{entry.word[:40]!r} has the number {stray} for a phone"
            raise InputError(cause, file=location, line=number, remedy=_FORM)
        if entry.phones:
            entries.setdefault((entry.word, entry.phones), entry)
        else:
            bare.append((number, entry.word))
    if bare:
        number, word = bare[0]
        cause = f"{word[:40]!r} has no phones (lines without any: {len(bare)})"
        if len(bare) >= len(entries):
            raise InputError(cause, file=location, line=number, remedy=_FORM)
        warnings.warn(f"{location}, line {number}: {cause}; left out", DhmmWarning, stacklevel=2)
    if not entries:
        raise InputError("the lexicon is empty", file=location, remedy=_FORM)
    found = list(entries.values())
    if _is_unspaced_ipa(found):
        message = f"{location}: the phones have no spaces between them, so each letter is one"
        warnings.warn(message, DhmmWarning, stacklevel=2)
        found = [
            entry._replace(phones=phones)
            for entry in found
            for phones in map(_ipa_phones, "".join(entry.phones).split(","))
            if phones
        ]
    return found if keep_short_pause else _without_short_pause(found)


def _without_spreadsheet_marks(
    lines: list[tuple[int, str]], location: Location
) -> list[tuple[int, str]]:
    """Lines as if saved with tabs, without quotes round cells and without a row of headings."""

    def are_most(pattern: re.Pattern[str]) -> bool:
        return 2 * sum(bool(pattern.match(line)) for _, line in sample) > len(sample)

    if any(_HEADINGS.match(line[:500]) for _, line in lines[:5]):
        with suppress(NoHeader):
            table = list(read_table(location, _COLUMNS, required=["word", "phones"]))
            cells = ((n, [row.get(name, "") for name in _COLUMNS]) for n, row in table)
            return [(n, "\t".join(filter(None, row))) for n, row in cells if row[0]]
    sample = lines[:: len(lines) // 1000 + 1]
    mark = next((mark for mark, pattern in _CELLS.items() if are_most(pattern)), None)
    if mark is None and 2 * sum(bool(_QUOTED_CELL.search(x)) for _, x in sample) > len(sample):
        mark = "\t"
    if mark:
        rows = ((n, next(csv.reader([line[:100_000]], delimiter=mark))) for n, line in lines)
        lines = [(n, line) for n, cells in rows if (line := "\t".join(cells).strip())]
    return lines


def _without_titles(lines: list[tuple[int, str]], location: Location) -> list[tuple[int, str]]:
    """A title reads as a word whose phones are words, which no other line has."""
    sample = [*lines[:_MOST_TITLES], *lines[_MOST_TITLES :: len(lines) // _SAMPLED_LINES + 1]]
    rows = [_TRAILING_COMMENT.sub("", line).split() for _, line in sample]
    for count in range(min(_MOST_TITLES, len(rows) // 2), 0, -1):
        if all(_is_title(row, rows[count:]) for row in rows[:count]):
            number, line = lines[0]
            message = f"{location}, line {number}: {line[:60]!r} is taken for a title; left out"
            warnings.warn(message, DhmmWarning, stacklevel=3)
            return lines[count:]
    return lines


def _is_title(row: list[str], others: list[list[str]]) -> bool:
    if not row or row[0][0] in "<[{(!+" or row[-1].lower() in (row[0].lower(), "sil", "spn"):
        return False
    if all(other[-1][-1] == "/" for other in others if other):
        return row[-1][-1] != "/" and len(others) > 2
    uses = Counter(phone for other in others for phone in set(other[1:]))
    strange = [phone for phone in row[1:] if phone not in uses and not _NOT_PHONES.fullmatch(phone)]
    longest = max((len(phone) for phone in uses if not _NOT_PHONES.fullmatch(phone)), default=0)
    if 2 * sum(phone in uses for phone in row[1:]) > len(row[1:]) or len(row) == 1:
        return False
    is_wordy = any(
        len(phone) > max(longest, 3) and phone.rstrip(".,:").isalpha() for phone in strange
    )
    phones_recur = len(others) > 4 * len(uses)
    is_one_code = len(row) == 2 and row[1].isalpha()  # as in "NOISE nsn"
    return is_wordy or (phones_recur and len(strange) == len(row) - 1 and not is_one_code)


def _check_columns(lines: list[tuple[int, str]], location: Location) -> None:
    """Without headings, a column of notes or of words would pass for more phones."""
    swapped, crowded = [], []
    for number, line in lines:
        word, tab, rest = line.partition("\t")
        if tab and " " in word.strip() and len(rest.split()) == 1:
            swapped.append(number)
        elif "\t" in rest.strip():
            cells = [cell.strip() for cell in _TRAILING_COMMENT.sub("", rest).split("\t")]
            cells = [cell for cell in cells if cell and not _NOT_PHONES.fullmatch(cell)]
            if len(cells) > 1 and any(" " in cell for cell in cells):
                crowded.append(number)
    remedy = "Begin the file with a row of headings, among them 'word' and 'pronunciation'."
    if 2 * len(swapped) > len(lines):
        cause = "the first column seems to hold phones, and the second words"
        raise InputError(cause, file=location, line=swapped[0], remedy=remedy)
    if 2 * len(crowded) > len(lines):
        cause = "there is more than one column after the word, and it is unclear which has phones"
        raise InputError(cause, file=location, line=crowded[0], remedy=remedy)
    if crowded:
        cause = f"several columns are read as one pronunciation (such lines: {len(crowded)})"
        message = f"{location}, line {crowded[0]}: {cause}. {remedy}"
        warnings.warn(message, DhmmWarning, stacklevel=3)


def _is_unspaced_ipa(entries: list[Entry]) -> bool:
    """Whether most pronunciations are one long string, as in ``hello /həˈloʊ/``."""
    whole = [e.phones[0] for e in entries if len(e.phones) == 1 and e.phones[0] != e.word]
    long = sum(len(_ipa_phones(text)) > 2 for text in whole)
    return 2 * long > len(entries) and 5 * sum(map(bool, map(_IPA_LETTER.search, whole))) > long


def _ipa_phones(text: str) -> tuple[str, ...]:
    """Each letter with its diacritics, length mark and tied partner; stress is dropped."""
    phones: list[str] = []
    for letter in text:
        if letter in _NO_SOUND:
            continue
        is_mark = unicodedata.category(letter) in ("Mn", "Lm", "Sk")
        if phones and (is_mark or phones[-1][-1] in _TIES):
            phones[-1] += letter
        else:
            phones.append(letter)
    return tuple(map(sys.intern, phones))


def _fields(line: str, tab_ends_word: bool) -> list[str]:
    """The word, then its numbers and phones."""
    if "#" in line:
        line = _TRAILING_COMMENT.sub("", line)
    if tab_ends_word:
        word, _, rest = line.partition("\t")
        fields = ["_".join(word.split()), *rest.split()]
    else:
        fields = line.split()
    if len(fields) > 2 and fields[1][0] == "[" and fields[1][-1] == "]":  # HTK's output symbol
        del fields[1]
    return fields


def _has_probability(fields: list[str]) -> bool:
    return len(fields) > 2 and (fields[1] in ("0", "1") or bool(_DECIMAL.fullmatch(fields[1])))


def _entry(fields: list[str], weighted: bool) -> Entry:
    word, *phones = fields
    probability = 1.0
    if _has_probability(fields):
        # MFA adds three figures about pauses.
        pauses = len(phones) > 4 and all(
            field.isdigit() or _DECIMAL.fullmatch(field) for field in phones[1:4]
        )
        if weighted or pauses or not phones[0].isdigit():
            probability = float(phones[0].replace(",", "."))
            del phones[: 4 if pauses else 1]
    if phones and phones[0][0] == "/" == phones[-1][-1] and phones != ["/"]:  # TIMIT, and IPA
        phones = " ".join(phones)[1:-1].split()
        word = word.partition("~")[0] or word
    if len(phones) > 1 and _DISAMBIGUATION.fullmatch(phones[-1]):
        del phones[-1]
    if word[:2] in ("\\'", '\\"'):  # HTK escapes an opening quote
        word = word[1:]
    if word[-1] == ")":
        word = _VARIANT.sub("", word)
    return Entry(word, tuple(map(sys.intern, phones)), probability)


def _without_short_pause(entries: list[Entry]) -> list[Entry]:
    if 3 * sum(entry.phones[-1] == "sp" for entry in entries) < len(entries):
        return entries
    distinct: dict[tuple[str, tuple[str, ...]], Entry] = {}
    for word, phones, probability in entries:
        if len(phones) > 1 and phones[-1] in ("sp", "sil"):
            phones = phones[:-1]
        distinct.setdefault((word, phones), Entry(word, phones, probability))
    return list(distinct.values())
