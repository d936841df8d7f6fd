"""Mixtures of Gaussian autoregressive densities, after Juang and Rabiner (1985)."""

from collections.abc import Container
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from dhmm.arrays import Array, owners_of
from dhmm.emissions.family import Emissions, Evaluation, MixtureStatistics, Update, floored_log
from dhmm.emissions.weights import WEIGHT_FLOOR, sample_components, updated_weights
from dhmm.frontend.prediction import gain_normalise, levinson, residual_weights
from dhmm.persistence import persistent


@persistent("autoregressive-mixtures")
@dataclass(frozen=True, eq=False)
class AutoregressiveMixtures(Emissions):
    """A component is an all-pole filter, one of ``polynomials`` ``[1, a1 … ap]``.

    A frame begins with its gain-normalised lags 0 to p, which with 1 are the terms; any further
    values are ignored. With ``residual`` the energy that a filter leaves (1 at best) and K the
    ``effective_length`` in samples, the log-density is ``-K / 2 * (log 2π + residual)``.

    Components are summed by weight (GAM), or with ``nearest`` only the best one counts, at a
    weight of one over their number (PGAM).
    """

    offsets: Array
    weights: Array
    polynomials: Array
    effective_length: float
    nearest: bool = False

    DIMENSIONS: ClassVar = {"weights": ("component",), "polynomials": ("component", "lag")}

    @classmethod
    def from_lags(
        cls,
        offsets: Array,
        weights: Array,
        lags: Array,
        *,
        effective_length: float,
        nearest: bool = False,
    ) -> Self:
        """The filters that best predict mean lags [component, p + 1], such as k-means finds."""
        return cls(offsets, weights, levinson(lags)[0], float(effective_length), nearest)

    @property
    def order(self) -> int:
        return self.polynomials.shape[1] - 1

    @property
    def partitioned(self) -> bool:
        return self.nearest

    def terms(self, frames: Array) -> Array:
        return np.hstack([frames[:, : self.order + 1], np.ones((len(frames), 1))])

    def coefficients(self) -> Array:
        return self._coefficients

    @cached_property
    def _coefficients(self) -> Array:
        half = self.effective_length / 2
        constants = floored_log(self._effective_weights) - half * np.log(2 * np.pi)
        return np.hstack([-half * residual_weights(self.polynomials), constants[:, None]])

    @cached_property
    def _effective_weights(self) -> Array:
        return 1 / np.diff(self.offsets)[owners_of(self.offsets)] if self.nearest else self.weights

    def evaluate(self, frames: Array) -> Evaluation:
        evaluation = super().evaluate(frames)
        if not self.nearest:  # A missing frame has probability 1 in each state, not each component.
            missing = np.isnan(frames[:, : self.order + 1]).any(axis=1)
            evaluation.scores[missing] = floored_log(self.weights)
        return evaluation

    def update(
        self,
        statistics: MixtureStatistics,
        *,
        min_occupancy: float = 1.0,
        weight_floor: float = WEIGHT_FLOOR,
        keep: Container[str] = (),
        **_: Any,
    ) -> Update[Self]:
        """Solve for each filter from its summed lags, which always gives a stable one.

        ``keep`` names what stays as it is: ``"weights"``, ``"polynomials"``.
        """
        fed = statistics.occupancy >= max(min_occupancy, 1e-10)
        changed = fed[:, None] & ("polynomials" not in keep)
        weights = self._effective_weights
        if not self.nearest and "weights" not in keep:
            weights = updated_weights(weights, self.offsets, statistics.occupancy, weight_floor)
        polynomials = np.where(changed, levinson(statistics.sums[:, :-1])[0], self.polynomials)
        new = replace(self, weights=weights, polynomials=polynomials)
        return Update(new, new.gain_over(self, statistics), 0, int((~fed).sum()))

    def sample(self, emissions: Array, random: np.random.Generator) -> Array:
        """The lags [frame, p + 1] of periodic waveforms of the effective length.

        The ends of a waveform that is cut off would bias its lags towards a flatter spectrum.
        """
        length = max(round(self.effective_length), 2 * self.order + 2)
        chosen = sample_components(self._effective_weights, self.offsets, emissions, random)
        spectra = 1 / np.maximum(np.abs(np.fft.rfft(self.polynomials, length)) ** 2, 1e-12)
        lags = []
        for part in np.array_split(chosen, 1 + len(chosen) // 4096):
            noise = np.abs(np.fft.rfft(random.standard_normal((len(part), length)))) ** 2
            lags.append(np.fft.irfft(noise * spectra[part], length)[:, : self.order + 1].copy())
        return gain_normalise(np.concatenate(lags))
