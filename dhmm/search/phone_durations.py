"""How long a phone lasts in its word, at the pace of its utterance: a log-normal distribution.

A *context* is a row: unit, position in the word, whether a pause follows the word, word, and place
in the word. Each of ``_LEVELS`` sees some of the columns, and corrects the mean and the variance
that the levels before it give. So a new word gets the durations of its phones.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from dhmm.arrays import Array, owners_of
from dhmm.graphs.graph import PAUSE
from dhmm.graphs.lexicon import Lexicon
from dhmm.models.model import Model
from dhmm.models.parts import Aspect, Copied
from dhmm.persistence import persistent
from dhmm.search.best_paths import Alignment
from dhmm.search.rescoring import PathRescorer
from dhmm.search.task import Task
from dhmm.store.batch import Batch

# These are part of the model's format. Words count from 1, and 0 is any that training lacked.
_LEVELS = np.array(
    [
        [0, 0, 0, 0, 0],
        [1, 0, 0, 0, 0],
        [0, 1, 1, 0, 0],
        [1, 1, 1, 0, 0],
        [1, 1, 0, 1, 1],
        [1, 1, 1, 1, 1],
    ]
)
_SIZES = (1 << 18, 4, 2, 1 << 26, 64)

_MEAN_PRIOR, _VARIANCE_PRIOR, _PACE_PRIOR = 5.0, 15.0, 5.0  # imagined phones
_LARGEST_SQUARE = 25.0  # A duration counts as five deviations out at most.
_LEAST_VARIANCE = 0.01
_N_BEST = 5


@dataclass(frozen=True)
class DurationSums:
    """For each context that was seen: its count, and the sums of log-durations and of squares."""

    keys: Array
    sums: Array  #: [context, 3]

    @classmethod
    def of(cls, contexts: Array, log_frames: Array) -> Self:
        """Count phones."""
        return cls._merged(_keys(contexts, len(_LEVELS) - 1), log_frames[:, None] ** np.arange(3))

    def __add__(self, other: Self) -> Self:
        return self._merged(np.append(self.keys, other.keys), np.vstack([self.sums, other.sums]))

    @classmethod
    def _merged(cls, keys: Array, sums: Array) -> Self:
        keys, place = np.unique(keys, return_inverse=True)
        return cls(keys, np.stack([np.bincount(place, each) for each in sums.T], axis=1))


@persistent("phone-durations")
@dataclass(frozen=True, eq=False)
class PhoneDurations(PathRescorer):
    """The part ``phone_durations``. ``typical`` is a training phone's mean log-probability."""

    NAME = "phone_durations"
    DEPENDS_ON = (Aspect.UNITS,)

    words: tuple[str, ...]
    keys: Array  #: Sorted: a level and what it sees.
    shift: Array  #: What it adds to the mean.
    stretch: Array  #: What it multiplies the variance by.
    typical: float
    weight: float

    DIMENSIONS: ClassVar = dict.fromkeys(("keys", "shift", "stretch"), ("duration_context",))

    @classmethod
    def fit(cls, found: DurationSums, words: Sequence[str], weight: float) -> Self:
        """From the sums of at least one phone."""
        contexts = np.stack(np.unravel_index(found.keys, (len(_LEVELS), *_SIZES))[1:], axis=1)
        count, first, second = found.sums.T
        mean, variance, tables = np.zeros(len(count)), np.ones(len(count)), []
        for level in range(len(_LEVELS)):
            keys, place = np.unique(_keys(contexts, level), return_inverse=True)
            seen, prior = np.bincount(place, count), _VARIANCE_PRIOR if level else 1.0
            shift = np.bincount(place, first - count * mean) / (seen + _MEAN_PRIOR * (level > 0))
            mean += shift[place]
            scatter = np.maximum(
                second - mean * (2 * first - count * mean), count * _LEAST_VARIANCE
            )
            stretch = (np.bincount(place, scatter / variance) + prior) / (seen + prior)
            variance *= stretch[place]
            tables.append((keys, shift, stretch))
        typical = -np.average(0.5 + 0.5 * np.log(variance) + mean, weights=count)
        keys, shift, stretch = map(np.concatenate, zip(*tables, strict=True))
        return cls(tuple(words), keys, shift, stretch, float(typical), weight)

    def for_units(self, copied: Copied) -> Self:
        """Each unit lasts as the one that it copies does. What single words taught is let go."""
        shape = (len(_LEVELS), *_SIZES)
        level, unit, *others = np.unravel_index(self.keys, shape)
        sees_unit, sees_word = _LEVELS[level, 0] > 0, _LEVELS[level, 3] > 0
        of_units = np.flatnonzero(sees_unit & ~sees_word)
        new, row = np.nonzero(copied.units[:, None] == unit[of_units])
        rows = np.concatenate([np.flatnonzero(~sees_unit), of_units[row]])
        units = np.concatenate([unit[~sees_unit], new])
        keys = np.ravel_multi_index((level[rows], units, *(each[rows] for each in others)), shape)
        order = np.argsort(keys)
        shift, stretch = self.shift[rows[order]], self.stretch[rows[order]]
        return replace(self, words=(), keys=keys[order], shift=shift, stretch=stretch)

    @cached_property
    def numbers(self) -> dict[str, int]:
        """Each word as contexts have it."""
        return {word: number for number, word in enumerate(self.words, 1)}

    def paced(self, contexts: Array, frames: Array, utterances: Array) -> Array:
        """Log-durations, less their utterance's mean excess over what is expected."""
        return _paced(self._moments(contexts)[0], frames, utterances)

    def expected(self, contexts: Array, frames: Array, utterances: Array) -> tuple[Array, Array]:
        """The mean and variance of each log-duration, at the pace of its utterance."""
        mean, variance = self._moments(contexts)
        return mean + np.log(frames) - _paced(mean, frames, utterances), variance

    def scores(self, contexts: Array, frames: Array, utterances: Array) -> Array:
        """Each phone's weighted log-probability, above that of a typical one."""
        mean, variance = self._moments(contexts)
        squares = (_paced(mean, frames, utterances) - mean) ** 2 / variance
        spread = 0.5 * (np.minimum(squares, _LARGEST_SQUARE) + np.log(variance))
        return self.weight * (-spread - np.log(frames) - self.typical)

    def n_best(self, task: Task) -> int:
        return 1 if task.grammar == "phones" else _N_BEST

    def path_scores(self, model: Model, batch: Batch, alignment: Alignment) -> Array:
        contexts, frames, owners = spoken_phones(alignment, model.lexicon, self.numbers)
        return np.bincount(owners, self.scores(contexts, frames, owners), len(batch))

    def _moments(self, contexts: Array) -> tuple[Array, Array]:
        wanted = np.array([_keys(contexts, level) for level in range(len(_LEVELS))])
        at = np.minimum(np.searchsorted(self.keys, wanted), len(self.keys) - 1)
        known = self.keys[at] == wanted
        return self.shift[at].sum(axis=0, where=known), self.stretch[at].prod(axis=0, where=known)


def are_spoken(alignment: Alignment, lexicon: Lexicon) -> Array:
    """Whether each phone belongs to a word, and not to a pause or a noise."""
    words, token = alignment.words.item, owners_of(alignment.first_phone)
    return ((words != PAUSE) & lexicon.spoken[words])[token] & (alignment.phones.item > 0)


def spoken_phones(
    alignment: Alignment, lexicon: Lexicon, numbers: Mapping[str, int]
) -> tuple[Array, Array, Array]:
    """The contexts, frames and utterances of the phones of words, pauses and noises apart."""
    words, phones, token = alignment.words, alignment.phones, owners_of(alignment.first_phone)
    pausing = np.roll(words.item == PAUSE, -1)
    pausing[words.offsets[owners_of(words.offsets) + 1] - 1] = True
    number = np.array([numbers.get(lexicon.words[word], 0) for word in words.item], np.int64)
    place = np.arange(len(token)) - alignment.first_phone[token]
    contexts = np.stack([phones.item, alignment.position, pausing[token], number[token], place], 1)
    said = are_spoken(alignment, lexicon)
    return contexts[said], (phones.stop - phones.start)[said], owners_of(phones.offsets)[said]


def _keys(contexts: Array, level: int) -> Array:
    columns = (np.full(len(contexts), level), *(contexts * _LEVELS[level]).T)
    return np.ravel_multi_index(columns, (len(_LEVELS), *_SIZES), mode="clip")


def _paced(mean: Array, frames: Array, utterances: Array) -> Array:
    pace = np.bincount(utterances, np.log(frames) - mean) / (np.bincount(utterances) + _PACE_PRIOR)
    return np.log(frames) - pace[utterances]
