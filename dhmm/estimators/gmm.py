"""HMMs with a mixture of Gaussians in each state."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from dhmm.arrays import Array
from dhmm.emissions.family import Emissions
from dhmm.emissions.gaussian import GaussianPrior
from dhmm.estimators.compatibility.statistics import MixtureSums
from dhmm.estimators.gaussian_base import BaseGaussianHMM
from dhmm.estimators.parameters import broadcast, checked, distributions, whole_number


class GMMHMM(BaseGaussianHMM):
    """An HMM with a mixture of Gaussians in each state, with the arguments of hmmlearn's.

    Parameters
    ----------
    n_components : int
        The number of states.
    n_mix : int
        The Gaussians of a state.
    covariance_type : {"diag", "spherical", "full", "tied"}
    min_covar : float
        No variance falls below this, or a millionth of its column's if that is less.
    means_prior, means_weight : float or array
        The mean of the means' prior, and its weight in frames.
    weights_prior : float or array of shape (n_components, n_mix)
        Dirichlet parameters.
    covars_prior, covars_weight : float or array, optional
        Those of an inverse Wishart or inverse gamma prior. By default there is none.
    params, init_params : str
        The letters of what ``fit`` updates, and of what it starts afresh: ``s`` and ``t`` for
        the chain, ``m`` for ``means_``, ``c`` for ``covars_`` and ``w`` for ``weights_``.
    startprob_prior, transmat_prior, algorithm, random_state, n_iter, tol, verbose
        As for ``dhmm.base.BaseHMM``.
    implementation, topology, n_init
        Likewise.

    Attributes
    ----------
    startprob_ : array of shape (n_components,)
    transmat_ : array of shape (n_components, n_components)
    weights_ : array of shape (n_components, n_mix)
    means_ : array of shape (n_components, n_mix, n_features)
    covars_ : array
        ``"spherical"`` (n_components, n_mix), ``"diag"`` (n_components, n_mix, n_features),
        ``"full"`` (n_components, n_mix, n_features, n_features) or ``"tied"`` (n_components,
        n_features, n_features).

    Examples
    --------
    >>> X = np.array([[0.1], [-0.1], [0.0], [5.1], [4.9], [5.0]])
    >>> np.sort(GMMHMM(1, n_mix=2).fit(X).means_.ravel()).round() + 0
    array([0., 5.])
    """

    _LETTERS: ClassVar = BaseGaussianHMM._LETTERS | {"m": "means_", "c": "covars_", "w": "weights_"}
    _HMMLEARN: ClassVar = MixtureSums()

    n_mix: int
    weights_prior: Any
    means_prior: Any
    means_weight: Any
    covars_prior: Any
    covars_weight: Any
    weights_: Array
    covars_: Array

    def __init__(
        self,
        n_components: int = 1,
        n_mix: int = 1,
        min_covar: float = 1e-3,
        startprob_prior: ArrayLike = 1.0,
        transmat_prior: ArrayLike = 1.0,
        weights_prior: ArrayLike = 1.0,
        means_prior: ArrayLike = 0.0,
        means_weight: ArrayLike = 0.0,
        covars_prior: ArrayLike | None = None,
        covars_weight: ArrayLike | None = None,
        algorithm: str = "viterbi",
        covariance_type: str = "diag",
        random_state: Any = None,
        n_iter: int = 10,
        tol: float = 1e-2,
        verbose: bool = False,
        params: str = "stmcw",
        init_params: str = "stmcw",
        implementation: str = "log",
        *,
        topology: Any = "ergodic",
        n_init: int = 1,
    ) -> None:
        self._remember(locals())

    def _covars_shape(self, width: int) -> tuple[int, ...]:
        each = (width, width) if self._has_matrices() else (width,)
        if self.covariance_type == "tied":
            return self.n_components, *each
        return self.n_components, self.n_mix, *(() if self.covariance_type == "spherical" else each)

    def _by_component(self, covars: Array, width: int) -> Array:
        """From the shape of ``covars_`` to that of the family's variances or matrices."""
        if self.covariance_type == "tied":
            return np.repeat(covars, self.n_mix, axis=0)
        if self.covariance_type == "spherical":
            return np.repeat(covars.reshape(-1, 1), width, axis=1)
        return covars.reshape(-1, *covars.shape[2:])

    def _emissions(self) -> Emissions:
        shape = self.n_components, whole_number("n_mix", self.n_mix)
        weights = distributions("weights_", self.weights_, shape)
        means = checked("means_", self.means_, (*shape, None))
        width = means.shape[2]
        covars = checked("covars_", self.covars_, self._covars_shape(width))
        covars = self._by_component(covars, width)
        return self._mixtures(weights, means.reshape(-1, width), covars, "emission")

    def _set_emissions(self, emissions: Any, letters: str) -> None:
        shape = self.n_components, self.n_mix
        if "w" in letters:
            self.weights_ = emissions.weights.reshape(shape)
        if "m" in letters:
            self.means_ = emissions.means.reshape(*shape, -1)
        if "c" in letters:
            covars = emissions.covariances if self._has_matrices() else emissions.variances
            covars = covars.reshape(*shape, *covars.shape[1:])
            if self.covariance_type in ("tied", "spherical"):
                covars = covars.take(0, axis=1 if self.covariance_type == "tied" else 2)
            self.covars_ = covars

    def _prior(self, width: int) -> GaussianPrior:
        shape, mix, kind = (self.n_components, self.n_mix), self.n_mix, self.covariance_type
        defaults = {
            "full": (0.0, -2.0 - width),
            "tied": (0.0, -1.0 - mix - width),
            "diag": (-1.5, 0.0),
            "spherical": (-1.0 - mix / 2, 0.0),
        }[kind]
        prior = defaults[0] if self.covars_prior is None else self.covars_prior
        weight = defaults[1] if self.covars_weight is None else self.covars_weight
        covars_shape = self._covars_shape(width)
        prior = self._by_component(broadcast("covars_prior", prior, covars_shape), width)
        if self._has_matrices():  # Inverse Wishart: the scale matrix and the degrees of freedom.
            shares = mix if kind == "tied" else 1
            freedom = np.repeat(broadcast("covars_weight", weight, covars_shape[:-2]), shares)
            scatter, count = prior / shares, 1 + (freedom[:, None] + width + 1) / shares
        else:  # Inverse gamma: the shape and the scale.
            shares = width if kind == "spherical" else 1
            scale = self._by_component(broadcast("covars_weight", weight, covars_shape), width)
            scatter, count = 2 * scale / shares, 1 + 2 * (prior + 1) / shares
        return GaussianPrior(
            weight_counts=broadcast("weights_prior", self.weights_prior, shape).ravel() - 1,
            mean=broadcast("means_prior", self.means_prior, (*shape, width)).reshape(-1, width),
            mean_count=broadcast("means_weight", self.means_weight, shape).reshape(-1, 1),
            scatter=scatter,
            scatter_count=count,
            about_old_means=True,
        )

    def _get_n_fit_scalars_per_param(self) -> dict[str, int]:
        n, mix, width = np.shape(self.means_)
        pairs = width * (width + 1) // 2
        sizes = {"spherical": mix, "diag": mix * width, "full": mix * pairs, "tied": pairs}
        own = {"m": n * mix * width, "c": n * sizes[self.covariance_type], "w": n * (mix - 1)}
        return super()._get_n_fit_scalars_per_param() | own
