"""Counts: each value of a frame is Poisson, independently of the others."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.family import Emissions, Evaluation, MixtureStatistics, Update, floored_log
from dhmm.persistence import persistent


@persistent("poisson")
@dataclass(frozen=True, eq=False)
class Poisson(Emissions):
    """One component an emission. The terms are the counts and 1."""

    offsets: Array
    rates: Array

    DIMENSIONS: ClassVar = {"rates": ("component", "feature")}

    def terms(self, frames: Array) -> Array:
        return np.hstack([frames, np.ones((len(frames), 1))])

    def coefficients(self) -> Array:
        return self._coefficients

    @cached_property
    def _coefficients(self) -> Array:
        return np.hstack([floored_log(self.rates), -self.rates.sum(axis=1, keepdims=True)])

    def log_base(self, frames: Array) -> Array:
        from scipy.special import gammaln

        return -np.nansum(gammaln(frames + 1.0), axis=1)

    def evaluate(self, frames: Array) -> Evaluation:
        terms = self.terms(frames)
        missing = np.isnan(terms[:, :-1])
        if not missing.any():
            return Evaluation(terms @ self._coefficients.T, lambda shares: shares.T @ terms)
        terms = np.nan_to_num(terms)

        def sums(shares: Array) -> Array:
            total = shares.T @ terms
            total[:, :-1] += (shares.T @ missing) * self.rates
            return total

        return Evaluation(terms @ self._coefficients.T + missing @ self.rates.T, sums)

    def update(
        self,
        statistics: MixtureStatistics,
        *,
        rate_floor: float = 1e-12,
        prior_total: Array | float = 0.0,
        prior_count: Array | float = 0.0,
        min_occupancy: float = 1e-10,
        **_: Any,
    ) -> Update[Self]:
        """Mean counts, drawn towards ``prior_total / prior_count``.

        The prior is ``prior_count`` frames against all the frames, whichever emission has them.
        """
        occupancy = statistics.occupancy[:, None]
        fed = occupancy >= max(min_occupancy, 1e-10)
        frames = max(occupancy.sum(), 1e-10)
        means = statistics.sums[:, :-1] / np.where(fed, occupancy, 1)
        rates = (prior_total + frames * means) / (prior_count + frames)
        floored = (fed & (rates < rate_floor)).any(axis=1)
        new = replace(self, rates=np.where(fed, np.maximum(rates, rate_floor), self.rates))
        return Update(new, new.gain_over(self, statistics), int(floored.sum()), int((~fed).sum()))

    def sample(self, emissions: Array, random: np.random.Generator) -> Array:
        return random.poisson(self.rates[emissions])
