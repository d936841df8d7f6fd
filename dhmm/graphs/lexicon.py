"""A model's words, spelled in its units."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Literal, Self, TypeAlias

import numpy as np

from dhmm.arrays import Array, offsets_of, owners_of, take_rows
from dhmm.formats.lexicon import Entry
from dhmm.graphs.topology import SILENCE, SPOKEN_NOISE
from dhmm.graphs.tying import BEGIN, END, INSIDE, POSITIONS, SINGLE
from dhmm.persistence import Digested, persistent
from dhmm.text.characters import fold
from dhmm.text.conventions import is_noise
from dhmm.text.letters import named_among
from dhmm.text.tokeniser import Tokeniser

#: What the units are. With ``labels``, they are the phone labels of a corpus, which also stand in
#: for its words.
Kind: TypeAlias = Literal["phones", "words", "letters", "labels"]

#: The word that stands for every word without a pronunciation.
UNKNOWN = "<unk>"

_STRESSED = re.compile(r"([AEIOU][A-Z])[012]", re.IGNORECASE)
_EVEN_ODDS = 0.5


@persistent("lexicon")
@dataclass(frozen=True, eq=False)
class Lexicon(Digested):
    """Words own pronunciations, which own symbols. ``key in lexicon`` takes a folded word."""

    kind: Kind
    units: tuple[str, ...]
    words: tuple[str, ...]
    first_pronunciation: Array  #: [word + 1]
    first_symbol: Array  #: [pronunciation + 1]
    symbols: Array  #: unit * POSITIONS + position
    probability: Array  #: [pronunciation]
    pause_after: Array  #: [word]: the probability of a pause before the next word
    pause: float = _EVEN_ODDS  #: The same where the word is not known.
    edge_pause: float = 0.8  #: The same at either end of an utterance.
    language: str = ""  #: Its code, where letter case or numbers were read by it.

    DIMENSIONS: ClassVar = {"probability": ("pronunciation",), "pause_after": ("word",)}
    LASTING: ClassVar = True  # Workers are sent it once: see engine/parcels.py.
    SAVED_IF_SET: ClassVar = ("language",)

    @classmethod
    def of(
        cls,
        entries: Iterable[Entry],
        units: Sequence[str],
        kind: Kind = "phones",
        language: str = "",
    ) -> Self:
        """Entries whose phones are all among ``units``. ``UNKNOWN`` is added if it is absent."""
        by_word: dict[str, list[Entry]] = {}
        for entry in entries:
            by_word.setdefault(entry.word, []).append(entry)
        noise = SPOKEN_NOISE if SPOKEN_NOISE in units else units[0]
        by_word.setdefault(UNKNOWN, [Entry(UNKNOWN, (noise,))])
        rows = [entry for group in by_word.values() for entry in group]
        number = {unit: POSITIONS * index for index, unit in enumerate(units)}
        first_symbol = offsets_of([len(entry.phones) for entry in rows])
        symbols = np.array([number[phone] for entry in rows for phone in entry.phones], np.int32)
        positions = np.full(len(symbols), INSIDE, np.int32)
        begins, ends = first_symbol[:-1], first_symbol[1:] - 1
        positions[begins], positions[ends], positions[begins[begins == ends]] = BEGIN, END, SINGLE
        return cls(
            kind,
            tuple(units),
            tuple(by_word),
            offsets_of([len(group) for group in by_word.values()]),
            first_symbol,
            symbols + positions,
            np.maximum([entry.probability for entry in rows], 1e-6),
            np.full(len(by_word), _EVEN_ODDS),
            language=language,
        )

    @property
    def of_labels(self) -> bool:
        """Whether its words are a corpus's phone labels, which come with their times."""
        return self.kind == "labels"

    def __contains__(self, key: object) -> bool:
        return key in self.index

    @cached_property
    def index(self) -> dict[str, int]:
        """The number of each word, under its own spelling and under its key."""
        numbered = list(enumerate(self.words))
        by_key = {fold(word, self.language): i for i, word in numbered[::-1]}
        return by_key | {word: i for i, word in numbered}

    @property
    def letters(self) -> str:
        """The marks that count as letters."""
        return named_among(self.units) if self.kind == "letters" else ""

    @cached_property
    def tokeniser(self) -> Tokeniser:
        """What reads transcripts in these words."""
        return Tokeniser(self.index, self.language, self.letters)

    def find(self, word: str) -> int | None:
        """A word's number. Letter case matters only between words that differ in nothing else."""
        key = self.tokeniser.find(word)
        return None if key is None else self.index[key]

    @cached_property
    def first_unit(self) -> Array:
        """The unit that each word's first pronunciation begins with."""
        return self.symbols[self.first_symbol[self.first_pronunciation[:-1]]] // POSITIONS

    @cached_property
    def silent(self) -> Array:
        """Whether each word, like ``<sil>``, is nothing but silence."""
        starts = self.first_symbol[self.first_pronunciation[:-1]]
        return np.maximum.reduceat(self.symbols, starts) < POSITIONS

    @cached_property
    def spoken(self) -> Array:
        """Whether each word is one that a recogniser should write: not a silence or a noise."""
        return ~self.silent & ~np.array([w[0] in "[<{+(" and is_noise(w) for w in self.words])

    def entries(self) -> Iterator[Entry]:
        """The pronunciations, as a lexicon's file has them."""
        phones = [self.units[unit] for unit in (self.symbols // POSITIONS).tolist()]
        first, probabilities = self.first_symbol.tolist(), self.probability.tolist()
        for row, word in enumerate(owners_of(self.first_pronunciation).tolist()):
            spoken = tuple(phones[first[row] : first[row + 1]])
            yield Entry(self.words[word], spoken, probabilities[row])

    def take(self, words: Array) -> Self:
        """Only these words."""
        rows, first_pronunciation = take_rows(self.first_pronunciation, words)
        places, first_symbol = take_rows(self.first_symbol, rows)
        return replace(
            self,
            words=tuple(self.words[word] for word in words),
            first_pronunciation=first_pronunciation,
            first_symbol=first_symbol,
            symbols=self.symbols[places],
            probability=self.probability[rows],
            pause_after=self.pause_after[words],
        )

    def extended(self, entries: Iterable[Entry]) -> Self:
        """With more words and pronunciations. Those already here keep their numbers and odds."""
        merged = {(entry.word, entry.phones): entry for entry in self.entries()}
        for entry in entries:
            merged.setdefault((entry.word, entry.phones), entry)
        new = self.of(merged.values(), self.units, self.kind, self.language)
        pause_after = np.full(len(new.words), self.pause)
        pause_after[: len(self.words)] = self.pause_after
        return replace(new, pause_after=pause_after, pause=self.pause, edge_pause=self.edge_pause)


def unstressed(phone: str) -> str:
    """An ARPAbet vowel without its stress digit; any other phone as it is."""
    return match[1] if (match := _STRESSED.fullmatch(phone)) else phone


def reserved(phone: str) -> str:
    """A phone under the name that training gives it: ``SIL`` is ``sil`` and ``SPN`` is ``spn``."""
    return phone.lower() if phone.lower() in (SILENCE, SPOKEN_NOISE) else phone
