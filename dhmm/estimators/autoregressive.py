"""HMMs of signals, whose states are mixtures of all-pole filters."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from dhmm.arrays import Array
from dhmm.emissions import AutoregressiveMixtures
from dhmm.emissions.codebook import LikelihoodRatio
from dhmm.emissions.family import Emissions
from dhmm.errors import InputError
from dhmm.estimators.base import BaseHMM
from dhmm.estimators.data.sequences import Domain
from dhmm.estimators.parameters import checked, distributions, whole_number
from dhmm.estimators.survey import Survey, cluster, cluster_weights
from dhmm.frontend.prediction import autocorrelate
from dhmm.training.kmeans import Points


class AutoregressiveHMM(BaseHMM):
    """The mixture autoregressive HMM of Juang and Rabiner (1985).

    A frame is the autocorrelations, lags 0 to p, of a stretch of signal; ``lags`` makes them.
    Their gain does not matter. For a series that depends on its own past, see ``ColumnHMM``.

    Parameters
    ----------
    n_components : int
        The number of states.
    n_mix : int
        The filters of a state.
    effective_length : float
        A frame counts as so many independent samples.
    partitioned : bool
        Whether only a state's nearest filter counts (PGAM), or all by their weights (GAM).
    params, init_params : str
        The letters of what ``fit`` updates, and of what it starts afresh: ``s`` and ``t`` for
        the chain, ``a`` for ``polynomials_`` and ``w`` for ``weights_``.
    startprob_prior, transmat_prior, algorithm, random_state, n_iter, tol, verbose
        As for ``dhmm.base.BaseHMM``.
    implementation, topology, n_init
        Likewise.

    Attributes
    ----------
    startprob_ : array of shape (n_components,)
    transmat_ : array of shape (n_components, n_components)
    weights_ : array of shape (n_components, n_mix)
    polynomials_ : array of shape (n_components, n_mix, p + 1)
        The inverse filters, ``[1, a1 … ap]``.

    Examples
    --------
    >>> AutoregressiveHMM(1).fit([[1.0, 0.5], [2.0, 1.0]]).polynomials_.round(2)
    array([[[ 1. , -0.5]]])
    """

    _LETTERS: ClassVar = BaseHMM._LETTERS | {"a": "polynomials_", "w": "weights_"}

    n_mix: int
    effective_length: float
    partitioned: bool
    polynomials_: Array
    weights_: Array

    def __init__(
        self,
        n_components: int = 1,
        n_mix: int = 1,
        *,
        effective_length: float = 100,
        partitioned: bool = False,
        startprob_prior: ArrayLike = 1.0,
        transmat_prior: ArrayLike = 1.0,
        algorithm: str = "viterbi",
        random_state: Any = None,
        n_iter: int = 10,
        tol: float = 1e-2,
        verbose: bool = False,
        params: str = "staw",
        init_params: str = "staw",
        implementation: str = "log",
        topology: Any = "ergodic",
        n_init: int = 1,
    ) -> None:
        self._remember(locals())

    @staticmethod
    def lags(signal: ArrayLike, *, order: int, length: int, shift: int | None = None) -> Array:
        """Cut a signal into frames of autocorrelations, under Hamming windows.

        Parameters
        ----------
        signal : array of shape (n_samples,)
        order : int
            The last lag.
        length : int
            The samples of a window.
        shift : int, optional
            The samples from one window to the next. By default they do not overlap.

        Returns
        -------
        array of shape (n_frames, order + 1)

        Examples
        --------
        >>> AutoregressiveHMM.lags(np.sin(np.arange(1000)), order=2, length=200).shape
        (5, 3)
        """
        samples = np.asarray(signal, np.float64)
        whole_number("length", length, whole_number("order", order) + 1)
        if samples.ndim != 1 or len(samples) < length:
            raise InputError(f"a signal of shape {samples.shape} has no {length} samples in a row")
        step = whole_number("shift", length if shift is None else shift)
        windows = np.lib.stride_tricks.sliding_window_view(samples, length)[::step]
        return autocorrelate(windows * np.hamming(length), order)

    def _emissions(self) -> Emissions:
        shape = self.n_components, whole_number("n_mix", self.n_mix)
        weights = distributions("weights_", self.weights_, shape).ravel()
        polynomials = checked("polynomials_", self.polynomials_, (*shape, None))
        if (polynomials[:, :, 0] != 1).any():
            raise InputError("each of polynomials_ must begin with 1")
        if not self.effective_length > 0:
            raise InputError(f"effective_length must be positive, not {self.effective_length}")
        self.n_features = polynomials.shape[2]
        offsets, rows = np.arange(shape[0] + 1) * shape[1], polynomials.reshape(len(weights), -1)
        length, nearest = float(self.effective_length), bool(self.partitioned)
        return AutoregressiveMixtures(offsets, weights, rows, length, nearest)

    def _domain(self, emissions: Any) -> Domain:
        return Domain("lags", None if emissions is None else emissions.order + 1)

    def _start_emissions(self, found: Survey, letters: str, random: np.random.Generator) -> None:
        if not set(letters) & set("aw"):
            return
        gaps = np.isnan(found.values.sum(axis=1, keepdims=True))
        if gaps.all():
            raise InputError("every frame of X has a missing value")
        lags = np.where(gaps, found.values[~gaps[:, 0]].mean(axis=0), found.values)
        states = self._guess_states(found, lags, random, LikelihoodRatio())
        points = Points(lags, np.where(gaps[:, 0], -1, states))
        sizes, seed = [self.n_mix] * self.n_components, int(random.integers(1 << 31))
        clusters = cluster(points, sizes, seed, LikelihoodRatio())
        weights = cluster_weights(clusters)
        if self.partitioned or "a" not in letters:
            weights[:] = 1 / self.n_mix
        start = AutoregressiveMixtures.from_lags(
            clusters.offsets, weights, clusters.centres, effective_length=self.effective_length
        )
        self._set_emissions(start, letters)

    def _update_options(self, emissions: Any, floor: float) -> dict[str, Any]:
        return {"min_occupancy": 0.0, "weight_floor": floor}

    def _set_emissions(self, emissions: Any, letters: str) -> None:
        if "w" in letters:
            self.weights_ = emissions.weights.reshape(self.n_components, self.n_mix)
        if "a" in letters:
            self.polynomials_ = emissions.polynomials.reshape(self.n_components, self.n_mix, -1)

    def _get_n_fit_scalars_per_param(self) -> dict[str, int]:
        n, mix, width = np.shape(self.polynomials_)
        own = {"a": n * mix * (width - 1), "w": 0 if self.partitioned else n * (mix - 1)}
        return super()._get_n_fit_scalars_per_param() | own
