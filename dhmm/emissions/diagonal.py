"""Mixtures of Gaussians with diagonal covariance; each emission has its own number of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from dhmm.arrays import Array, offsets_of, owners_of, take_rows
from dhmm.emissions.family import LOG_ZERO, Emissions, LinearForm, MixtureStatistics, Update
from dhmm.persistence import persistent

_WEIGHT_FLOOR = 1e-5
_SPLIT_DEVIATIONS = 0.2


@persistent("diagonal-mixtures")
@dataclass(frozen=True, eq=False)
class DiagonalMixtures(Emissions):
    """The terms are ``[z, z², 1]`` with ``z = (frame - centre) / spread``.

    ``centre`` and ``spread`` are the data's overall mean and deviation. They keep float32 sums
    from cancelling, and give the variance floor its unit.
    """

    offsets: Array
    weights: Array
    means: Array
    variances: Array
    centre: Array
    spread: Array

    DIMENSIONS: ClassVar = {
        "weights": ("component",),
        "means": ("component", "feature"),
        "variances": ("component", "feature"),
        "centre": ("feature",),
        "spread": ("feature",),
    }

    @classmethod
    def flat(cls, n_emissions: int, mean: Array, variance: Array) -> Self:
        """One Gaussian an emission, all alike. A constant feature gets a variance of 1."""
        variance = np.where(variance > 1e-12 * mean**2 + 1e-30, variance, 1.0)
        means, variances = np.tile(mean, (n_emissions, 1)), np.tile(variance, (n_emissions, 1))
        offsets = np.arange(n_emissions + 1)
        return cls(offsets, np.ones(n_emissions), means, variances, mean, np.sqrt(variance))

    def terms(self, frames: Array) -> Array:
        z = (frames - self.centre) / self.spread
        return np.hstack([z, z * z, np.ones((len(z), 1))])

    def coefficients(self) -> Array:
        return self._coefficients

    @cached_property
    def _coefficients(self) -> Array:
        means = (self.means - self.centre) / self.spread
        precisions = self.spread**2 / self.variances
        with np.errstate(divide="ignore"):
            constants = np.maximum(np.log(self.weights), LOG_ZERO)
        constants -= 0.5 * (np.log(2 * np.pi * self.variances) + means**2 * precisions).sum(axis=1)
        return np.hstack([means * precisions, -0.5 * precisions, constants[:, None]])

    def inputs(self, frames: Array) -> Array:
        return np.ascontiguousarray(frames, np.float32)

    @cached_property
    def linear_form(self) -> LinearForm:
        coefficients = self.coefficients().astype(np.float32)
        centre, scale = self.centre.astype(np.float32), (1 / self.spread).astype(np.float32)
        return LinearForm(coefficients, self.offsets.astype(np.int64), centre, scale, True, False)

    def update(
        self,
        statistics: MixtureStatistics,
        *,
        variance_floor: float = 0.01,
        variance_smoothing: float = 0.0,
        min_occupancy: float = 3.0,
        **_: Any,
    ) -> Update[Self]:
        """Re-estimate the mixtures; a component with too few frames keeps its parameters.

        ``variance_floor`` is a share of the overall variance. ``variance_smoothing`` draws each
        variance towards the mean variance of all components, with the weight of so many frames.
        """
        width, occupancy = len(self.centre), statistics.occupancy
        fed = occupancy >= max(min_occupancy, 1e-10)
        count = np.where(fed, occupancy, 1.0)[:, None]
        means = statistics.sums[:, :width] / count
        scatter = np.maximum(statistics.sums[:, width:-1] - count * means**2, 0.0)
        typical = scatter[fed].sum(axis=0) / max(occupancy[fed].sum(), 1e-10)
        variances = (scatter + variance_smoothing * typical) / (count + variance_smoothing)
        floored = fed & (variances < variance_floor).any(axis=1)
        variances = np.maximum(variances, variance_floor) * self.spread**2
        new = replace(
            self,
            weights=updated_weights(self.weights, self.offsets, occupancy),
            means=np.where(fed[:, None], self.centre + means * self.spread, self.means),
            variances=np.where(fed[:, None], variances, self.variances),
        )
        return Update(new, new.gain_over(self, statistics), int(floored.sum()), int((~fed).sum()))

    def sample(self, emissions: Array, random: np.random.Generator) -> Array:
        chosen = sample_components(self.weights, self.offsets, emissions, random)
        return random.normal(self.means[chosen], np.sqrt(self.variances[chosen]))

    def take(self, emissions: Array) -> Self:
        """These emissions, in this order."""
        return self._of_components(*take_rows(self.offsets, emissions))

    def split(self, sizes: Array) -> Self:
        """Split the heaviest components until each emission has at least ``sizes`` of them."""
        result = self
        while (wanted := np.maximum(sizes - np.diff(result.offsets), 0)).any():
            owner = owners_of(result.offsets)
            rank = np.empty_like(owner)
            rank[np.lexsort((-result.weights, owner))] = np.arange(len(owner))
            result = result._halve(rank - result.offsets[owner] < wanted[owner])
        return result

    def _halve(self, chosen: Array) -> Self:
        copies = 1 + chosen
        first = offsets_of(copies)
        new = self._of_components(owners_of(first), first[self.offsets])
        signs = np.random.default_rng(len(chosen)).choice([-1, 1], self.means[chosen].shape)
        step = _SPLIT_DEVIATIONS * np.sqrt(self.variances[chosen]) * signs
        for side, direction in enumerate((1, -1)):
            new.means[first[:-1][chosen] + side] += direction * step
            new.weights[first[:-1][chosen] + side] /= 2
        return new

    def _of_components(self, components: Array, offsets: Array) -> Self:
        return replace(
            self,
            offsets=offsets,
            weights=self.weights[components],
            means=self.means[components],
            variances=self.variances[components],
        )


def updated_weights(weights: Array, offsets: Array, occupancy: Array) -> Array:
    """Mixture weights in proportion to occupancy; an emission with no frames keeps its own."""
    starts, owner = offsets[:-1], owners_of(offsets)
    totals = np.add.reduceat(occupancy, starts)[owner]
    shares = np.where(totals > 1e-10, occupancy / np.maximum(totals, 1e-10), weights)
    shares = np.maximum(shares, _WEIGHT_FLOOR)
    return shares / np.add.reduceat(shares, starts)[owner]


def sample_components(
    weights: Array, offsets: Array, emissions: Array, random: np.random.Generator
) -> Array:
    """A component of each of the given emissions, drawn by weight."""
    edges = np.concatenate([[0.0], np.cumsum(weights)])
    first, last = offsets[emissions], offsets[emissions + 1]
    drawn = np.searchsorted(edges, random.uniform(edges[first], edges[last]), side="right") - 1
    return np.clip(drawn, first, last - 1)
