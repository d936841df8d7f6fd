"""What the estimators with Gaussian emissions share, whatever shapes their attributes have."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions import DiagonalMixtures, FullMixtures
from dhmm.emissions.family import Emissions, Update
from dhmm.emissions.full import Tied
from dhmm.emissions.gaussian import GaussianPrior
from dhmm.errors import InputError
from dhmm.estimators.analysis import directions
from dhmm.estimators.analysis.directions import Direction
from dhmm.estimators.base import BaseHMM
from dhmm.estimators.data.sequences import Domain
from dhmm.estimators.parameters import one_of
from dhmm.estimators.survey import (
    OUTLYING,
    Survey,
    cluster,
    cluster_weights,
    groups_of,
    smoothed_variances,
)
from dhmm.training.kmeans import Points

COVARIANCE_TYPES = ("spherical", "diag", "full", "tied")
_HIGHEST_FLOOR = 1e-6  # As a share of a column's variance.


class BaseGaussianHMM(BaseHMM):
    """No variance falls below ``min_covar`` or a millionth of its column's, whichever is less."""

    covariance_type: str
    min_covar: float
    means_: Array
    n_features: int

    def _prior(self, width: int) -> GaussianPrior:
        """The prior that hmmlearn's arguments stand for."""
        raise NotImplementedError

    def _has_matrices(self) -> bool:
        one_of("covariance_type", self.covariance_type, COVARIANCE_TYPES)
        return self.covariance_type in ("full", "tied")

    def _mixtures(self, weights: Array, means: Array, covars: Array, tied: Tied) -> Emissions:
        """The family, from weights [state, mix] and means and covariances by component."""
        n, n_mix = weights.shape
        if self._has_matrices():
            check_matrices(covars, n_mix)
        elif covars.min() <= 0:
            state = covars.min(axis=1).argmin() // n_mix
            raise InputError(f"covars_ must be positive, and those of state {state} are not")
        variances = covars.diagonal(0, 1, 2) if self._has_matrices() else covars
        middle = len(means) // 2
        units = np.sort(means, axis=0)[middle], np.sqrt(np.sort(variances, axis=0)[middle])
        parts = np.arange(n + 1) * n_mix, weights.ravel(), means, covars, *units
        self.n_features = means.shape[1]
        if self._has_matrices():
            return FullMixtures(*parts, tied if self.covariance_type == "tied" else "none")
        return DiagonalMixtures(*parts, self.covariance_type == "spherical")

    def _domain(self, emissions: Any) -> Domain:
        return Domain("real", None if emissions is None else emissions.means.shape[1])

    def _rebased(self, emissions: Any) -> Emissions:
        return replace(emissions, centre=self._units[0], spread=self._units[1])

    def _start_emissions(self, found: Survey, letters: str, random: np.random.Generator) -> None:
        self._units = centre, spread = found.units
        self.n_features = len(centre)
        if not set(letters) & set("mcw"):
            return
        n, n_mix = self.n_components, getattr(self, "n_mix", 1)
        weights, means = np.full(n * n_mix, 1 / n_mix), np.tile(centre, (n * n_mix, 1))
        variances = np.tile(spread**2, (n * n_mix, 1))
        if "m" in letters:
            values = found.tamed()
            points = Points(values, self._guess_states(found, values, random))
            seed = int(random.integers(1 << 31))
            clusters = (
                groups_of(points, n) if n_mix == 1 else cluster(points, [n_mix] * n, seed, None)
            )
            weights, means = cluster_weights(clusters), clusters.centres
            variances = smoothed_variances(clusters, spread**2)
        offsets = np.arange(n + 1) * n_mix
        start = DiagonalMixtures(offsets, weights, means, variances, centre, spread)
        if self.covariance_type == "spherical":
            start.variances[:] = variances.mean(axis=1, keepdims=True)
        elif self.covariance_type == "tied":
            start.variances[:] = variances.mean(axis=0)
        family = FullMixtures.from_diagonal(start) if self._has_matrices() else start
        self._set_emissions(family, letters)

    def _update_options(self, emissions: Any, floor: float) -> dict[str, Any]:
        kinds = {"w": "weights", "m": "means", "c": "covariances"}
        return {
            "variance_floor": np.clip(self.min_covar / emissions.spread**2, 1e-30, _HIGHEST_FLOOR),
            "min_occupancy": 0.0,
            "weight_floor": floor,
            "prior": self._prior(len(emissions.centre)),
            "keep": [name for letter, name in kinds.items() if letter not in self.params],
        }

    def _has_collapsed(self, update: Update) -> bool:
        return bool(update.floored)

    def _directions_of(self, name: str) -> Iterator[Direction]:
        if name == "means_":
            sizes = np.broadcast_to(self._units[1], np.shape(self.means_))
            return directions.one_by_one((name,), sizes)
        if name.lstrip("_") != "covars_":
            return super()._directions_of(name)
        covars = np.asarray(getattr(self, name))
        if self._has_matrices():
            return directions.among_matrices((name,), covars)
        if self.covariance_type == "spherical" and covars.shape == np.shape(self.means_):
            # ``GaussianHMM`` holds a copy of a state's variance for each feature.
            return ({(name,): row[:, None] * covars} for row in np.eye(len(covars)))
        return directions.one_by_one((name,), covars)

    def _complaints(self, found: Survey, update: Update | None) -> list[str]:
        messages = super()._complaints(found, update)
        if len(constant := np.flatnonzero(found.low == found.high)):
            messages.append(
                f"columns {constant.tolist()} are constant; their variance is a floor or a prior"
            )
        centre, spread = found.units
        reach = np.fmax(found.high - centre, centre - found.low)
        if len(wild := np.flatnonzero(reach > OUTLYING * spread)):
            messages.append(
                f"columns {wild.tolist()} have outliers, which distort or take up a state; "
                "write NaN for a value that is wrong"
            )
        if update is not None and update.floored:
            messages.append(
                f"{update.floored} Gaussians have too few distinct frames, "
                "and a variance of each is held at its floor"
            )
        return messages


def check_matrices(covariances: Array, n_mix: int = 1) -> None:
    """Raise an error unless matrices [component, feature, feature] are covariances."""
    deviations = np.sqrt(np.abs(covariances.diagonal(0, 1, 2))) + 1e-150
    correlations = covariances / deviations[:, :, None] / deviations[:, None]
    wrong = np.abs(correlations - correlations.mT).max(axis=(1, 2)) > 1e-5
    wrong |= np.linalg.eigvalsh(correlations)[:, 0] <= 0
    if wrong.any():
        raise InputError(
            "covars_ must be symmetric and positive definite, "
            f"and those of state {wrong.argmax() // n_mix} are not"
        )
