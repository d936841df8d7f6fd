"""Pronunciations from a table of spellings, for a language that is written as it is said."""

import unicodedata
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice, product
from typing import Self

from dhmm.errors import InputError
from dhmm.formats.phone_tables import read_phone_table
from dhmm.locations import Location
from dhmm.phonetics.articulation import is_diacritic
from dhmm.text.characters import fold, has_dotless_i, is_combining, is_punctuation

_HEADINGS = {
    "symbol": ("spelling", "grapheme", "graphemes", "letter", "letters", "orth", "orthography"),
    "phones": ("phones", "phone", "ipa", "phon", "phoneme", "phonemes", "sound", "pronunciation"),
}
_START, _END = "\x02", "\x03"  # What ^ and $ stand for: no word holds these.
_DOTTED_CIRCLE = "◌"  # It carries an accent that is written alone.
_MOST_VARIANTS = 8


@dataclass(frozen=True)
class SpellingRules:
    """``said`` has the ways to say each spelling, whose accents are apart from their letters."""

    said: dict[str, list[tuple[str, ...]]]
    language: str = ""  #: It says how capitals pair with small letters.

    @classmethod
    def read(cls, location: Location) -> Self:
        """From a table of spellings and their phones."""
        rows = read_phone_table(location, _HEADINGS)
        language = "tr" if has_dotless_i(row.symbol for row in rows if "ı" in row.symbol) else ""
        said: dict[str, list[tuple[str, ...]]] = {}
        for line, symbol, phones in rows:
            if len(symbol.split()) > 1:
                cause = f"the spelling {symbol[:40]!r} has a space in it"
                remedy = "Give each spelling a line of its own."
                raise InputError(cause, file=location, line=line, remedy=remedy)
            spelling = _decomposed(symbol.replace(_DOTTED_CIRCLE, ""), language)
            if len(spelling) > 1 and spelling[0] == "^":
                spelling = _START + spelling[1:]
            if len(spelling.lstrip(_START)) > 1 and spelling[-1] == "$":
                spelling = spelling[:-1] + _END
            phones = tuple(phone.replace(_DOTTED_CIRCLE, "") or phone for phone in phones)
            if phones not in said.setdefault(spelling, []):
                said[spelling].append(phones)
        return cls(said, language)

    @cached_property
    def marks(self) -> str:
        """The punctuation that these rules take for letters."""
        characters = set("".join(self.said)) - {_START, _END}
        return "".join(sorted(filter(is_punctuation, characters)))

    def pronunciations(self, word: str) -> list[tuple[str, ...]]:
        """None if a letter has no rule, or if all are silent."""
        choices, lacking = self._read(word)
        ways = () if lacking else islice(product(*choices), _MOST_VARIANTS)
        return list(dict.fromkeys(filter(None, map(_joined, ways))))

    def lacking(self, word: str) -> list[str]:
        """The letters and accents of a word that no rule reads."""
        return [_DOTTED_CIRCLE * is_combining(each) + each for each in self._read(word)[1]]

    def _read(self, word: str) -> tuple[list[list[tuple[str, ...]]], list[str]]:
        """From left to right, the longest spelling that fits."""
        text, place = _decomposed(word, self.language), 0
        choices, lacking = [], []
        while place < len(text):
            if found := self._longest_at(text, place):
                spelling, place = found
                choices.append(self.said[spelling])
            else:
                lacking += [] if is_punctuation(text[place]) else [text[place]]
                place += 1
        return choices, lacking

    def _longest_at(self, text: str, start: int) -> tuple[str, int] | None:
        """A spelling, and where it stops. One tied to the word's edge wins over its like."""
        stops = range(min(len(text), start + self._longest), start, -1)
        # In "sš", the rule for "ss" must not take a letter from under its accent, if there is one
        # for "s" that leaves it alone.
        for stop in sorted(stops, key=lambda at: self._parts_a_letter(text, at)):
            befores = [_START, ""] if start == 0 else [""]
            afters = [_END, ""] if stop == len(text) else [""]
            for before, after in product(befores, afters):
                if (spelling := before + text[start:stop] + after) in self.said:
                    return spelling, stop
        return None

    def _parts_a_letter(self, text: str, place: int) -> bool:
        """Whether an accent follows that has no rule of its own."""
        return place < len(text) and is_combining(text[place]) and text[place] not in self.said

    @cached_property
    def _longest(self) -> int:
        return max(map(len, self.said))


def _decomposed(text: str, language: str) -> str:
    return unicodedata.normalize("NFD", fold(text, language))


def _joined(pieces: tuple[tuple[str, ...], ...]) -> tuple[str, ...]:
    """A rule that gives only a diacritic, such as a length mark, adds it to the phone before."""
    phones: list[str] = []
    for phone in chain.from_iterable(pieces):
        if phones and all(map(is_diacritic, phone)) and phone not in "'’":
            phones[-1] = unicodedata.normalize("NFC", phones[-1] + phone)
        else:
            phones.append(phone)
    return tuple(phones)
