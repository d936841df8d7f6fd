"""Mixtures of Gaussians with diagonal covariance; each emission has its own number of them."""

from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from dhmm.arrays import Array, offsets_of, owners_of
from dhmm.emissions.family import (
    Emissions,
    Evaluation,
    MixtureStatistics,
    Update,
    floored_log,
)
from dhmm.emissions.gaussian import (
    CANCELLING,
    NO_PRIOR,
    RESOLUTION,
    GaussianPrior,
    kernel_arguments,
    updated_means,
)
from dhmm.emissions.scorer import GaussianScorer
from dhmm.emissions.weights import WEIGHT_FLOOR, sample_components, updated_weights
from dhmm.kernels.mixtures.linear_form import LinearForm
from dhmm.persistence import persistent

_SPLIT_DEVIATIONS = 0.2
_BLOCK_VALUES = 1 << 15  # Temporary arrays of this size stay in the processor's cache.


@persistent("diagonal-mixtures")
@dataclass(frozen=True, eq=False)
class DiagonalMixtures(Emissions):
    """The terms are ``[z, z², 1]`` with ``z = (frame - centre) / spread``.

    ``centre`` and ``spread`` are the data's overall mean and deviation. They keep float32 sums
    from cancelling, and give the variance floor its unit. A ``spherical`` component has the same
    variance in every feature.
    """

    offsets: Array
    weights: Array
    means: Array
    variances: Array
    centre: Array
    spread: Array
    spherical: bool = False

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
        from dhmm.kernels.dense.terms import diagonal_terms

        terms = np.empty((len(frames), 2 * len(self.centre) + 1))
        diagonal_terms(*kernel_arguments(frames, self.centre, self.spread), terms)
        return terms

    def coefficients(self) -> Array:
        return self._coefficients

    @cached_property
    def _coefficients(self) -> Array:
        means, variances = self._standardised
        constants = floored_log(self.weights) + self._constants.sum(axis=1)
        rows = np.hstack([means / variances, -0.5 / variances, constants[:, None]])
        return np.ascontiguousarray(rows, np.float64)

    @cached_property
    def _standardised(self) -> tuple[Array, Array]:
        return (self.means - self.centre) / self.spread, self.variances / self.spread**2

    @cached_property
    def _constants(self) -> Array:
        """Each feature's part [component, feature] of the coefficient of 1."""
        means, variances = self._standardised
        return -0.5 * (np.log(2 * np.pi * self.variances) + means**2 / variances)

    @cached_property
    def _remote(self) -> Array:
        """The components so narrow and so far from the centre that their terms would cancel."""
        means, variances = self._standardised
        return np.flatnonzero((means**2 / variances).sum(axis=1) > CANCELLING)

    @cached_property
    def _columns(self) -> Array:
        return np.ascontiguousarray(self._coefficients.T)

    def evaluate(self, frames: Array) -> Evaluation:
        terms, width = self.terms(frames), len(self.centre)
        scores = terms @ self._columns
        gaps = np.flatnonzero(np.isnan(scores[:, 0]))
        if len(gaps):
            missing = np.isnan(terms[gaps, :width]).astype(np.float64)
            terms[gaps] = np.nan_to_num(terms[gaps])
            scores[gaps] = terms[gaps] @ self._columns - missing @ self._constants.T
        for c in self._remote:
            parts = (frames - self.means[c]) ** 2 / self.variances[c]
            parts += np.log(2 * np.pi * self.variances[c])
            scores[:, c] = floored_log(self.weights[c]) - 0.5 * np.nansum(parts, axis=1)

        def sums(shares: Array) -> Array:
            total = shares.T @ terms
            if len(gaps):  # A missing value counts as what the component expects of it.
                means, variances = self._standardised
                unseen = shares[gaps].T @ missing
                total[:, :width] += unseen * means
                total[:, width:-1] += unseen * (means**2 + variances)
            return total

        return Evaluation(scores, sums)

    @property
    def working_width(self) -> int:
        return max(self.n_components, len(self.centre) // 4)

    def mix(self, frames: Array) -> Evaluation:
        from dhmm.kernels.dense import diagonal as dense_diagonal

        arguments = kernel_arguments(frames, self.centre, self.spread)
        offsets = np.array(self.offsets, np.int64)
        if len(self._remote) or not (
            found := dense_diagonal.score(*arguments, self._coefficients, offsets)
        ):
            return super().mix(frames)
        return Evaluation(found[0], partial(self._sums, arguments[0], found[1]))

    def _sums(self, frames: Array, shares: Array, posteriors: Array) -> Array:
        from dhmm.kernels.dense import diagonal as dense_diagonal

        arguments = kernel_arguments(frames, self.centre, self.spread)
        posteriors = self._checked_posteriors(frames, posteriors)
        return dense_diagonal.sums(*arguments, np.array(self.offsets, np.int64), shares, posteriors)

    def accumulate(self, frames: Array, posteriors: Array) -> MixtureStatistics:
        if self.n_components == self.n_emissions:  # Then nothing need be scored.
            sums = self._sums(frames, np.empty((0, 0, 0)), posteriors)
            if not np.isnan(sums).any():
                return MixtureStatistics(sums)
        return super().accumulate(frames, posteriors)

    def inputs(self, frames: Array) -> Array:
        return np.ascontiguousarray(frames, np.float32)

    @cached_property
    def linear_form(self) -> LinearForm:
        return self.scorer().linear_form

    def scorer(self) -> GaussianScorer:
        """All that the sparse kernels need."""
        coefficients = np.empty((self.n_components, 2 * len(self.centre) + 1), np.float32)
        for rows, block in self._blocks():
            coefficients[rows] = block.coefficients()
        return GaussianScorer(self.offsets, self.weights, coefficients, self.centre, self.spread)

    def _blocks(self) -> Iterator[tuple[slice, Self]]:
        """A few components at a time, as if they were one emission's."""
        size = -(-_BLOCK_VALUES // len(self.centre))
        for first in range(0, self.n_components, size):
            rows = slice(first, min(first + size, self.n_components))
            yield rows, self._of_components(rows, np.array([0, rows.stop - first]))

    def update(
        self,
        statistics: MixtureStatistics,
        *,
        variance_floor: Array | float = 0.01,
        variance_smoothing: float = 0.0,
        min_occupancy: float = 3.0,
        weight_floor: float = WEIGHT_FLOOR,
        prior: GaussianPrior = NO_PRIOR,
        keep: Container[str] = (),
        **_: Any,
    ) -> Update[Self]:
        """Re-estimate the mixtures; a component with too few frames keeps its parameters.

        ``variance_floor`` is a share of the overall variance. ``variance_smoothing`` draws each
        variance towards the mean variance of all components, with the weight of so many frames.
        ``keep`` names what stays as it is: ``"weights"``, ``"means"``, ``"covariances"``.
        """
        width, occupancy = len(self.centre), statistics.occupancy
        fed = occupancy >= max(min_occupancy, 1e-10)
        means, variances = np.empty(self.means.shape), np.empty(self.means.shape)
        total = np.zeros(width)
        for rows, old in self._blocks():  # For now, the variances are standardised scatters.
            sums, own = statistics.sums[rows], prior.of_rows(rows)
            first, second, count = sums[:, :width], sums[:, width:-1], sums[:, -1:]
            means[rows], origins, pull = updated_means(
                old, first, occupancy[rows], fed[rows], own, "means" in keep
            )
            scatter = np.maximum(second - origins * (2 * first - count * origins), 0.0)
            total = np.vstack([total, scatter[fed[rows]]]).sum(axis=0)
            variances[rows] = scatter + pull**2
        typical, n_floored = total / max(occupancy[fed].sum(), 1e-10), 0
        for rows, old in self._blocks():
            own = prior.of_rows(rows)
            scatter = (variances[rows] + variance_smoothing * typical) * self.spread**2
            divisor = occupancy[rows, None] + variance_smoothing + own.scatter_count
            changed = fed[rows, None] & (divisor > 0) & ("covariances" not in keep)
            wanted = (scatter + own.scatter) / np.where(changed, divisor, 1.0)
            origins = old.means if prior.about_old_means else means[rows]
            floors = RESOLUTION * (origins - self.centre) ** 2
            floors = np.maximum(variance_floor * self.spread**2, floors)
            if self.spherical:
                wanted = wanted.mean(axis=1, keepdims=True)
                floors = floors.max(axis=1, keepdims=True)
            n_floored += int((changed & (wanted < floors)).any(axis=1).sum())
            variances[rows] = np.where(changed, np.maximum(wanted, floors), old.variances)
        weights = self.weights
        if "weights" not in keep:
            counts = occupancy + prior.weight_counts
            weights = updated_weights(weights, self.offsets, counts, weight_floor)
        new = replace(self, weights=weights, means=means, variances=variances)
        return Update(new, partial(new.gain_over, self, statistics), n_floored, int((~fed).sum()))

    def sample(self, emissions: Array, random: np.random.Generator) -> Array:
        chosen = sample_components(self.weights, self.offsets, emissions, random)
        return random.normal(self.means[chosen], np.sqrt(self.variances[chosen]))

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
