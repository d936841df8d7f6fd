"""K-means over partitions, for many independent groups of points at once.

One pass draws a bounded random sample of each group, on which the centres are started and
refined. If the sample is not all the data, Lloyd's iteration goes on over the partitions.
"""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from dhmm.arrays import Array, offsets_of
from dhmm.emissions.codebook import Codebook, Distortion, Euclidean, nearest
from dhmm.errors import InputError
from dhmm.statistics import Additive

Start: TypeAlias = Literal["kmeans++", "farthest", "split", "binary"]

_LEAST_SAMPLE_PER_CENTRE = 64


class Points(NamedTuple):
    """Values [N, D] and the group [N] of each. A point of a negative group is left out."""

    values: Array
    groups: Array | None = None


@dataclass(frozen=True, kw_only=True)
class KMeans:
    """How to cluster.

    ``start`` is ``"kmeans++"`` (Arthur and Vassilvitskii), ``"farthest"`` (farthest-first, from
    the point farthest from the mean), ``"split"`` (the cluster of largest distortion is split,
    one at a time) or ``"binary"`` (all but the tightest are split at once). Only the first uses
    chance, and it keeps the best of ``restarts``. Iteration stops when the distortion falls by
    less than ``tolerance`` of itself. ``passes`` limits the iterations over data larger than
    ``sample`` points.
    """

    start: Start = "kmeans++"
    distortion: Distortion = Euclidean()  # noqa: RUF009
    iterations: int = 30
    passes: int = 10
    tolerance: float = 1e-4
    restarts: int = 1
    sample: int = 100_000
    seed: int = 0


@dataclass(frozen=True)
class Clusters:
    """Centres [K, D], ragged by group, with each cluster's size, variances and summed distortion.

    A group with fewer distinct points than centres has clusters of size 0. Those of a group with
    no points at all sit at the mean of the other groups' points.
    """

    centres: Array
    offsets: Array
    counts: Array
    variances: Array
    distortions: Array
    distortion: Distortion

    def codebook(self, group: int = 0) -> Codebook:
        """The vector quantiser of one group."""
        return Codebook(self.centres[slice(*self.offsets[group : group + 2])], self.distortion)

    def assign(self, points: Points) -> Array:
        """The row [N] of ``centres`` nearest to each point within its group; -1 if left out."""
        rows = np.full(len(points.values), -1)
        for group, members in _members(points):
            rows[members] = self.offsets[group] + self.codebook(group).quantise(
                points.values[members]
            )
        return rows


def kmeans(
    engine: Any,
    items: Sequence[Any],
    read: Callable[[Any, Any], Points],
    shared: Any = None,
    *,
    sizes: ArrayLike,
    settings: KMeans = KMeans(),
) -> Clusters:
    """Cluster the points ``read(item, shared)`` of all items into ``sizes[group]`` clusters."""

    def gather(function: Callable[[Points, Any], Any], argument: Any) -> Any:
        task = (function, argument, read, shared)
        return engine.map_reduce(_on_item, items, task, name="k-means")

    return _cluster(gather, sizes, settings)


def kmeans_in_memory(
    points: Points,
    *,
    sizes: ArrayLike,
    settings: KMeans = KMeans(),
) -> Clusters:
    """The same, for points that are already at hand."""
    return _cluster(lambda function, argument: function(points, argument), sizes, settings)


def _on_item(item: Any, task: tuple[Any, ...]) -> Any:
    function, argument, read, shared = task
    return function(read(item, shared), argument)


def _cluster(gather: Callable[..., Any], sizes: ArrayLike, settings: KMeans) -> Clusters:
    counts = np.atleast_1d(np.asarray(sizes, np.int64))
    offsets = offsets_of(counts)
    quotas = counts * max(settings.sample // max(offsets[-1], 1), _LEAST_SAMPLE_PER_CENTRE)
    sample = gather(draw_sample, (quotas, settings.seed))
    if not len(sample.values):
        raise InputError("there are no points to cluster", remedy="Give more data.")
    points = Points(sample.values.astype(np.float64), sample.groups)
    centres = np.tile(points.values.mean(axis=0), (offsets[-1], 1))
    for group, members in _members(points):
        found = _cluster_group(points.values[members], counts[group], group, settings)
        centres[offsets[group] : offsets[group + 1]] = found
    previous = np.inf
    for _ in range(max(settings.passes, 1)):
        argument = (centres, offsets, settings.distortion)
        if sample.complete or not settings.passes:
            sums = _sum_clusters(points, argument)
        else:
            sums = gather(_sum_clusters, argument)
        occupied = np.maximum(sums.counts, 1)[:, None]
        shifts = sums.deviations / occupied
        centres = centres + shifts
        total = sums.distortions.sum()
        if sample.complete or previous - total <= settings.tolerance * total:
            break
        previous = total
    variances = np.maximum(sums.squares / occupied - shifts**2, 0)
    return Clusters(centres, offsets, sums.counts, variances, sums.distortions, settings.distortion)


def _members(points: Points) -> Iterator[tuple[int, Array]]:
    """Each group that has points, with their indices."""
    groups = np.zeros(len(points.values), int) if points.groups is None else points.groups
    order = np.argsort(groups, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        if len(members) and groups[members[0]] >= 0:
            yield int(groups[members[0]]), members


@dataclass(frozen=True)
class Sample:
    """The points of each group that drew the lowest lots. Samples add."""

    values: Array
    groups: Array
    lots: Array
    quotas: Array
    complete: bool

    def __add__(self, other: "Sample") -> "Sample":
        values = np.concatenate([self.values, other.values])
        groups = np.concatenate([self.groups, other.groups])
        lots = np.concatenate([self.lots, other.lots])
        return Sample(values, groups, lots, self.quotas, self.complete and other.complete).cut()

    def cut(self) -> "Sample":
        """Keep at most each group's quota, in the order of the data."""
        kept = np.zeros(len(self.lots), bool)
        complete = self.complete
        for group, members in _members(Points(self.values, self.groups)):
            quota = self.quotas[group]
            if len(members) > quota:
                members = members[np.argpartition(self.lots[members], quota)[:quota]]
                complete = complete and not quota
            kept[members] = True
        return Sample(self.values[kept], self.groups[kept], self.lots[kept], self.quotas, complete)


def draw_sample(points: Points, request: tuple[Array, int]) -> Sample:
    """A sample of at most ``quotas[group]`` points, for ``request = (quotas, seed)``."""
    quotas, seed = request
    values = points.values
    groups = np.zeros(len(values), int) if points.groups is None else points.groups
    generator = np.random.default_rng([seed, len(values), zlib.crc32(values[:1024].tobytes())])
    return Sample(values, groups, generator.random(len(values)), quotas, True).cut()


@dataclass(frozen=True)
class _Sums(Additive):
    counts: Array
    deviations: Array
    squares: Array
    distortions: Array


def _sum_clusters(points: Points, argument: tuple[Array, Array, Distortion]) -> _Sums:
    centres, offsets, distortion = argument
    size = len(centres)
    sums = _Sums(np.zeros(size), np.zeros_like(centres), np.zeros_like(centres), np.zeros(size))
    for group, members in _members(points):
        rows = slice(offsets[group], offsets[group + 1])
        if size := rows.stop - rows.start:
            values = points.values[members]
            owners, distortions = nearest(values, centres[rows], distortion)
            deviations = values - centres[rows][owners]
            sums.counts[rows] = np.bincount(owners, minlength=size)
            sums.deviations[rows] = _sum_by(owners, deviations, size)
            sums.squares[rows] = _sum_by(owners, deviations**2, size)
            sums.distortions[rows] = np.bincount(owners, distortions, size)
    return sums


def _sum_by(owners: Array, values: Array, size: int) -> Array:
    n = len(owners)
    return csc_array((np.ones(n), owners, np.arange(n + 1)), shape=(size, n)) @ values


def _cluster_group(values: Array, size: int, group: int, settings: KMeans) -> Array:
    if settings.start in ("split", "binary"):
        return _grow_by_splitting(values, size, settings)
    if settings.start == "farthest":
        return _lloyd(values, _spread(values, size, settings.distortion, None), settings)[0]
    generator = np.random.default_rng([settings.seed, group])
    runs = (
        _lloyd(values, _spread(values, size, settings.distortion, generator), settings)
        for _ in range(settings.restarts)
    )
    return min(runs, key=lambda run: run[2].sum())[0]


def _spread(
    values: Array, size: int, distortion: Distortion, generator: np.random.Generator | None
) -> Array:
    """Points far from each other: the farthest each time, or the best of a few drawn by chance."""
    if generator is None:
        chosen = [int(distortion.between(values, values.mean(axis=0)[None]).argmax())]
    else:
        chosen = [int(generator.integers(len(values)))]
    least = distortion.between(values, values[chosen])[:, 0].clip(0)
    while len(chosen) < size:
        if generator is None:
            candidates = least.argmax(axis=0, keepdims=True)
        else:
            cumulative = least.cumsum()
            draws = generator.random(2 + int(np.log(size))) * cumulative[-1]
            candidates = cumulative.searchsorted(draws)
        after = distortion.between(values, values[candidates]).clip(0, least[:, None])
        best = after.sum(axis=0).argmin()
        chosen.append(int(candidates[best]))
        least = after[:, best]
    return values[chosen]


def _grow_by_splitting(values: Array, size: int, settings: KMeans) -> Array:
    centres, owners, distortions = _lloyd(values, values[:1], settings)
    while len(centres) < size:
        totals = np.bincount(owners, distortions, len(centres))
        wide = 1 if settings.start == "split" else np.sum(totals >= totals.mean() / 2)
        wanted = min(wide, size - len(centres))
        worst = np.argsort(-totals, kind="stable")[:wanted]
        # A typical member starts the new cluster: the farthest one would often stay alone.
        order = np.lexsort((distortions, owners))
        bounds = owners[order].searchsorted(np.arange(len(centres) + 1))
        typical = order[((bounds[worst] + bounds[worst + 1]) // 2).clip(max=len(order) - 1)]
        centres, owners, distortions = _lloyd(
            values, np.concatenate([centres, values[typical]]), settings
        )
    return centres


def _lloyd(values: Array, centres: Array, settings: KMeans) -> tuple[Array, Array, Array]:
    """Refined centres, with each point's owner and distortion."""
    owners, distortions = nearest(values, centres, settings.distortion)
    for _ in range(settings.iterations):
        counts = np.bincount(owners, minlength=len(centres))
        centres = _sum_by(owners, values, len(centres)) / np.maximum(counts, 1)[:, None]
        if len(empty := np.flatnonzero(counts == 0)):
            centres[empty] = values[np.resize(np.argsort(-distortions, kind="stable"), len(empty))]
        previous = distortions.sum()
        owners, distortions = nearest(values, centres, settings.distortion)
        if previous - distortions.sum() <= settings.tolerance * previous:
            break
    return centres, owners, distortions
