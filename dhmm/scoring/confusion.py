"""Confusion matrices, and the measures of a classifier, each with a 95 % interval."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dhmm.arrays import Array

_NORMAL_QUANTILE = 1.959963984540054


class Estimate(NamedTuple):
    """A measure, the ends of its 95 % interval, and the number of cases behind it.

    What too few cases leave undefined is None.
    """

    value: float | None
    low: float | None
    high: float | None
    cases: int


def proportion(successes: int, trials: int) -> Estimate:
    """A share, with Wilson's score interval."""
    if not trials:
        return Estimate(None, None, None, 0)
    share, prior = float(successes / trials), _NORMAL_QUANTILE**2 / float(trials)
    middle = (share + prior / 2) / (1 + prior)
    reach = (prior * share * (1 - share) + prior**2 / 4) ** 0.5 / (1 + prior)
    low, high = min(share, max(0.0, middle - reach)), max(share, min(1.0, middle + reach))
    return Estimate(share, low, high, int(trials))


def average(values: ArrayLike) -> Estimate:
    """A mean, with Student's interval."""
    from scipy.special import stdtrit

    sample = np.asarray(values, np.float64)
    n = len(sample)
    if n < 2:
        return Estimate(float(sample[0]) if n else None, None, None, n)
    mean, reach = float(sample.mean()), float(stdtrit(n - 1, 0.975) * sample.std(ddof=1) / n**0.5)
    return Estimate(mean, mean - reach, mean + reach, n)


@dataclass(frozen=True, eq=False)
class Confusion:
    """A confusion matrix.

    Attributes
    ----------
    labels : tuple of str
        The words or the phones.
    counts : array of shape (n_labels, n_labels)
        ``counts[i, j]`` cases of ``labels[i]`` were taken for ``labels[j]``.
    missed : array of shape (n_labels,)
        How often each label was rejected or deleted.
    inserted : array of shape (n_labels,)
        How often each was found where there was nothing.
    """

    labels: tuple[str, ...]
    counts: Array
    missed: Array
    inserted: Array

    @classmethod
    def of_pairs(
        cls, pairs: Iterable[tuple[str | None, str | None]], labels: Sequence[str] | None = None
    ) -> Self:
        """From pairs of what was said and what was found, where None is nothing."""
        pairs = list(pairs)
        if labels is None:
            labels = sorted({label for pair in pairs for label in pair if label is not None})
        index: dict[str | None, int] = {label: i for i, label in enumerate(labels)}
        index[None] = -1
        counts = np.zeros((len(labels) + 1, len(labels) + 1), np.int64)
        for said, found in pairs:
            counts[index[said], index[found]] += 1
        return cls(tuple(labels), counts[:-1, :-1], counts[:-1, -1], counts[-1, :-1])

    @property
    def totals(self) -> Array:
        """How often each label was said."""
        return self.counts.sum(axis=1) + self.missed

    def accuracy(self) -> Estimate:
        """The share of all that was said which was found rightly."""
        return proportion(np.trace(self.counts), self.totals.sum())

    def hit_rates(self) -> dict[str, Estimate]:
        """For each label, the share of its cases that were found rightly."""
        return dict(
            zip(self.labels, map(proportion, self.counts.diagonal(), self.totals), strict=True)
        )

    def false_alarm_rates(self) -> dict[str, Estimate]:
        """For each label, the share of the other labels' cases that were taken for it."""
        alarms = self.counts.sum(axis=0) - self.counts.diagonal()
        others = self.totals.sum() - self.totals
        return dict(zip(self.labels, map(proportion, alarms, others), strict=True))


def margin(said: str, log_likelihoods: Mapping[str, float]) -> float | None:
    """The log10 ratio of the likelihood of what was said to that of its best rival."""
    rivals = [value for label, value in log_likelihoods.items() if label != said]
    if not rivals or said not in log_likelihoods:
        return None
    ratio = float((log_likelihoods[said] - max(rivals)) / np.log(10))
    return ratio if np.isfinite(ratio) else None


def confidence_ratio(margins: Iterable[float | None]) -> Estimate:
    """Ingale's measure: the mean margin by which the right answers won."""
    return average([value for value in margins if value is not None and value >= 0])


def error_ratio(margins: Iterable[float | None]) -> Estimate:
    """Ingale's measure: the mean margin by which the wrong answers won."""
    return average([-value for value in margins if value is not None and value < 0])
