"""Pronunciations for the words that a lexicon lacks: numbers read aloud, and guesses."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from itertools import chain, islice, product
from typing import NamedTuple, TypeAlias

from dhmm.formats.lexicon import Entry
from dhmm.graphs.letter_to_sound import LetterToSound, Pronunciation, learn_letter_to_sound
from dhmm.text.characters import fold
from dhmm.text.number_names import SOFT_HYPHEN
from dhmm.text.numbers import readings
from dhmm.text.tokeniser import Tokeniser

_FEWEST_TAUGHT = 200  # A smaller lexicon does not show how a language is spelled.
_MOST_VARIANTS = 8  # pronunciations of one reading of a number
_MOST_PRONUNCIATIONS = 64  # of one number
_LATER_READING = 0.5  # The weight of each reading but the first.

#: From a word to its likely pronunciations, best first, each with a probability.
Speller: TypeAlias = Callable[[str], list[tuple[Pronunciation, float]]]


class UnknownWord(NamedTuple):
    """A word that a lexicon lacks, as it is usually spelled. It may have no guess.

    A number has the ``readings`` that its guesses say.
    """

    word: str
    occurrences: int
    guesses: list[Entry]
    readings: tuple[str, ...] = ()


def speller_taught_by(entries: Sequence[Entry], language: str = "") -> Speller:
    """Guesses as these entries suggest. It learns only once it is asked."""

    @cache
    def rules() -> LetterToSound:
        taught = entries if len(entries) >= _FEWEST_TAUGHT else ()
        return learn_letter_to_sound((fold(each.word, language), each.phones) for each in taught)

    return lambda word: rules().guess(fold(word, language))


def pronounced(
    lacking: Mapping[str, Counter[str]],
    tokeniser: Tokeniser,
    entries: Sequence[Entry] | Callable[[str], list[Entry]],
    spell: Speller,
) -> list[UnknownWord]:
    """Keys with their spellings, commonest first. A number is said with ``entries``, or with
    those that a function finds for each key."""
    language = tokeniser.language

    @cache
    def listed() -> Callable[[str], list[Entry] | None]:
        if callable(entries):
            return entries
        by_key: dict[str, list[Entry]] = {}
        for entry in entries:
            by_key.setdefault(fold(entry.word, language), []).append(entry)
        return by_key.get

    @cache
    def variants(key: str) -> list[Pronunciation]:
        said = [entry.phones for entry in listed()(fold(key, language)) or ()]
        return said or [phones for phones, _ in spell(key)[:1]]

    words = []
    for key, spellings in lacking.items():
        word = spellings.most_common(1)[0][0]
        said = {
            reading: choices
            for reading in (readings(key, language) if tokeniser.reads_numbers else ())
            if all(choices := list(map(variants, _keys_of(reading, tokeniser))))
        }
        guesses = _alternatives(list(said.values())) if said else spell(word)
        aloud = tuple(reading.replace(SOFT_HYPHEN, "") for reading in said)
        words.append(
            UnknownWord(word, spellings.total(), [Entry(word, *g) for g in guesses], aloud)
        )
    return sorted(words, key=lambda each: (-each.occurrences, each.word))


def _keys_of(reading: str, tokeniser: Tokeniser) -> Iterator[str]:
    """German lexicons list "vier", "und" and "achtzig", but seldom what they make together."""
    for word in reading.split():
        parts = word.split(SOFT_HYPHEN)
        is_divided = not tokeniser.find(word) and all(map(tokeniser.find, parts))
        yield from chain.from_iterable(map(tokeniser.keys, parts if is_divided else [word]))


def _alternatives(said: list[list[list[Pronunciation]]]) -> list[tuple[Pronunciation, float]]:
    """From the variants of each word of each reading. Every reading comes before any variant."""
    ranked = sorted(
        (rank, number, tuple(chain.from_iterable(parts)))
        for number, choices in enumerate(said)
        for rank, parts in enumerate(islice(product(*choices), _MOST_VARIANTS))
    )
    weights: dict[Pronunciation, float] = {}
    for _, number, phones in ranked[:_MOST_PRONUNCIATIONS]:
        if phones:
            weights.setdefault(phones, _LATER_READING if number else 1.0)
    return list(weights.items())
