"""HMMs with one Gaussian a state."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from dhmm.arrays import Array
from dhmm.emissions.family import Emissions, Update
from dhmm.emissions.gaussian import GaussianPrior
from dhmm.errors import InputError
from dhmm.estimators.compatibility.statistics import GaussianStatistics
from dhmm.estimators.gaussian_base import BaseGaussianHMM, check_matrices
from dhmm.estimators.parameters import broadcast, checked
from dhmm.estimators.survey import Survey

_PRIOR = 1e-2  # hmmlearn's, which takes no account of the data's scale.
_TOLERATED_SHARE = 0.02  # Of a variance that is owed to that prior: 1 % of a deviation.


class GaussianHMM(BaseGaussianHMM):
    """An HMM with Gaussian emissions, with the arguments of hmmlearn's.

    Parameters
    ----------
    n_components : int
        The number of states.
    covariance_type : {"diag", "spherical", "full", "tied"}
    min_covar : float
        No variance falls below this, or a millionth of its column's if that is less.
    means_prior, means_weight : float or array
        The mean of the means' prior, and its weight in frames.
    covars_prior, covars_weight : float or array
        What is added to each state's scatter, and its weight. The default takes no account of the
        data's scale: set ``covars_prior=0`` for values as small as daily returns.
    params, init_params : str
        The letters of what ``fit`` updates, and of what it starts afresh: ``s`` and ``t`` for
        the chain, ``m`` for ``means_`` and ``c`` for ``covars_``.
    startprob_prior, transmat_prior, algorithm, random_state, n_iter, tol, verbose
        As for ``dhmm.base.BaseHMM``.
    implementation, topology, n_init
        Likewise.

    Attributes
    ----------
    startprob_ : array of shape (n_components,)
    transmat_ : array of shape (n_components, n_components)
    means_ : array of shape (n_components, n_features)
    covars_ : array of shape (n_components, n_features, n_features)
        It may be set so, or in the shape of its type: ``"spherical"`` (n_components,), ``"diag"``
        (n_components, n_features), ``"tied"`` (n_features, n_features).

    Examples
    --------
    >>> X = np.array([[0.1], [-0.1], [0.0], [5.1], [4.9], [5.0]])
    >>> GaussianHMM(2, topology="left-to-right").fit(X).predict(X)
    array([0, 0, 0, 1, 1, 1])
    """

    _LETTERS: ClassVar = BaseGaussianHMM._LETTERS | {"m": "means_", "c": "_covars_"}
    _HMMLEARN: ClassVar = GaussianStatistics()

    means_prior: Any
    means_weight: Any
    covars_prior: Any
    covars_weight: float

    def __init__(
        self,
        n_components: int = 1,
        covariance_type: str = "diag",
        min_covar: float = 1e-3,
        startprob_prior: ArrayLike = 1.0,
        transmat_prior: ArrayLike = 1.0,
        means_prior: ArrayLike = 0,
        means_weight: ArrayLike = 0,
        covars_prior: ArrayLike = _PRIOR,
        covars_weight: float = 1,
        algorithm: str = "viterbi",
        random_state: Any = None,
        n_iter: int = 10,
        tol: float = 1e-2,
        verbose: bool = False,
        params: str = "stmc",
        init_params: str = "stmc",
        implementation: str = "log",
        *,
        topology: Any = "ergodic",
        n_init: int = 1,
    ) -> None:
        self._remember(locals())

    @property
    def covars_(self) -> Array:
        """The covariance matrix of each state."""
        if "_covars_" not in vars(self):
            raise AttributeError(f"This {type(self).__name__} has no covars_: call fit, or set it.")
        if self.covariance_type == "full":
            return self._covars_
        width = np.shape(self.means_)[-1] if hasattr(self, "means_") else None
        covars = self._by_state(width or getattr(self, "n_features", None))
        return covars if self._has_matrices() else covars[:, :, None] * np.eye(covars.shape[1])

    @covars_.setter
    def covars_(self, value: ArrayLike) -> None:
        n, matrices, rank = self.n_components, self._has_matrices(), np.ndim(value)
        if self.covariance_type == "spherical" and rank == 3:
            copies = np.shape(value)[2]  # A fitted hmmlearn model gives each matrix so many times.
            value = np.asarray(value)[:: copies if np.shape(value)[0] == n * copies else 1]
        if self.covariance_type == "spherical" and np.size(value) == n:
            covars = checked("covars_", np.ravel(value), (n,))
        elif rank == 3 or self.covariance_type == "full":
            covars = checked("covars_", value, (n, None, np.shape(value)[1] if rank > 1 else None))
            if not matrices:
                if covars[:, ~np.eye(covars.shape[1], dtype=bool)].any():
                    raise InputError(f"{self.covariance_type!r} covars_ must be diagonal")
                covars = covars.diagonal(0, 1, 2).copy()
            elif self.covariance_type == "tied":
                if (covars != covars[0]).any():
                    raise InputError("'tied' covars_ must be the same for every state")
                covars = covars[0]
        elif matrices:
            covars = checked("covars_", value, (None, np.shape(value)[0] if rank else None))
        else:
            covars = checked("covars_", value, (n, None))
        if matrices:
            check_matrices(covars.reshape(-1, *covars.shape[-2:]))
        elif covars.min() <= 0:
            raise InputError("covars_ must be positive")
        self._covars_ = covars

    def _by_state(self, width: int | None) -> Array:
        """Variances [state, feature] or matrices [state, feature, feature]."""
        n, covars = self.n_components, np.asarray(self._covars_)
        if self.covariance_type == "tied":
            covars = np.broadcast_to(covars, (n, *covars.shape))
        elif self.covariance_type == "spherical" and covars.size == n:
            covars = np.broadcast_to(covars.reshape(n, 1), (n, width or 1))
        return checked("covars_", covars, (n, width, width) if self._has_matrices() else (n, width))

    def _emissions(self) -> Emissions:
        means = checked("means_", self.means_, (self.n_components, None))
        weights = np.ones((len(means), 1))
        return self._mixtures(weights, means, self._by_state(means.shape[1]), "all")

    def _set_emissions(self, emissions: Any, letters: str) -> None:
        if "m" in letters:
            self.means_ = emissions.means
        if "c" in letters:
            covars = emissions.covariances if self._has_matrices() else emissions.variances
            self._covars_ = covars[0] if self.covariance_type == "tied" else covars

    def _can_race(self) -> bool:
        return self.covariance_type in ("diag", "full")

    def _reordered(self, name: str, value: Any, order: Array) -> Any:
        is_common = name == "_covars_" and self.covariance_type == "tied"
        return value if is_common else super()._reordered(name, value, order)

    def _prior(self, width: int) -> GaussianPrior:
        n, matrices = self.n_components, self._has_matrices()
        shares = n if self.covariance_type == "tied" else 1
        shape = (n, width, width) if matrices else (n, width)
        return GaussianPrior(
            mean=broadcast("means_prior", self.means_prior, (n, width)),
            mean_count=broadcast("means_weight", self.means_weight, (n, width)),
            scatter=broadcast("covars_prior", self.covars_prior, shape) / shares,
            scatter_count=max(self.covars_weight - (width if matrices else 1), 0) / shares,
        )

    def _prior_shares(self) -> Array:
        """The most [feature] that the default ``covars_prior`` gave to any variance last time."""
        if self._counts is None or "c" not in self.params or np.any(self.covars_prior != _PRIOR):
            return np.zeros(self.n_features)
        frames = self._counts["emissions"][:, -1:]
        frames = frames.sum() if self.covariance_type == "tied" else frames
        variances = self._by_state(self.n_features)
        scatter = frames * (variances.diagonal(0, 1, 2) if self._has_matrices() else variances)
        return np.where(frames > 0.5, _PRIOR / np.maximum(scatter, _PRIOR), 0.0).max(axis=0)

    def _is_pulled(self) -> bool:
        return bool(self._prior_shares().max() > _TOLERATED_SHARE)

    def _complaints(self, found: Survey, update: Update | None) -> list[str]:
        messages, shares = super()._complaints(found, update), self._prior_shares()
        if len(small := np.flatnonzero(shares > _TOLERATED_SHARE)):
            messages.append(
                f"columns {small.tolist()} vary so little in some state that covars_prior makes "
                f"up {shares.max():.0%} of a variance; set covars_prior=0, or rescale them"
            )
        return messages

    def _get_n_fit_scalars_per_param(self) -> dict[str, int]:
        n, width = np.shape(self.means_)
        pairs = width * (width + 1) // 2
        sizes = {"spherical": n, "diag": n * width, "full": n * pairs, "tied": pairs}
        own = {"m": n * width, "c": sizes[self.covariance_type]}
        return super()._get_n_fit_scalars_per_param() | own
