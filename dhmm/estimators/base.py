"""The base of every estimator, and of a user's own."""

import string
import warnings
from typing import Any, Self

from numpy.typing import ArrayLike

from dhmm.errors import DhmmWarning
from dhmm.estimators.analysis.describing import Describing
from dhmm.estimators.data.datasets import Given
from dhmm.estimators.saving import Saveable


class BaseHMM(Describing, Saveable):
    """An HMM whose emissions a subclass defines, through hmmlearn's hooks.

    Override ``_compute_log_likelihood``; to fit, also ``_init``,
    ``_initialize_sufficient_statistics``, ``_accumulate_sufficient_statistics`` and ``_do_mstep``;
    to sample, ``_generate_sample_from_state``. Hooks run in the calling process, on data in memory.
    A ``dhmm.distributions.Distribution`` is shorter to write, and runs on workers.

    Every estimator derives from this class, and shares its parameters.

    Parameters
    ----------
    n_components : int
        The number of states.
    startprob_prior, transmat_prior : float or array
        Dirichlet parameters, which broadcast to (n_components,) and (n_components, n_components).
    algorithm : {"viterbi", "map"}
        How ``decode`` and ``predict`` choose states.
    random_state : int, Generator or RandomState, optional
    n_iter : int
        The most passes of EM.
    tol : float
        EM stops when a pass gains less log-likelihood than this.
    verbose : bool
        Whether to print each pass to standard error.
    params, init_params : str
        The letters of the attributes that ``fit`` updates, and of those that it starts afresh:
        ``s`` for ``startprob_``, ``t`` for ``transmat_``, and those of the subclass.
    implementation : {"log", "scaling"}
        The domain of the lattices that hooks are given. It changes nothing else.
    topology : str, int or array of shape (n_components, n_components)
        ``"ergodic"``, ``"left-to-right"``, ``"bakis"``, the longest step forward, or a mask.
    n_init : int
        So many fits are made from different starts, and the likeliest is kept.

    Attributes
    ----------
    startprob_ : array of shape (n_components,)
    transmat_ : array of shape (n_components, n_components)
    monitor_ : ConvergenceMonitor

    Examples
    --------
    >>> import numpy as np
    >>> from dhmm.base import BaseHMM
    >>> class Waiting(BaseHMM):
    ...     def _compute_log_likelihood(self, X):
    ...         return np.log(self.rates_) - X * self.rates_
    >>> model = Waiting(2)
    >>> model.startprob_, model.transmat_ = [0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]]
    >>> model.rates_ = np.array([10.0, 0.1])
    >>> model.predict([[0.1], [0.05], [12.0], [7.0]])
    array([0, 0, 1, 1])
    """

    def __init__(
        self,
        n_components: int = 1,
        startprob_prior: ArrayLike = 1.0,
        transmat_prior: ArrayLike = 1.0,
        algorithm: str = "viterbi",
        random_state: Any = None,
        n_iter: int = 10,
        tol: float = 1e-2,
        verbose: bool = False,
        params: str = string.ascii_letters,
        init_params: str = string.ascii_letters,
        implementation: str = "log",
        *,
        topology: Any = "ergodic",
        n_init: int = 1,
    ) -> None:
        self._remember(locals())

    def fit(
        self,
        X: Any,
        lengths: Any = None,
        *,
        states: Any = None,
        weights: Any = None,
        client: Any = None,
        workers: int | None = None,
    ) -> Self:
        """Estimate the parameters by EM. If that fails, the estimator is left as it was.

        Parameters
        ----------
        X : array of shape (n_frames, n_features), list, table, Dask collection or path
            The frames of all the sequences; or a list of sequences; or a DataFrame, a ``groupby``
            or a DataArray; or one of Dask's; or the location of a store or of Parquet files. NaN
            is a missing value. The names of a table's columns are remembered.
        lengths : array of shape (n_sequences,) or str, optional
            The length of each sequence, or the column that marks them. By default there is one.
        states : array of shape (n_frames,), optional
            The state of each frame, or -1 where it is unknown.
        weights : array of shape (n_sequences,) or mapping, optional
            How many times each sequence counts. A mapping is by the names that mark them.
        client : distributed.Client, optional
        workers : int, optional
            The work is done on the client, or on so many local processes. With neither it is done
            in this process, unless a Dask client is open and the data is large enough to share.

        Returns
        -------
        self

        Examples
        --------
        >>> import dhmm
        >>> X = [[0.1], [-0.1], [5.2], [4.8]]
        >>> model = dhmm.GaussianHMM(2, topology="left-to-right").fit(X)
        >>> model.means_.round(1)
        array([[0.],
               [5.]])
        """
        given = Given(X, lengths, states, weights)
        fit = self._fit_by_hooks if self._is_hooked() else self._fit
        for message in fit(given, client, workers):
            warnings.warn(message, DhmmWarning, stacklevel=2)
        return self

    def partial_fit(
        self,
        X: Any,
        lengths: Any = None,
        *,
        states: Any = None,
        weights: Any = None,
        client: Any = None,
        workers: int | None = None,
    ) -> Self:
        """One step of online EM: add these sequences' counts to fading earlier ones, and update.

        The first call starts whichever attributes are not set. After ``fit`` it goes on from there.

        Parameters
        ----------
        X, lengths, states, weights, client, workers
            As for ``fit``.

        Returns
        -------
        self

        Examples
        --------
        >>> import dhmm
        >>> X = [[0.1], [-0.1], [5.2], [4.8]]
        >>> model = dhmm.GaussianHMM(2, topology="left-to-right").fit(X)
        >>> model.partial_fit([[0.3], [5.5], [5.7]]).means_.round(1)
        array([[0.2],
               [5.4]])
        """
        self._refuse_hooks("partial_fit")
        self._partial_fit(Given(X, lengths, states, weights), client, workers)
        return self
