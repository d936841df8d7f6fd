"""A first look at the data, and a first guess at which state each frame is in."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dhmm.arrays import Array, owners_of
from dhmm.emissions.codebook import Codebook, Distortion, Euclidean, nearest
from dhmm.training.kmeans import Clusters, KMeans, Points, kmeans_in_memory

_STRETCH = 100
_QUARTILES_IN_DEVIATIONS = 1.349
OUTLYING = 1e3  # Deviations from the median, beyond which a value is left out of first guesses.


@dataclass(frozen=True, eq=False)
class Survey:
    """The range of each column, and random samples of frames and of stretches. Surveys add.

    Each ``attempt`` after 0 guesses differently, so that fits end in different places.
    """

    rows: Array  #: Each is a frame, its position in its sequence from 0 to 1, and its label.
    low: Array
    high: Array
    stretches: tuple[Array, ...]
    attempt: int = 0
    kept: dict[Any, Any] = field(default_factory=dict)  #: What all the attempts share.

    def __add__(self, other: "Survey") -> "Survey":
        low, high = np.fmin(self.low, other.low), np.fmax(self.high, other.high)
        stretches = self.stretches + other.stretches
        return Survey(np.concatenate([self.rows, other.rows]), low, high, stretches)

    def sorted(self) -> "Survey":
        """The same, with no trace of the order in which the sequences came."""
        return replace(self, rows=self.rows[np.lexsort(self.rows.T[[-2, -3, 0]])])

    @property
    def values(self) -> Array:
        return self.rows[:, :-2]

    @property
    def positions(self) -> Array:
        return self.rows[:, -2]

    @property
    def labels(self) -> Array:
        return self.rows[:, -1].astype(np.int64)

    @cached_property
    def units(self) -> tuple[Array, Array]:
        """A centre and a spread for each column, which neither outliers nor gaps disturb."""
        centre, spread = np.nan_to_num(self.low), np.nan_to_num(self.high - self.low)
        for column, values in enumerate(np.sort(np.ascontiguousarray(self.values.T))):
            if n := int(values.searchsorted(np.inf)):
                centre[column] = values[n // 2]
                deviations = np.abs(values[:n] - centre[column])
                if deviations.any():
                    typical = (values[3 * n // 4] - values[n // 4]) / _QUARTILES_IN_DEVIATIONS
                    typical = typical or np.median(deviations[deviations > 0])
                    inside = deviations[deviations <= OUTLYING * typical]
                    spread[column] = np.sqrt(np.mean(inside**2)) or typical
        return centre, np.where(spread > 0, np.maximum(spread, 1e-100), 1.0)

    def tamed(self) -> Array:
        """The sample, with the column's median in place of what is missing or outlying."""
        centre, spread = self.units
        return np.where(np.abs(self.values - centre) <= OUTLYING * spread, self.values, centre)

    def codebook(self, size: int, seed: int) -> Codebook:
        """A vector quantiser. All attempts share the first, so that their scores compare."""
        if size not in self.kept:
            self.kept[size] = cluster(Points(self.tamed()), [size], seed, None).codebook()
        return self.kept[size]

    def guess_states(
        self, points: Array, n_states: int, ordered: bool, seed: int, distortion: Distortion | None
    ) -> Array:
        """A state for each of ``points``, which stand for the sampled frames.

        Ordered states share each sequence evenly. Others are clusters, numbered to agree with the
        labels. A labelled frame keeps its label.
        """
        positions, labels, random = self.positions, self.labels, np.random.default_rng(seed)
        if ordered:
            stays = random.gamma(3, size=n_states) if self.attempt else np.ones(n_states)
            guesses = (stays.cumsum() / stays.sum())[:-1].searchsorted(positions)
            return np.where(labels >= 0, labels, guesses)
        if self.attempt == 1:  # States may differ in their spread, as a market's do.
            distances = (distortion or Euclidean()).between(points, points.mean(axis=0)[None])
            guesses = distances[:, 0].argsort().argsort() * n_states // len(points)
        elif self.attempt:
            centres = points[random.choice(len(points), n_states, replace=len(points) < n_states)]
            spread = points.std(axis=0)
            guesses = nearest(points, centres, distortion or Euclidean(spread + (spread == 0)))[0]
        else:
            guesses = cluster(Points(points), [n_states], seed, distortion).assign(Points(points))
        if (known := labels >= 0).any():
            from scipy.optimize import linear_sum_assignment

            agreement = np.zeros((n_states, n_states))
            np.add.at(agreement, (guesses[known], labels[known]), 1)
            guesses = linear_sum_assignment(agreement, maximize=True)[1][guesses]
        return np.where(known, labels, guesses)


class Request(NamedTuple):
    """The shares to sample: of all frames, of the labelled ones, and in stretches."""

    frames: float
    labelled: float
    stretches: float
    seed: int


def survey(partition: Any, request: Request) -> Survey:
    """Survey a partition."""
    sequences = partition.read()
    frames, offsets = sequences.frames, sequences.offsets
    cut = getattr(partition, "cut", None)
    piece = [] if cut is None else [cut.start]
    random = np.random.default_rng([request.seed, sequences.first, *piece])

    def draw(n: int, part: float) -> Array:
        return random.choice(n, min(int(n * part + random.random()), n), replace=False)

    chosen = draw(len(frames), request.frames)
    if sequences.states is not None:
        labelled = np.flatnonzero(sequences.states >= 0)
        chosen = np.union1d(chosen, labelled[draw(len(labelled), request.labelled)])
    owners = offsets.searchsorted(chosen, side="right") - 1
    counted = sequences.weighting() > 0
    chosen, owners = chosen[counted[owners]], owners[counted[owners]]
    labels = np.full(len(chosen), -1) if sequences.states is None else sequences.states[chosen]
    lengths = np.diff(offsets)[owners] if cut is None else cut.length
    positions = (sequences.position + chosen - offsets[owners] + 0.5) / lengths
    rows = np.column_stack([frames[chosen].astype(np.float64), positions, labels])
    cuts = offsets
    if request.stretches < 1:
        cuts = np.union1d(offsets, np.arange(0, len(frames), _STRETCH))
    taken = np.sort(draw(len(cuts) - 1, request.stretches))
    taken = taken[counted[offsets.searchsorted(cuts[taken], side="right") - 1]]
    stretches = tuple(frames[cuts[i] : cuts[i + 1]].astype(np.float64) for i in taken)
    return Survey(rows, _by_column(np.fmin, frames), _by_column(np.fmax, frames), stretches)


def _by_column(extreme: np.ufunc, frames: Array) -> Array:
    """Narrow rows are first laid side by side, which NumPy reduces many times faster."""
    if whole := len(frames) // 64 * 64:
        folded = extreme.reduce(frames[:whole].reshape(whole // 64, -1)).reshape(64, -1)
        frames = np.concatenate([folded, frames[whole:]])
    return extreme.reduce(frames).astype(np.float64)


def cluster(points: Points, sizes: Any, seed: int, distortion: Distortion | None) -> Clusters:
    """K-means. With no ``distortion``, the columns are taken both as they are and standardised.

    Either can be badly wrong, so the clusters that fit best as Gaussians are kept.
    """

    def under(measure: Distortion) -> Clusters:
        restarts = 3 if 1 < max(sizes) <= 32 else 1
        settings = KMeans(distortion=measure, restarts=restarts, seed=seed, tolerance=1e-3)
        return kmeans_in_memory(points, sizes=sizes, settings=settings)

    if distortion is not None:
        return under(distortion)
    spread = points.values.std(axis=0)
    spread[spread == 0] = 1
    if max(sizes) == 1 or spread.max() < 1.2 * spread.min():
        return under(Euclidean())

    def misfit(clusters: Clusters) -> float:
        variances = smoothed_variances(clusters, spread**2)
        costs = np.log(variances).sum(axis=1) / 2 - np.log(clusters.counts + 1)
        return float(clusters.counts @ costs)

    return min(under(Euclidean()), under(Euclidean(spread)), key=misfit)


def groups_of(points: Points, n_groups: int) -> Clusters:
    """One cluster for each group, which needs no search. An empty one sits at the overall mean."""
    assert points.groups is not None
    overall = points.values.mean(axis=0)
    members, deviations = points.groups == np.arange(n_groups)[:, None], points.values - overall
    counts = members.sum(axis=1).astype(np.float64)
    shares = members / np.maximum(counts, 1)[:, None]
    shifts = shares @ deviations
    variances = shares @ (deviations - shifts[points.groups]) ** 2
    distortions, offsets = counts * variances.sum(axis=1), np.arange(n_groups + 1)
    return Clusters(overall + shifts, offsets, counts, variances, distortions, Euclidean())


def smoothed_variances(clusters: Clusters, overall: Array) -> Array:
    """The clusters' variances, as if each had one more point with the ``overall`` variances."""
    counts = clusters.counts[:, None]
    return (counts * clusters.variances + overall) / (counts + 1)


def cluster_weights(clusters: Clusters) -> Array:
    """Each cluster's share of its group; none is zero."""
    counts = clusters.counts + 1.0
    return counts / np.add.reduceat(counts, clusters.offsets[:-1])[owners_of(clusters.offsets)]
