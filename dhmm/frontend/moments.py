"""The means and variances by which frames are normalised."""

from dataclasses import dataclass
from typing import Self

import msgspec
import numpy as np

from dhmm.arrays import Array
from dhmm.persistence import persistent
from dhmm.statistics import Additive


@persistent("normalisation_prior")
class Prior(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A mean and a variance that join each speaker's own. ``normalisation_prior`` learns them.

    The mean of one short word says more about the word than about the voice, so a speaker with
    little speech is normalised mostly by the prior.

    Parameters
    ----------
    frames
        They count as so many frames.
    mean, variance
        A number for each static value of a frame.
    """

    frames: float
    mean: tuple[float, ...]
    variance: tuple[float, ...]


@dataclass(frozen=True)
class Moments(Additive):
    """For groups of frames: counts [N, 1], and sums of values and of their squares [N, D]."""

    counts: Array
    sums: Array
    squares: Array

    @classmethod
    def of_prior(cls, prior: Prior) -> Self:
        mean, variance = np.array([prior.mean]), np.array([prior.variance])
        counts = np.full((1, 1), prior.frames)
        return cls(counts, counts * mean, counts * (variance + mean**2))

    def as_prior(self, frames: float) -> Prior:
        """The first group, with the weight of so many frames."""
        return Prior(frames, tuple(self.mean[0].tolist()), tuple(self.variance[0].tolist()))

    def pooled(self, groups: Array) -> Self:
        """The moments of each of the larger groups, numbered from zero, that these fall into."""
        parts = np.hstack([self.counts, self.sums, self.squares])
        totals = np.zeros((groups.max(initial=0) + 1, parts.shape[1]))
        np.add.at(totals, groups, parts)
        return type(self)(*np.split(totals, [1, 1 + self.sums.shape[1]], axis=1))

    @property
    def mean(self) -> Array:
        return self.sums / np.maximum(self.counts, 1e-9)

    @property
    def variance(self) -> Array:
        squared_mean = self.mean**2
        variance = self.squares / np.maximum(self.counts, 1e-9) - squared_mean
        return np.maximum(variance, 1e-12 * squared_mean + 1e-20)
