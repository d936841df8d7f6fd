"""Scores added to a finished path: the share of a unit that each state took, and its loudness.

A *share* is a state's frames over its unit's, which is zero if the state was passed over. A
*depth* is a frame's distance below its utterance's peak, in decibels.
"""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from dhmm.arrays import Array, owners_of, ranges, take_rows
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.frontend.settings import FrontEnd
from dhmm.graphs.topology import Topology
from dhmm.models.model import Model
from dhmm.models.parts import Aspect
from dhmm.persistence import persistent
from dhmm.search.best_paths import Alignment
from dhmm.search.rescoring import PathRescorer
from dhmm.statistics import Additive
from dhmm.store.batch import Batch

SHARE_BINS = 100
DEPTH_BINS = 25
DECIBELS_A_BIN = 3.0

_HISTOGRAM_BINS = 25
_MIXTURE_PASSES = 30


def state_shares(
    states: Array, units: Array, spans: Array, first_state: Array
) -> tuple[Array, Array]:
    """Every state of each of ``units``, which fill ``spans`` [n, 2] of a path, and its share."""
    members, offsets = take_rows(first_state, units)
    lengths = spans[:, 1] - spans[:, 0]
    frames, bounds = ranges(spans[:, 0], lengths)
    slots = states[frames] + (offsets[:-1] - first_state[units])[owners_of(bounds)]
    return members, np.bincount(slots, minlength=len(members)) / lengths[owners_of(offsets)]


def shares_of(alignment: Alignment, topology: Topology) -> tuple[Array, Array, Array]:
    """Every state of every unit said, silence apart; its share of the unit; its utterance."""
    phones, first_state = alignment.phones, topology.first_state
    said = phones.item > 0
    units, spans = phones.item[said], np.stack([phones.start[said], phones.stop[said]], axis=1)
    owners = np.repeat(owners_of(phones.offsets)[said], np.diff(first_state)[units])
    return *state_shares(alignment.state, units, spans, first_state), owners


def depths_of(batch: Batch, front_end: FrontEnd) -> Array:
    """How many decibels each frame lies below the loudest of its utterance."""
    analysis = front_end.analysis
    level = batch.frames[:, analysis.level_column or 0] / analysis.level_per_decibel
    return np.maximum.reduceat(level, batch.offsets[:-1])[owners_of(batch.offsets)] - level


@dataclass(frozen=True)
class PathCounts(Additive):
    """How often each state had each share [state, SHARE_BINS] and depth [state, DEPTH_BINS]."""

    shares: Array
    depths: Array

    @classmethod
    def of(cls, n_states: int, shares: tuple[Array, Array], depths: tuple[Array, Array]) -> Self:
        """Count pairs of states and shares, and of states and depths."""
        counts = cls(np.zeros((n_states, SHARE_BINS)), np.zeros((n_states, DEPTH_BINS)))
        np.add.at(counts.shares, (shares[0], _bins(shares[1] * SHARE_BINS, SHARE_BINS)), 1)
        np.add.at(counts.depths, (depths[0], _bins(depths[1] / DECIBELS_A_BIN, DEPTH_BINS)), 1)
        return counts


@persistent("state-histograms")
@dataclass(frozen=True, eq=False)
class StateHistograms(PathRescorer):
    """Juang and Rabiner's post-processor: log-probabilities of binned shares and depths."""

    NAME = "state_histograms"
    DEPENDS_ON = (Aspect.STATES, Aspect.FEATURES)  # Depths are read from the frames' level.

    shares: Array
    depths: Array
    duration_weight: float
    energy_weight: float

    DIMENSIONS: ClassVar = {"shares": ("state", "share"), "depths": ("state", "depth")}

    @classmethod
    def fit(cls, counts: PathCounts, *, duration_weight: float, energy_weight: float) -> Self:
        shares = counts.shares.reshape(len(counts.shares), _HISTOGRAM_BINS, -1).sum(axis=2)
        return cls(_smoothed(shares), _smoothed(counts.depths), duration_weight, energy_weight)

    def duration_scores(self, states: Array, shares: Array) -> Array:
        bins = _bins(shares * SHARE_BINS, SHARE_BINS) * _HISTOGRAM_BINS // SHARE_BINS
        return self.duration_weight * self.shares[states, bins]

    def energy_scores(self, states: Array, depths: Array) -> Array:
        bins = _bins(depths / DECIBELS_A_BIN, DEPTH_BINS)
        return self.energy_weight * self.depths[states, bins]

    def path_scores(self, model: Model, batch: Batch, alignment: Alignment) -> Array:
        states, shares, owners = shares_of(alignment, model.topology)
        energy = self.energy_scores(alignment.state, depths_of(batch, model.front_end))
        durations = np.bincount(owners, self.duration_scores(states, shares), len(batch))
        return durations + np.bincount(owners_of(batch.offsets), energy, len(batch))


@persistent("duration-mixtures")
@dataclass(frozen=True, eq=False)
class DurationMixtures(PathRescorer):
    """Abdulla and Kasabov's post-processor: a Gaussian mixture over each state's share."""

    NAME = "duration_mixtures"
    DEPENDS_ON = (Aspect.STATES,)

    mixtures: DiagonalMixtures
    weight: float

    @classmethod
    def fit(cls, counts: PathCounts, *, components: int, weight: float) -> Self:
        centres = (np.arange(SHARE_BINS)[:, None] + 0.5) / SHARE_BINS
        pooled = counts.shares.sum(axis=0) + 1 / SHARE_BINS
        pooled /= pooled.sum()
        mean = pooled @ centres
        mixtures = DiagonalMixtures.flat(len(counts.shares), mean, pooled @ (centres - mean) ** 2)
        seen = (counts.shares + pooled).T  # One imagined example keeps a rare state broad.
        for size in range(1, components + 1):
            mixtures = mixtures.split(np.full(len(counts.shares), size))
            for _ in range(_MIXTURE_PASSES):
                statistics = mixtures.accumulate(centres, seen)
                mixtures = mixtures.update(statistics, variance_floor=0.05).emissions
        return cls(mixtures, weight)

    def duration_scores(self, states: Array, shares: Array) -> Array:
        values, rows = np.unique(shares, return_inverse=True)
        return self.weight * self.mixtures.score(values[:, None])[rows, states]

    def path_scores(self, model: Model, batch: Batch, alignment: Alignment) -> Array:
        states, shares, owners = shares_of(alignment, model.topology)
        return np.bincount(owners, self.duration_scores(states, shares), len(batch))


def _bins(positions: Array, count: int) -> Array:
    return np.clip(positions + 1e-9, 0, count - 1).astype(np.int64)


def _smoothed(counts: Array) -> Array:
    """Log relative frequencies, each bin lending to its neighbours, and none impossible."""
    padded = np.pad(counts, [(0, 0), (1, 1)], mode="edge")
    blurred = 0.8 * counts + 0.1 * (padded[:, :-2] + padded[:, 2:]) + 0.1
    return np.log(blurred / blurred.sum(axis=1, keepdims=True))
