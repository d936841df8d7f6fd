"""Duration distributions of states, phones or words: count, add, fit."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.persistence import persistent

DurationKind: TypeAlias = Literal["gamma", "gaussian", "histogram"]

_LEAST_VARIANCE = 0.1  # About that of rounding to whole frames.
_FLOOR = 1e-6  # The share of a geometric distribution, which leaves no duration impossible.


@dataclass(frozen=True)
class DurationStatistics:
    """``counts[unit, d - 1]``: how often each unit lasted ``d`` frames. Any two widths add."""

    counts: Array

    @classmethod
    def of(cls, units: ArrayLike, frames: ArrayLike, n_units: int) -> Self:
        """Count segments, given the unit and the length of each. Empty ones are left out."""
        units, frames = np.asarray(units, np.int64), np.asarray(frames, np.int64)
        counts = np.zeros((n_units, frames.max(initial=1)))
        np.add.at(counts, (units[frames > 0], frames[frames > 0] - 1), 1.0)
        return cls(counts)

    def __add__(self, other: Self) -> Self:
        narrow, wide = sorted([self.counts, other.counts], key=lambda counts: counts.shape[1])
        total = wide.copy()
        total[:, : narrow.shape[1]] += narrow
        return type(self)(total)


@persistent("durations")
@dataclass(frozen=True)
class Durations:
    """A distribution over 1, 2, 3… frames for each unit: a table, then a geometric tail.

    ``table[unit, d - 1]`` is the log-probability of ``d`` frames. From ``lengths[unit]`` frames
    on, each further frame adds ``tail[unit]``, so a search needs that many hypotheses a unit and
    no duration is too long. ``mean`` and ``deviation`` describe the durations that were counted,
    and ``limits`` [units, 2] are the shortest and the longest usual ones.
    """

    kind: str
    table: Array
    lengths: Array
    tail: Array
    mean: Array
    deviation: Array
    limits: Array

    DIMENSIONS: ClassVar = {
        "table": ("unit", "duration"),
        "limits": ("unit", "limit"),
        **dict.fromkeys(("lengths", "tail", "mean", "deviation"), ("unit",)),
    }

    @classmethod
    def fit(
        cls,
        statistics: DurationStatistics,
        *,
        kind: DurationKind = "gamma",
        smoothing: float = 3.0,
        deviations: tuple[float, float] = (3.0, 3.0),
        longest: int = 200,
    ) -> Self:
        """Fit each unit's distribution. A unit that was never seen gets the average one.

        ``smoothing`` is a number of imagined segments. They draw a unit's relative spread towards
        that of all units, and a histogram towards the gamma distribution. The limits lie
        ``deviations`` below and above the mean, and a Gaussian is cut off there. The geometric
        tail starts at ``longest`` frames at the latest.
        """
        if kind not in get_args(DurationKind):
            kinds = ", ".join(get_args(DurationKind))
            raise InputError(
                f"{kind!r} is not a kind of duration distribution", remedy=f"Choose from {kinds}."
            )
        counts = statistics.counts
        if not counts.sum() > 0:
            raise InputError("there are no segments to learn durations from")
        mean, deviation, shape = _moments(counts, smoothing)
        low = np.clip(np.ceil(mean - deviations[0] * deviation), 1, np.floor(mean))
        high = np.maximum(np.floor(mean + deviations[1] * deviation), np.ceil(mean))
        reach = max(counts.shape[1], (mean + 12 * deviation).max(), high.max()) + 2
        frames = np.arange(1.0, reach + 1)
        if kind == "gaussian":
            inside = (frames >= low[:, None]) & (frames <= high[:, None])
            distance = (frames - mean[:, None]) / deviation[:, None]
            mass = _normalised(np.where(inside, -0.5 * distance**2, -np.inf))
        else:
            mass = _normalised(np.outer(shape - 1, np.log(frames)) - np.outer(shape / mean, frames))
        if kind == "histogram":
            mass *= max(smoothing, 1e-9)
            mass[:, : counts.shape[1]] += counts
            mass /= mass.sum(axis=1, keepdims=True)
        table, lengths, tail = _with_tails(mass, mean, longest)
        limits = np.column_stack([low, high]).astype(np.int64)
        return cls(kind, table, lengths, tail, mean, deviation, limits)

    @classmethod
    def exactly(cls, shares: Array) -> Self:
        """These probabilities [unit, frames - 1]. Longer durations are impossible."""
        fitted = cls.fit(DurationStatistics(shares), kind="histogram", smoothing=0.0)
        with np.errstate(divide="ignore"):
            table = np.log(np.pad(shares, ((0, 0), (0, 1))))
        lengths, tail = np.full(len(table), table.shape[1]), np.full(len(table), -1.0)
        return replace(fitted, table=table, lengths=lengths, tail=tail)

    @property
    def n_units(self) -> int:
        return len(self.table)

    def log_probability(self, units: ArrayLike, frames: ArrayLike) -> Array:
        """Of ``units`` lasting ``frames``, which broadcast. Less than one frame counts as one."""
        units, frames = np.asarray(units), np.maximum(frames, 1)
        tabled = np.minimum(frames, self.lengths[units])
        return self.table[units, tabled - 1] + (frames - tabled) * self.tail[units]

    def log_survival(self) -> Array:
        """Like ``table``, the log-probability of lasting ``d`` frames or more."""
        mass = self.table.copy()
        mass[:, -1] -= np.log(-np.expm1(self.tail))
        return np.logaddexp.accumulate(mass[:, ::-1], axis=1)[:, ::-1].copy()

    def sample(self, unit: int, random: np.random.Generator) -> int:
        """Draw a duration in frames."""
        length = int(self.lengths[unit])
        below = np.cumsum(np.exp(self.table[unit, : length - 1]))
        frames = int(np.searchsorted(below, random.random())) + 1
        if frames == length:
            frames += int(random.geometric(-np.expm1(self.tail[unit]))) - 1
        return frames


def _moments(counts: Array, smoothing: float) -> tuple[Array, Array, Array]:
    """Each unit's mean, standard deviation and most likely gamma shape."""
    frames = np.arange(1.0, counts.shape[1] + 1)
    seen = counts.sum(axis=1)
    shares = np.where(seen[:, None] > 0, counts, counts.sum(axis=0))
    shares = shares / shares.sum(axis=1, keepdims=True)
    mean = np.maximum(shares @ frames, 1.0)

    def smoothed(spread: Array) -> Array:
        pooled = np.average(spread, weights=seen)
        return spread + (pooled - spread) * smoothing / np.maximum(seen + smoothing, 1e-9)

    least = _LEAST_VARIANCE / mean**2
    relative_variance = np.maximum(smoothed(shares @ frames**2 / mean**2 - 1), least)
    gap = np.maximum(smoothed(np.log(mean) - shares @ np.log(frames)), least / 2)
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)  # Minka's approximation.
    return mean, mean * np.sqrt(relative_variance), shape


def _normalised(log_mass: Array) -> Array:
    mass = np.exp(log_mass - log_mass.max(axis=1, keepdims=True))
    return mass / mass.sum(axis=1, keepdims=True)


def _with_tails(mass: Array, mean: Array, longest: int) -> tuple[Array, Array, Array]:
    """Replace each row's last thousandth by a geometric tail of the same mass and mean."""
    frames = np.arange(1, mass.shape[1] + 1)
    stay = mean / (mean + 1)
    floor = (1 - stay[:, None]) * stay[:, None] ** (frames - 1)
    floor[:, -1] /= 1 - stay
    mass = (1 - _FLOOR) * mass + _FLOOR * np.maximum(floor, 1e-200)
    survival = np.cumsum(mass[:, ::-1], axis=1)[:, ::-1]
    lengths = np.minimum((survival > 1e-3).sum(axis=1) + 1, min(longest, mass.shape[1]))
    past = frames - lengths[:, None]
    tail_mass = survival[np.arange(len(mass)), lengths - 1]
    excess = np.maximum((mass * np.maximum(past, 0)).sum(axis=1) / tail_mass, 0.1)
    tail = np.log(excess / (1 + excess))
    geometric = np.log(tail_mass / (1 + excess))[:, None] + past * tail[:, None]
    table = np.where(past < 0, np.log(mass), geometric)[:, : lengths.max()]
    return np.ascontiguousarray(table), lengths.astype(np.int64), tail
