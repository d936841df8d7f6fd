"""HMMs whose states have explicit durations."""

from dataclasses import replace
from typing import Any, ClassVar, get_args

import numpy as np
from numpy.typing import ArrayLike

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.estimators.data.datasets import Dataset
from dhmm.estimators.gaussian import GaussianHMM
from dhmm.estimators.parameters import allowed_transitions, distributions, one_of, whole_number
from dhmm.estimators.trellises.semi_markov import SemiMarkovTrellis
from dhmm.estimators.trellises.trellis import Counts, Trellis
from dhmm.models.durations import DurationKind, Durations, DurationStatistics

_FIRST_MEAN = 10.0  # frames
_DEVIATIONS = (5.0, 5.0)
_UNLISTED = 1e-9  # The share of the longest stays, which ``durations_`` leaves out.


class SemiMarkovHMM(GaussianHMM):
    """A hidden semi-Markov model: each state stays for a time of its own distribution.

    ``transmat_`` says which state comes next.

    Parameters
    ----------
    n_components : int
        The number of states.
    duration : {"gamma", "gaussian", "histogram"}
    max_duration : int
        Beyond so many frames the distribution is geometric, so no stay is impossible.
    covariance_type, min_covar, means_prior, means_weight, covars_prior, covars_weight
        As for ``GaussianHMM``.
    params, init_params : str
        The letters of what ``fit`` updates, and of what it starts afresh: ``s`` and ``t`` for
        the chain, ``m`` and ``c`` for the Gaussians, and ``d`` for ``durations_``.
    startprob_prior, transmat_prior, algorithm, random_state, n_iter, tol, verbose
        As for ``dhmm.base.BaseHMM``.
    implementation, topology, n_init
        Likewise.

    Attributes
    ----------
    startprob_ : array of shape (n_components,)
    transmat_ : array of shape (n_components, n_components)
    means_, covars_
        As for ``GaussianHMM``.
    durations_ : array of shape (n_components, longest)
        ``durations_[state, d - 1]`` is the probability of a stay of ``d`` frames. It may be set.

    Examples
    --------
    >>> X = np.tile([0.0, 0.1, 5.0, 5.1, 4.9, 5.0], 20)[:, None]
    >>> model = SemiMarkovHMM(2, random_state=0).fit(X).sort_states()
    >>> model.durations_.argmax(axis=1) + 1
    array([2, 4])
    """

    _LETTERS: ClassVar = GaussianHMM._LETTERS | {"d": "_durations_"}
    _IS_MARKOV: ClassVar = False
    _HMMLEARN: ClassVar[Any] = None

    duration: DurationKind
    max_duration: int

    def __init__(
        self,
        n_components: int = 1,
        covariance_type: str = "diag",
        *,
        duration: str = "gamma",
        max_duration: int = 200,
        min_covar: float = 1e-3,
        startprob_prior: ArrayLike = 1.0,
        transmat_prior: ArrayLike = 1.0,
        means_prior: ArrayLike = 0,
        means_weight: ArrayLike = 0,
        covars_prior: ArrayLike = 1e-2,
        covars_weight: float = 1,
        algorithm: str = "viterbi",
        random_state: Any = None,
        n_iter: int = 10,
        tol: float = 1e-2,
        verbose: bool = False,
        params: str = "stmcd",
        init_params: str = "stmcd",
        implementation: str = "log",
        topology: Any = "ergodic",
        n_init: int = 1,
    ) -> None:
        self._remember(locals())

    @property
    def durations_(self) -> Array:
        """The probability [state, frames - 1] of each length of stay."""
        if "_durations_" not in vars(self):
            raise AttributeError("This SemiMarkovHMM has no durations_: call fit, or set it.")
        own = self._durations_
        states = np.arange(own.n_units)
        left = np.maximum(own.log_survival()[states, own.lengths - 1], np.log(_UNLISTED))
        longest = (own.lengths + (np.log(_UNLISTED) - left) / own.tail).max()
        return np.exp(own.log_probability(states[:, None], np.arange(1, int(longest) + 1)))

    @durations_.setter
    def durations_(self, value: ArrayLike) -> None:
        shares = distributions("durations_", value, (self.n_components, None))
        self._durations_ = Durations.exactly(shares)

    def expected_durations(self) -> Array:
        """The mean number of frames of a stay in each state.

        Returns
        -------
        array of shape (n_components,)

        Examples
        --------
        >>> X = np.tile([0.0, 0.1, 5.0, 5.1, 4.9, 5.0], 20)[:, None]
        >>> model = SemiMarkovHMM(2, random_state=0).fit(X).sort_states()
        >>> model.expected_durations().round()
        array([2., 4.])
        """
        shares = self.durations_
        return shares @ np.arange(1, shares.shape[1] + 1)

    def get_stationary_distribution(self) -> Array:
        """The share of frames that each state has in the long run.

        Returns
        -------
        array of shape (n_components,)

        Examples
        --------
        >>> X = np.tile([0.0, 0.1, 5.0, 5.1, 4.9, 5.0], 20)[:, None]
        >>> model = SemiMarkovHMM(2, random_state=0).fit(X).sort_states()
        >>> model.get_stationary_distribution().round(1)
        array([0.3, 0.7])
        """
        frames = super().get_stationary_distribution() * self.expected_durations()
        return frames / frames.sum()

    def _mean_stays(self) -> Array:
        return self.expected_durations()

    def _reordered(self, name: str, value: Any, order: Array) -> Any:
        if name != "_durations_":
            return super()._reordered(name, value, order)
        return replace(value, **{key: getattr(value, key)[order] for key in value.DIMENSIONS})

    def _trellis(self) -> Trellis:
        (start, transitions), own = self._chain(), self._durations_
        if own.n_units != len(start):
            raise InputError(f"durations_ has {own.n_units} states, not {len(start)}")
        width = max(whole_number("max_duration", self.max_duration), own.table.shape[1])
        return SemiMarkovTrellis(start, transitions, own, width)

    def _start_chain(self, letters: str, data: Dataset, random: np.random.Generator) -> None:
        """A state follows itself only if no other may. Durations start out geometric."""
        one_of("duration", self.duration, get_args(DurationKind))
        longest = whole_number("max_duration", self.max_duration)
        super()._start_chain(letters, data, random)
        if "t" in letters:
            others = (self.transmat_ > 0) * (1 - np.eye(self.n_components))
            others += np.diag(~others.any(axis=1))
            self.transmat_ = others / others.sum(axis=1, keepdims=True)
        if "d" in letters:
            counts = (1 - 1 / _FIRST_MEAN) ** np.arange(10 * _FIRST_MEAN)
            statistics = DurationStatistics(np.tile(counts, (self.n_components, 1)))
            self._durations_ = Durations.fit(statistics, longest=longest)

    def _update_chain(self, counts: Counts, floor: float) -> None:
        super()._update_chain(counts, floor)
        if "d" not in self.params:
            return
        (number, frames), states = counts["long"], np.arange(self.n_components)
        lengths = np.maximum(frames / np.maximum(number, 1e-10), 1.0)  # All count as their mean.
        whole, part = np.divmod(lengths, 1.0)
        long = np.zeros((len(states), int(whole.max()) + 1))
        long[states, whole.astype(int) - 1] = number * (1 - part)
        long[states, whole.astype(int)] = number * part
        self._durations_ = Durations.fit(
            DurationStatistics(counts["durations"]) + DurationStatistics(long),
            kind=self.duration,
            smoothing=1.0 if self.duration == "histogram" else 1e-6,
            deviations=_DEVIATIONS,
            longest=self.max_duration,
        )

    def _get_n_fit_scalars_per_param(self) -> dict[str, int]:
        n = self.n_components
        own = self._durations_.lengths.sum() if self.duration == "histogram" else 2 * n
        others = (allowed_transitions(self.topology, n) & ~np.eye(n, dtype=bool)).sum(axis=1)
        free = {"t": int(np.maximum(others - 1, 0).sum()), "d": int(own)}
        return super()._get_n_fit_scalars_per_param() | free
