"""The sufficient statistics of the emissions under hmmlearn's names, which its hooks read and edit.

Each class here turns frames into those statistics, and the statistics into a family's sums of
terms, so that the family's own update does the M-step.
"""

from dataclasses import replace
from typing import Any, Protocol, TypeAlias

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.family import Emissions

Statistics: TypeAlias = dict[str, Any]


class Translation(Protocol):
    """Between one estimator's family and hmmlearn's statistics."""

    def empty(self, model: Any) -> Statistics:
        """The statistics of no frames."""

    def of(self, model: Any, X: Array, posteriors: Array) -> Statistics:
        """Those of one sequence."""

    def as_sums(self, model: Any, stats: Statistics) -> tuple[Emissions, Array]:
        """The family, and the sums [component, term] of its terms."""


class CountStatistics:
    """``obs`` [state, symbol] and ``post`` [state]."""

    def empty(self, model: Any) -> Statistics:
        n, n_terms = model._emissions().coefficients().shape
        return {"post": np.zeros(n), "obs": np.zeros((n, n_terms - 1))}

    def of(self, model: Any, X: Array, posteriors: Array) -> Statistics:
        sums = model._emissions().accumulate(X, posteriors).sums
        return {"post": sums[:, -1], "obs": sums[:, :-1]}

    def as_sums(self, model: Any, stats: Statistics) -> tuple[Emissions, Array]:
        return model._emissions(), np.column_stack([stats["obs"], stats["post"]])


class GaussianStatistics:
    """``post`` [state], ``obs`` and ``obs**2`` [state, feature], and ``obs*obs.T`` for matrices."""

    def empty(self, model: Any) -> Statistics:
        n, width = np.shape(model.means_)
        return self.of(model, np.empty((0, width)), np.empty((0, n)))

    def of(self, model: Any, X: Array, posteriors: Array) -> Statistics:
        X = np.asarray(X, np.float64)
        found = {"post": posteriors.sum(axis=0), "obs": posteriors.T @ X}
        found["obs**2"] = posteriors.T @ X**2
        if model._has_matrices():
            found["obs*obs.T"] = np.stack([(X.T * shares) @ X for shares in posteriors.T])
        return found

    def as_sums(self, model: Any, stats: Statistics) -> tuple[Emissions, Array]:
        second = stats["obs*obs.T" if model._has_matrices() else "obs**2"]
        return _gaussian_sums(model, stats["post"], stats["obs"], second)


class MixtureSums:
    """``post_sum`` [state], ``post_mix_sum`` [state, mix], ``m_n`` and ``c_n``.

    ``m_n`` is the sum of the frames and of the prior's. ``c_n`` is their scatter about the means,
    in the shape of ``covars_``.
    """

    def empty(self, model: Any) -> Statistics:
        n, mix, _ = np.shape(model.means_)
        counts = {"post_sum": np.zeros(n), "post_mix_sum": np.zeros((n, mix))}
        return counts | {"m_n": self._prior_sums(model), "c_n": np.zeros(np.shape(model.covars_))}

    def _prior_sums(self, model: Any) -> Array:
        prior = model._prior(np.shape(model.means_)[2])
        return (prior.mean_count * prior.mean).reshape(np.shape(model.means_))

    def of(self, model: Any, X: Array, posteriors: Array) -> Statistics:
        from scipy.special import softmax

        means, kind = np.asarray(model.means_), model.covariance_type
        scores = model._emissions().evaluate(X).scores.reshape(len(X), *means.shape[:2])
        shares = posteriors[:, :, None] * softmax(scores, axis=2)
        deviations = X[:, None, None] - means
        axes = {"spherical": "d->sm", "diag": "d->smd", "full": "e->smde", "tied": "e->sde"}[kind]
        return {
            "post_sum": posteriors.sum(axis=0),
            "post_mix_sum": shares.sum(axis=0),
            "m_n": np.einsum("tsm,td->smd", shares, X),
            "c_n": np.einsum(f"tsm,tsmd,tsm{axes}", shares, deviations, deviations),
        }

    def as_sums(self, model: Any, stats: Statistics) -> tuple[Emissions, Array]:
        width, kind = np.shape(model.means_)[2], model.covariance_type
        means, occupancy = np.reshape(model.means_, (-1, width)), stats["post_mix_sum"].ravel()
        first = (stats["m_n"] - self._prior_sums(model)).reshape(-1, width)
        shares = {"spherical": width, "tied": model.n_mix}.get(kind, 1)
        scatter = model._by_component(stats["c_n"], width) / shares
        halfway = first - occupancy[:, None] * means / 2
        if not model._has_matrices():
            return _gaussian_sums(model, occupancy, first, scatter + 2 * means * halfway)
        cross = means[:, :, None] * halfway[:, None]
        return _gaussian_sums(model, occupancy, first, scatter + cross + cross.mT)


def _gaussian_sums(
    model: Any, occupancy: Array, first: Array, second: Array
) -> tuple[Emissions, Array]:
    """From moments about zero. The spread of the data is kept, since it scales the floors."""
    emissions = model._emissions()
    spread = model._units[1] if hasattr(model, "_units") else emissions.spread
    if second.ndim == 3:
        rows, columns = np.triu_indices(len(spread))
        second = second[:, rows, columns] / (spread[rows] * spread[columns])
    else:
        second = second / spread**2
    sums = np.column_stack([first / spread, second, occupancy])
    return replace(emissions, centre=np.zeros(len(spread)), spread=spread), sums
