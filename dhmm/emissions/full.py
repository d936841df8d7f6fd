"""Mixtures of Gaussians with full covariance matrices, which may be tied."""

from collections.abc import Container
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self, TypeAlias

import numpy as np

from dhmm.arrays import Array, owners_of
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.emissions.family import Emissions, Evaluation, MixtureStatistics, Update, floored_log
from dhmm.emissions.gaussian import (
    CANCELLING,
    NO_PRIOR,
    RESOLUTION,
    GaussianPrior,
    kernel_arguments,
    updated_means,
)
from dhmm.emissions.weights import WEIGHT_FLOOR, sample_components, updated_weights
from dhmm.persistence import persistent

Tied: TypeAlias = Literal["none", "emission", "all"]


@persistent("full-mixtures")
@dataclass(frozen=True, eq=False)
class FullMixtures(Emissions):
    """The terms are ``z = (frame - centre) / spread``, the products of its pairs of values, and 1.

    ``tied`` says which components share a matrix; each of them holds a copy.
    """

    offsets: Array
    weights: Array
    means: Array
    covariances: Array
    centre: Array
    spread: Array
    tied: Tied = "none"

    DIMENSIONS: ClassVar = {
        "weights": ("component",),
        "means": ("component", "feature"),
        "covariances": ("component", "feature", "other_feature"),
        "centre": ("feature",),
        "spread": ("feature",),
    }

    @classmethod
    def from_diagonal(cls, mixtures: DiagonalMixtures, *, tied: Tied = "none") -> Self:
        """The same distributions. The next update fills the matrices, and ties them."""
        covariances = mixtures.variances[:, :, None] * np.eye(len(mixtures.centre))
        shared = mixtures.offsets, mixtures.weights, mixtures.means
        return cls(*shared, covariances, mixtures.centre, mixtures.spread, tied)

    def terms(self, frames: Array) -> Array:
        from dhmm.kernels.dense.terms import full_terms

        terms = np.empty((len(frames), len(self.centre) + len(self._pairs[0]) + 1))
        full_terms(*kernel_arguments(frames, self.centre, self.spread), terms)
        return terms

    def coefficients(self) -> Array:
        return self._coefficients

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        return np.triu_indices(len(self.centre))

    @cached_property
    def _standardised(self) -> tuple[Array, Array]:
        means = (self.means - self.centre) / self.spread
        return means, self.covariances / np.outer(self.spread, self.spread)

    @cached_property
    def _coefficients(self) -> Array:
        means, covariances = self._standardised
        whitening, constants = _whiten(covariances, self.spread)
        precisions = whitening.mT @ whitening
        linear = np.einsum("cij,cj->ci", precisions, means)
        constants += floored_log(self.weights) - 0.5 * (linear * means).sum(axis=1)
        rows, columns = self._pairs
        quadratic = precisions[:, rows, columns] * np.where(rows == columns, -0.5, -1.0)
        return np.hstack([linear, quadratic, constants[:, None]])

    @cached_property
    def _remote(self) -> Array:
        """The components so flat, or so far from the centre, that their terms would cancel."""
        means, covariances = self._standardised
        rows, columns = self._pairs
        squares = np.abs(means[:, rows] * means[:, columns]) + np.abs(covariances[:, rows, columns])
        sizes = (np.abs(self._coefficients[:, len(self.centre) : -1]) * squares).sum(axis=1)
        return np.flatnonzero(sizes > CANCELLING)

    def evaluate(self, frames: Array) -> Evaluation:
        terms, width = self.terms(frames), len(self.centre)
        scores = terms @ self._coefficients.T
        z = terms[:, :width]
        means, covariances = self._standardised
        if len(remote := self._remote):
            whitening, constants = _whiten(covariances[remote], self.spread)
            constants += floored_log(self.weights[remote])
            for c, matrix, constant in zip(remote, whitening, constants, strict=True):
                scores[:, c] = constant - 0.5 * (((z - means[c]) @ matrix.T) ** 2).sum(axis=1)
        gaps = np.flatnonzero(np.isnan(scores[:, 0]))
        patterns = [(rows, z[rows]) for rows in _by_pattern(np.isnan(z[gaps]), gaps)]
        for rows, values in patterns:
            scores[rows] = self._marginal_scores(values)
            terms[rows] = 0

        def sums(shares: Array) -> Array:
            total = shares.T @ terms
            for rows, values in patterns:
                total += self._expected_sums(values, shares[rows])
            return total

        return Evaluation(scores, sums)

    def _marginal_scores(self, z: Array) -> Array:
        """The scores of standardised frames that all miss the same values."""
        seen = ~np.isnan(z[0])
        means, covariances = self._standardised
        whitening, constants = _whiten(covariances[:, seen][:, :, seen], self.spread[seen])
        white = (z[:, seen] - means[:, None, seen]) @ whitening.mT
        return floored_log(self.weights) + constants - 0.5 * (white**2).sum(axis=2).T

    def _expected_sums(self, z: Array, shares: Array) -> Array:
        """Their sums of terms, each component filling in the missing values by regression."""
        seen = ~np.isnan(z[0])
        means, covariances = self._standardised
        whitening = _whiten(covariances[:, seen][:, :, seen], self.spread[seen])[0]
        loadings = whitening @ covariances[:, seen]
        filled = means[:, None] + (z[:, seen] - means[:, None, seen]) @ whitening.mT @ loadings
        filled[:, :, seen] = z[:, seen]
        doubt = (covariances - loadings.mT @ loadings) * np.outer(~seen, ~seen)
        weighted, occupancy = filled * shares.T[:, :, None], shares.sum(axis=0)
        second = weighted.mT @ filled + occupancy[:, None, None] * doubt
        return np.hstack([weighted.sum(axis=1), second[:, *self._pairs], occupancy[:, None]])

    def update(
        self,
        statistics: MixtureStatistics,
        *,
        variance_floor: Array | float = 0.01,
        min_occupancy: float = 3.0,
        weight_floor: float = WEIGHT_FLOOR,
        prior: GaussianPrior = NO_PRIOR,
        keep: Container[str] = (),
        **_: Any,
    ) -> Update[Self]:
        """Re-estimate as the diagonal mixtures do. The floor holds in every direction."""
        width, occupancy = len(self.centre), statistics.occupancy
        first = statistics.sums[:, :width]
        fed = occupancy >= max(min_occupancy, 1e-10)
        means, origins, pull = updated_means(self, first, occupancy, fed, prior, "means" in keep)
        second = np.empty((len(first), width, width))
        rows, columns = self._pairs
        second[:, rows, columns] = second[:, columns, rows] = statistics.sums[:, width:-1]
        cross = origins[:, :, None] * (first - 0.5 * occupancy[:, None] * origins)[:, None]
        units = np.outer(self.spread, self.spread)
        scatter = second - (cross + cross.mT) + pull[:, :, None] * pull[:, None]
        scatter += prior.scatter / units

        bounds = self._tied_bounds()
        group = owners_of(bounds)
        frames = np.add.reduceat(occupancy, bounds[:-1])
        divisor = np.add.reduceat(occupancy[:, None] + prior.scatter_count, bounds[:-1])[:, 0]
        changed = (frames >= max(min_occupancy, 1e-10)) & (divisor > 0)
        changed &= "covariances" not in keep
        divisor = np.where(changed, divisor, 1.0)[:, None]
        covariances = np.add.reduceat(scatter, bounds[:-1]) / divisor[:, :, None]
        squares = np.add.reduceat(second.diagonal(0, 1, 2), bounds[:-1]) / divisor
        squares = np.maximum(squares, covariances.diagonal(0, 1, 2))
        covariances, low = _floor(covariances, np.maximum(variance_floor, RESOLUTION * squares))

        weights = updated_weights(
            self.weights, self.offsets, occupancy + prior.weight_counts, weight_floor
        )
        new = replace(
            self,
            weights=self.weights if "weights" in keep else weights,
            means=means,
            covariances=np.where(
                changed[group, None, None], (covariances * units)[group], self.covariances
            ),
        )
        floored = int((low & changed)[group].sum())
        return Update(new, new.gain_over(self, statistics), floored, int((~fed).sum()))

    def _tied_bounds(self) -> Array:
        """The offsets of the runs of components that share a matrix."""
        if self.tied == "none":
            return np.arange(self.n_components + 1)
        return self.offsets if self.tied == "emission" else self.offsets[[0, -1]]

    def sample(self, emissions: Array, random: np.random.Generator) -> Array:
        chosen = sample_components(self.weights, self.offsets, emissions, random)
        frames = random.standard_normal((len(chosen), len(self.centre)))
        for c, factor in enumerate(np.linalg.cholesky(self.covariances)):
            rows = np.flatnonzero(chosen == c)
            frames[rows] = frames[rows] @ factor.T + self.means[c]
        return frames


def _whiten(covariances: Array, spread: Array) -> tuple[Array, Array]:
    """The inverse Cholesky factors of standardised covariances, and the peak log-densities."""
    factors = np.linalg.cholesky(covariances)
    diagonals = factors.diagonal(0, 1, 2)
    whitening = np.linalg.inv(factors / diagonals[:, :, None]) / diagonals[:, None]
    return whitening, -np.log(np.sqrt(2 * np.pi) * diagonals * spread).sum(axis=1)


def _floor(covariances: Array, floors: Array) -> tuple[Array, Array]:
    """Raise each matrix until it is at least ``diag(floors)``; and say which were raised."""
    units = np.sqrt(floors[:, :, None] * floors[:, None])
    values, vectors = np.linalg.eigh(covariances / units)
    lift = (vectors * np.maximum(1 - values, 0)[:, None]) @ vectors.mT
    raised = covariances + lift * units
    return (raised + raised.mT) / 2, values[:, 0] < 1


def _by_pattern(missing: Array, rows: Array) -> list[Array]:
    """The ``rows``, grouped by which of their values are missing."""
    if not len(rows):
        return []
    kinds = np.unique(np.packbits(missing, axis=1), axis=0, return_inverse=True)[1].ravel()
    return np.split(rows[np.argsort(kinds, kind="stable")], np.bincount(kinds).cumsum()[:-1])
