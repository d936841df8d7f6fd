"""The lexicon that a trained model aligns a corpus with."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError
from dhmm.formats.lexicon import Entry
from dhmm.graphs.lexicon import UNKNOWN, Lexicon
from dhmm.graphs.missing_words import Speller, UnknownWord, pronounced, speller_taught_by
from dhmm.graphs.transcripts import transcript_of
from dhmm.graphs.vocabulary import count_keys
from dhmm.text.characters import fold
from dhmm.text.language import language_of
from dhmm.text.letters import letters_among
from dhmm.text.numbers import has_number
from dhmm.text.tokeniser import Tokeniser


def lexicon_for(
    tokens: Mapping[str, int],
    trained: Lexicon,
    given: Sequence[Entry] = (),
    *,
    language: str | None = None,
) -> tuple[Lexicon, list[UnknownWord]]:
    """A model's lexicon cut down to these tokens, with guesses for the words that it lacks.

    A word that is ``given`` has those pronunciations alone, which must be in the model's units.
    """
    return Pronouncer(trained, given, language=language).lexicon_for(tokens)


class _Reader(NamedTuple):
    """All the entries, and how transcripts are read against them in one language."""

    entries: list[Entry]
    rows: dict[str, list[int]]  #: Those of each key.
    tokeniser: Tokeniser
    speller: Speller


class Pronouncer:
    """``lexicon_for``, for one text after another. What does not depend on the text is kept."""

    def __init__(
        self, trained: Lexicon, given: Sequence[Entry] = (), *, language: str | None = None
    ) -> None:
        self._trained, self._given, self._named = trained, given, language
        self._own = [] if trained.of_labels else list(trained.entries())
        # A text bears on the language only by whether it has numbers.
        self._languages: dict[bool, str] = {}
        self._readers: dict[str, _Reader] = {}

    def lexicon_for(self, tokens: Mapping[str, int]) -> tuple[Lexicon, list[UnknownWord]]:
        """The lexicon of these counted tokens, and the words that had no pronunciations."""
        trained = self._trained
        if trained.of_labels and not self._given:
            return trained, []
        entries, rows, tokeniser, speller = self._reader(language := self._language(tokens))
        keys = count_keys(tokens, tokeniser)
        used = [entries[row] for row in sorted(row for key in keys for row in rows.get(key, ()))]
        lacking = {key: spellings for key, spellings in keys.items() if key not in tokeniser.known}
        unknown = pronounced(
            lacking, tokeniser, lambda key: [entries[row] for row in rows.get(key, ())], speller
        )
        guesses = [guess for each in unknown for guess in each.guesses]
        kind = "phones" if trained.of_labels else trained.kind
        lexicon = Lexicon.of([*used, *guesses], trained.units, kind, language)
        found = map(trained.find, lexicon.words)
        pauses = [trained.pause if row is None else trained.pause_after[row] for row in found]
        lexicon = replace(lexicon, pause=trained.pause, edge_pause=trained.edge_pause)
        return replace(lexicon, pause_after=np.array(pauses, np.float64)), unknown

    def _language(self, tokens: Mapping[str, int]) -> str:
        if (has_numbers := any(map(has_number, tokens))) not in self._languages:
            listed = ([entry.word for entry in each] for each in (self._given, self._own))
            usual = self._trained.language
            found = language_of(tokens, *listed, named=self._named, usual=usual)
            self._languages[has_numbers] = found
        return self._languages[has_numbers]

    def _reader(self, language: str) -> _Reader:
        if language not in self._readers:
            entries, trained = _merged(self._own, self._given, language), self._trained
            rows: dict[str, list[int]] = {}
            for row, entry in enumerate(entries):
                rows.setdefault(fold(entry.word, language), []).append(row)
            tokeniser = Tokeniser.of((entry.word for entry in entries), language, trained.letters)
            speller = _speller(trained, entries, language)
            self._readers[language] = _Reader(entries, rows, tokeniser, speller)
        return self._readers[language]


def require_known_words(utterances: Iterable[Utterance], lexicon: Lexicon, *, file: object) -> None:
    """If no word at all has phones, the lexicon is of another language."""
    example = None
    for utterance in utterances:
        transcript = transcript_of(utterance, lexicon)
        if set(transcript.numbers) - {lexicon.index[UNKNOWN]}:
            return
        example = example or next((word.spelling for word in transcript.words), None)
    if example:
        cause = f"the model knows no word of the transcripts, such as {example!r}"
        remedy = "Give a --lexicon or spelling --rules, or --phones if the transcripts are phones."
        raise InputError(cause, file=file, remedy=remedy)


def _merged(own: list[Entry], given: Sequence[Entry], language: str) -> list[Entry]:
    """A pronunciation that both have keeps the odds that training gave it."""
    if not given:
        return own
    odds = {(fold(entry.word, language), entry.phones): entry.probability for entry in own}
    replaced = {fold(entry.word, language) for entry in given}
    return [
        *(entry for entry in own if fold(entry.word, language) not in replaced),
        *(Entry(w, said, odds.get((fold(w, language), said), chance)) for w, said, chance in given),
    ]


def _speller(trained: Lexicon, entries: Sequence[Entry], language: str) -> Speller:
    """Where the units are letters, a new word is its letters. A whole word cannot be guessed."""
    if trained.kind != "letters":
        return speller_taught_by(() if trained.kind == "words" else entries, language)
    units = set(trained.units)
    return lambda word: [(said, 1.0)] if (said := letters_among(word, units, language)) else []
