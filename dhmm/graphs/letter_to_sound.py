"""Pronunciations for words that a lexicon lacks, learned from the words that it has.

Each letter is paired with the phones that it spells, by expectation-maximisation. The pairs are
*graphones*, and a smoothed n-gram model over them is the joint-sequence model of Bisani and Ney.
Words are read from their last letter, because endings decide stress and vowels before them.
"""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from dhmm.arrays import Array, offsets_of, owners_of
from dhmm.kernels.graphs.graphones import likeliest_graphones, pair_letters
from dhmm.ngrams.estimation import END, START, Level, kneser_ney
from dhmm.text.conventions import is_noise

_ORDER = 6
_BEAM = 24
_ITERATIONS = 8
_ENTRIES_PER_ITERATION = 15_000
_LONGEST_WORD = 64  # letters or phones
_LONGEST_RUN = 5  # phones for one letter
_LARGEST_TABLE = 4_194_301  # A prime. Only scripts of thousands of signs have to share cells.
_RARE_DIGIT = 1e-3  # A lexicon with "mp3" in it has not shown how numbers are read.
_LEAST_SHARE = 0.2  # of the best guess's probability, for another to be offered

Pronunciation = tuple[str, ...]


@dataclass(frozen=True)
class LetterToSound:
    """Graphones, sorted by letter, and their n-gram tree."""

    choices: dict[str, tuple[int, int]]  # each letter's range of graphones
    sounds: list[Pronunciation]  # each graphone's phones
    tree: tuple[Array, ...]

    def guess(self, key: str, *, most: int = 3) -> list[tuple[Pronunciation, float]]:
        """Likely pronunciations of a folded word, best first, with probabilities that sum to 1.

        There are none if it has a letter or digit that the lexicon has not taught. Unknown
        accents and signs are passed over.
        """
        letters = _letters(key)
        if any(letter.isalnum() and letter not in self.choices for letter in letters):
            return []
        choices = [self.choices[letter] for letter in reversed(letters) if letter in self.choices]
        if not 0 < len(choices) <= _LONGEST_WORD:
            return []
        paths, scores = np.empty((_BEAM, len(choices) + 1), np.int64), np.empty(_BEAM)
        ranges = np.array([*choices, (END, END + 1)], np.int64)
        found = likeliest_graphones(ranges, 1 + START, *self.tree, paths, scores)
        mass: dict[Pronunciation, float] = {}
        for path, score in zip(paths[:found].tolist(), scores[:found].tolist(), strict=True):
            if phones := tuple(chain.from_iterable(self.sounds[g] for g in reversed(path))):
                mass[phones] = mass.get(phones, 0.0) + 10 ** (score - float(scores[0]))
        ranked = sorted(mass, key=mass.__getitem__, reverse=True)[:most]
        kept = [phones for phones in ranked if mass[phones] >= _LEAST_SHARE * mass[ranked[0]]]
        return [(phones, mass[phones] / sum(mass[k] for k in kept)) for phones in kept]


def learn_letter_to_sound(entries: Iterable[tuple[str, Sequence[str]]]) -> LetterToSound:
    """Learn from pairs of a folded word and one of its pronunciations."""
    spelled = ((_letters(key), phones) for key, phones in entries if not is_noise(key))
    usable = [(w, p) for w, p in spelled if w and p and max(len(w), len(p)) <= _LONGEST_WORD]
    if not usable:
        return LetterToSound({}, [], ())
    words, pronunciations = zip(*usable, strict=True)
    alphabet, letters, letter_offsets = _numbered(words)
    phone_set, phones, phone_offsets = _numbered(pronunciations)
    crowding = np.quantile(np.diff(phone_offsets) / np.diff(letter_offsets), 0.98)
    runs, run_phones = _runs(phones, int(np.clip(np.ceil(crowding), 2, _LONGEST_RUN)))
    n_runs = len(run_phones)
    chosen = _pair(letters, letter_offsets, runs, phone_offsets, run_phones)
    paired = chosen >= 0
    if not paired.any():
        return LetterToSound({}, [], ())
    graphones, symbols = np.unique((letters * n_runs + chosen)[paired], return_inverse=True)
    text = _backwards_text(symbols + END + 1, owners_of(letter_offsets)[paired])
    bounds = (END + 1 + np.searchsorted(graphones // n_runs, range(len(alphabet) + 1))).tolist()
    share = np.bincount(letters) / len(letters)
    choices = {
        letter: (bounds[i], bounds[i + 1])
        for i, letter in enumerate(alphabet)
        if bounds[i] < bounds[i + 1] and not (letter.isdigit() and share[i] < _RARE_DIGIT)
    }
    sounds = [(), (), *(tuple(phone_set[p] for p in run_phones[r]) for r in graphones % n_runs)]
    return LetterToSound(choices, sounds, _tree(kneser_ney(text, len(sounds), _ORDER)))


def _letters(key: str) -> str:
    """Accents become letters of their own, and Hangul syllables fall into theirs."""
    return unicodedata.normalize("NFD", key)


def _numbered(rows: Sequence[Sequence[str]]) -> tuple[list[str], Array, Array]:
    """The distinct symbols, and the rows as a ragged array of their indices."""
    symbols = sorted(set(chain.from_iterable(rows)))
    index = {symbol: i for i, symbol in enumerate(symbols)}
    flat = np.fromiter(map(index.__getitem__, chain.from_iterable(rows)), np.int64)
    return symbols, flat, offsets_of([len(row) for row in rows])


def _runs(phones: Array, longest: int) -> tuple[Array, list[tuple[int, ...]]]:
    """The number of each run of 0 to ``longest`` phones at each place, and each one's phones."""
    n_phones = int(phones.max()) + 1
    padded = np.concatenate([phones, np.zeros(longest, np.int64)])
    runs = np.zeros((len(phones) + 1, longest + 1), np.int64)
    run_phones: list[tuple[int, ...]] = [()]
    for length in range(1, longest + 1):
        last = padded[length - 1 :][: len(runs)]
        codes, rows = np.unique(runs[:, length - 1] * n_phones + last, return_inverse=True)
        runs[:, length] = len(run_phones) + rows
        run_phones += [(*run_phones[c // n_phones], c % n_phones) for c in codes.tolist()]
    return runs, run_phones


def _pair(
    letters: Array,
    letter_offsets: Array,
    runs: Array,
    phone_offsets: Array,
    run_phones: list[tuple[int, ...]],
) -> Array:
    """The run of phones that each letter spells; -1 in entries with too many phones."""
    n_entries, n_runs = len(letter_offsets) - 1, len(run_phones)
    size = min((int(letters.max()) + 1) * n_runs, _LARGEST_TABLE)
    lexicon = (letters, letter_offsets, runs, phone_offsets, n_runs)
    chosen = np.full(len(letters), -1, np.int64)
    stride = -(-n_entries // _ENTRIES_PER_ITERATION)
    weights = np.resize([1.0 if len(run) == 1 else 0.2 for run in run_phones], size)
    for iteration in range(_ITERATIONS + 1):
        sample = (iteration % stride, n_entries, stride)
        entries = np.arange(*sample) if iteration < _ITERATIONS else np.arange(n_entries)
        counts = np.zeros(size)
        pair_letters(*lexicon, entries, weights, counts, chosen)
        weights = (counts + 1e-3) / (counts.max() + 1e-3)
    return chosen


def _backwards_text(symbols: Array, words: Array) -> Array:
    """The symbols in reverse, with START and END round those of each word."""
    before = np.concatenate([[0], np.cumsum(np.diff(words[::-1]) != 0)])
    places = np.arange(len(symbols)) + 2 * before + 1
    text = np.full(places[-1] + 2, END, np.int32)
    text[places - 1] = START
    text[places] = symbols[::-1]
    return text


def _tree(levels: list[Level]) -> tuple[Array, ...]:
    """The arrays that ``likeliest_graphones`` searches."""
    first = offsets_of([1, *(len(level.prefix) for level in levels)])
    parents = np.concatenate([first[i] + level.prefix for i, level in enumerate(levels)])
    columns = (
        (np.int32, [level.ngrams.ids[:, -1] for level in levels]),
        (np.int32, [first[i] + level.suffix for i, level in enumerate(levels)]),
        (np.float32, [level.ngrams.log10_probability for level in levels]),
        (np.float32, [level.ngrams.log10_backoff for level in levels]),
    )
    children = 1 + offsets_of(np.bincount(parents, minlength=first[-1]))
    return children, *(np.concatenate([[0], *rows]).astype(kind) for kind, rows in columns)
