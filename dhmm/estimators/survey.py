"""A first look at the data, and a first guess at which state each frame is in."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dhmm.arrays import Array, owners_of
from dhmm.emissions.codebook import Distortion, Euclidean
from dhmm.training.kmeans import Clusters, KMeans, Points, Sample, draw_sample, kmeans_in_memory

_QUARTILES_IN_DEVIATIONS = 1.349
_OUTLYING = 1e3  # Deviations from the median, beyond which a value is left out of first guesses.


@dataclass(frozen=True, eq=False)
class Survey:
    """The range of each column, and a random sample of the frames. Surveys add."""

    sample: Sample  #: Each row is a frame, its position in its sequence from 0 to 1, and its label.
    low: Array
    high: Array

    def __add__(self, other: "Survey") -> "Survey":
        low, high = np.fmin(self.low, other.low), np.fmax(self.high, other.high)
        return Survey(self.sample + other.sample, low, high)

    @property
    def values(self) -> Array:
        return self.sample.values[:, :-2]

    @property
    def labels(self) -> Array:
        return self.sample.values[:, -1].astype(np.int64)

    def units(self) -> tuple[Array, Array]:
        """A centre and a spread for each column, which neither outliers nor gaps disturb."""
        centre, spread = np.zeros(len(self.low)), np.ones(len(self.low))
        for column, values in enumerate(self.values.T):
            if len(values := values[~np.isnan(values)]):
                lower, centre[column], upper = np.quantile(values, [0.25, 0.5, 0.75])
                deviations = np.abs(values - centre[column])
                if deviations.any():
                    typical = (upper - lower) / _QUARTILES_IN_DEVIATIONS
                    typical = typical or np.median(deviations[deviations > 0])
                    inside = deviations[deviations <= _OUTLYING * typical]
                    spread[column] = max(np.sqrt(np.mean(inside**2)) or typical, 1e-100)
        return centre, spread

    def tamed(self) -> Array:
        """The sample, with the column's median in place of what is missing or outlying."""
        centre, spread = self.units()
        return np.where(np.abs(self.values - centre) <= _OUTLYING * spread, self.values, centre)

    def guess_states(
        self, points: Array, n_states: int, ordered: bool, seed: int, distortion: Distortion | None
    ) -> Array:
        """A state for each of ``points``, which stand for the sampled frames.

        Ordered states share each sequence evenly. Others are clusters, numbered to agree with the
        labels. A labelled frame keeps its label.
        """
        positions, labels = self.sample.values[:, -2], self.labels
        if ordered:
            return np.where(labels >= 0, labels, (positions * n_states).astype(np.int64))
        clusters = cluster(Points(points), [n_states], seed, distortion)
        guesses = clusters.assign(Points(points))
        if (known := labels >= 0).any():
            from scipy.optimize import linear_sum_assignment

            agreement = np.zeros((n_states, n_states))
            np.add.at(agreement, (guesses[known], labels[known]), 1)
            guesses = linear_sum_assignment(agreement, maximize=True)[1][guesses]
        return np.where(known, labels, guesses)


def survey(partition: Any, request: tuple[int, int]) -> Survey:
    """Survey a partition, for ``request = (size of the sample, seed)``."""
    (size, seed), sequences = request, partition.read()
    frames, offsets = sequences.frames, sequences.offsets
    # Lots are drawn for row numbers, so that the frames are not copied and their type is no matter.
    rows = Points(np.arange(len(frames))[:, None])
    drawn = draw_sample(rows, (np.array([size]), seed + sequences.first))
    chosen = drawn.values[:, 0]
    labels = np.full(len(chosen), -1) if sequences.states is None else sequences.states[chosen]
    owners = offsets.searchsorted(chosen, side="right") - 1
    positions = (chosen - offsets[owners] + 0.5) / np.diff(offsets)[owners]
    values = np.column_stack([frames[chosen].astype(np.float64), positions, labels])
    sample = Sample(values, drawn.groups, drawn.lots, drawn.quotas, drawn.complete)
    low, high = (end.reduce(frames).astype(np.float64) for end in (np.fmin, np.fmax))
    return Survey(sample, low, high)


def cluster(points: Points, sizes: Any, seed: int, distortion: Distortion | None) -> Clusters:
    """K-means. With no ``distortion``, the columns are taken both as they are and standardised.

    Either can be badly wrong, so the clusters that fit best as Gaussians are kept.
    """

    def under(measure: Distortion) -> Clusters:
        restarts = 3 if max(sizes) <= 32 else 1
        settings = KMeans(distortion=measure, restarts=restarts, seed=seed, tolerance=1e-3)
        return kmeans_in_memory(points, sizes=sizes, settings=settings)

    if distortion is not None:
        return under(distortion)
    spread = points.values.std(axis=0)
    spread[spread == 0] = 1
    if spread.max() < 1.2 * spread.min():
        return under(Euclidean())

    def misfit(clusters: Clusters) -> float:
        variances = smoothed_variances(clusters, spread**2)
        costs = np.log(variances).sum(axis=1) / 2 - np.log(clusters.counts + 1)
        return float(clusters.counts @ costs)

    return min(under(Euclidean()), under(Euclidean(spread)), key=misfit)


def smoothed_variances(clusters: Clusters, overall: Array) -> Array:
    """The clusters' variances, as if each had one more point with the ``overall`` variances."""
    counts = clusters.counts[:, None]
    return (counts * clusters.variances + overall) / (counts + 1)


def cluster_weights(clusters: Clusters) -> Array:
    """Each cluster's share of its group; none is zero."""
    counts = clusters.counts + 1.0
    return counts / np.add.reduceat(counts, clusters.offsets[:-1])[owners_of(clusters.offsets)]
