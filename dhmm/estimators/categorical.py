"""HMMs of symbols, of quantised frames, and of counts of symbols."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from dhmm.arrays import Array
from dhmm.emissions import Categorical, Multinomial
from dhmm.emissions.codebook import Codebook
from dhmm.emissions.family import Emissions
from dhmm.errors import InputError
from dhmm.estimators.base import BaseHMM
from dhmm.estimators.compatibility.statistics import CountStatistics
from dhmm.estimators.data.sequences import Domain
from dhmm.estimators.parameters import broadcast, distributions, whole_number
from dhmm.estimators.survey import Survey

_MOST_PROBABILITIES = 1 << 27


class BaseDiscreteHMM(BaseHMM):
    """An HMM whose ``emissionprob_`` [state, symbol] are its emissions."""

    _LETTERS: ClassVar = BaseHMM._LETTERS | {"e": "emissionprob_"}
    _HMMLEARN: ClassVar = CountStatistics()

    emissionprob_: Array
    min_probability: float

    def _probabilities(self, n_symbols: int | None) -> tuple[Array, Array]:
        shape = self.n_components, n_symbols
        rows = distributions("emissionprob_", np.atleast_2d(self.emissionprob_), shape)
        return np.arange(len(rows) + 1), rows

    def _set_emissions(self, emissions: Any, letters: str) -> None:
        if "e" in letters:
            self.emissionprob_ = emissions.probabilities

    def _update_options(self, emissions: Any, floor: float) -> dict[str, Any]:
        prior = getattr(self, "emissionprob_prior", 1.0)
        return {
            "symbol_counts": broadcast("emissionprob_prior", prior, emissions.probabilities.shape)
            - 1,
            "probability_floor": np.maximum(
                self.min_probability, floor * (emissions.probabilities > 0)
            ),
        }

    def _can_race(self) -> bool:
        return getattr(self, "n_codewords", None) is None

    def _get_n_fit_scalars_per_param(self) -> dict[str, int]:
        n, n_symbols = np.shape(self.emissionprob_)
        return super()._get_n_fit_scalars_per_param() | {"e": n * (n_symbols - 1)}


class CategoricalHMM(BaseDiscreteHMM):
    """An HMM of the symbols 0, 1, 2…, with the arguments of hmmlearn's.

    Symbols that are words need a ``ColumnHMM``.

    Parameters
    ----------
    n_components : int
        The number of states.
    emissionprob_prior : float or array of shape (n_components, n_features)
        Dirichlet parameters.
    n_features : int, optional
        The number of symbols. By default, one more than the largest.
    n_codewords : int, optional
        With this the frames are real vectors: ``fit`` first learns ``codebook_`` by k-means, and a
        frame's symbol is its nearest codeword.
    min_probability : float
        About the least that any of ``emissionprob_`` may be.
    params, init_params : str
        The letters of what ``fit`` updates, and of what it starts afresh: ``s`` and ``t`` for
        the chain, and ``e`` for ``emissionprob_``.
    startprob_prior, transmat_prior, algorithm, random_state, n_iter, tol, verbose
        As for ``dhmm.base.BaseHMM``.
    implementation, topology, n_init
        Likewise.

    Attributes
    ----------
    startprob_ : array of shape (n_components,)
    transmat_ : array of shape (n_components, n_components)
    emissionprob_ : array of shape (n_components, n_features)

    Examples
    --------
    >>> CategoricalHMM(1).fit([[0], [1], [1], [1]]).emissionprob_
    array([[0.25, 0.75]])
    """

    emissionprob_prior: Any
    n_features: int | None
    n_codewords: int | None
    codebook_: Codebook

    def __init__(
        self,
        n_components: int = 1,
        startprob_prior: ArrayLike = 1.0,
        transmat_prior: ArrayLike = 1.0,
        *,
        emissionprob_prior: ArrayLike = 1.0,
        n_features: int | None = None,
        algorithm: str = "viterbi",
        random_state: Any = None,
        n_iter: int = 10,
        tol: float = 1e-2,
        verbose: bool = False,
        params: str = "ste",
        init_params: str = "ste",
        implementation: str = "log",
        topology: Any = "ergodic",
        n_init: int = 1,
        n_codewords: int | None = None,
        min_probability: float = 0.0,
    ) -> None:
        self._remember(locals())

    def _emissions(self) -> Emissions:
        if self.n_codewords is None:
            offsets, rows = self._probabilities(self.n_features)
            self.n_features = rows.shape[1]
            return Categorical(offsets, rows)
        if not hasattr(self, "codebook_"):
            raise InputError("n_codewords is set, but there is no codebook_", remedy="Call fit.")
        return Categorical(*self._probabilities(len(self.codebook_.centres)), self.codebook_)

    def _domain(self, emissions: Any) -> Domain:
        if self.n_codewords is None:
            return Domain("symbols", 1, self.n_features)
        return Domain("real", None if emissions is None else emissions.codebook.centres.shape[1])

    def _learn_alphabet(self, found: Survey, random: np.random.Generator) -> int:
        """Set the codebook or the number of symbols, and give that number."""
        if self.n_codewords is not None:
            size, seed = whole_number("n_codewords", self.n_codewords), random.integers(1 << 31)
            self.codebook_ = found.codebook(size, int(seed))
            return size
        if self.n_features is None:
            if self.n_components * found.high[0] > _MOST_PROBABILITIES:
                raise InputError(
                    f"the largest symbol is {found.high[0]:.0f}, "
                    "which makes the alphabet too large",
                    remedy="Number the symbols from 0, as np.unique(X, return_inverse=True) does.",
                )
            self.n_features = int(found.high[0]) + 1
        return whole_number("n_features", self.n_features)

    def _start_emissions(self, found: Survey, letters: str, random: np.random.Generator) -> None:
        if "e" not in letters:
            return
        if "_shared_codebook" in vars(self):
            self.codebook_ = vars(self)["_shared_codebook"]
            size = len(self.codebook_.centres)
        else:
            size = self._learn_alphabet(found, random)
        n, codebook = self.n_components, self.codebook_ if self.n_codewords else None
        symbols = Categorical(np.arange(2), np.ones((1, size)), codebook).symbols(found.values)
        if self._ordered():
            states = self._guess_states(found, found.values, random)
        elif codebook is not None:
            states = self._guess_states(found, found.tamed(), random)
        else:
            states = found.labels
        # Each state has a random version of the overall frequencies, and the frames guessed for it.
        overall = np.bincount(symbols, minlength=size + 1)[:size] + 1.0
        counts = overall * (random.exponential(size=(n, size)) + 0.01)
        counts *= max(size / 2, 0.1 * np.sum(states >= 0) / n) / counts.sum(axis=1, keepdims=True)
        known = (states >= 0) & (symbols < size)
        np.add.at(counts, (states[known], symbols[known]), 1)
        self.emissionprob_ = counts / counts.sum(axis=1, keepdims=True)

    def _share_with(self, others: list[Any], found: Survey, random: np.random.Generator) -> None:
        self._learn_alphabet(found, random)
        for other in others:
            other.n_features = self.n_features
            other.min_probability = self.min_probability or 1e-5
            if self.n_codewords is not None:
                other._shared_codebook = self.codebook_


class MultinomialHMM(BaseDiscreteHMM):
    """An HMM whose frames count the symbols in some trials, with the arguments of hmmlearn's.

    A frame with a gap is missing. For one symbol a frame, use ``CategoricalHMM``.

    Parameters
    ----------
    n_components : int
        The number of states.
    n_trials : int, optional
        The trials of a sampled frame. Those of the data may differ in number.
    min_probability : float
        About the least that any of ``emissionprob_`` may be.
    params, init_params : str
        The letters of what ``fit`` updates, and of what it starts afresh: ``s`` and ``t`` for
        the chain, and ``e`` for ``emissionprob_``.
    startprob_prior, transmat_prior, algorithm, random_state, n_iter, tol, verbose
        As for ``dhmm.base.BaseHMM``.
    implementation, topology, n_init
        Likewise.

    Attributes
    ----------
    startprob_ : array of shape (n_components,)
    transmat_ : array of shape (n_components, n_components)
    emissionprob_ : array of shape (n_components, n_features)

    Examples
    --------
    >>> MultinomialHMM(1).fit([[1, 3], [0, 4]]).emissionprob_
    array([[0.125, 0.875]])
    """

    n_trials: Any

    def __init__(
        self,
        n_components: int = 1,
        n_trials: ArrayLike | None = None,
        startprob_prior: ArrayLike = 1.0,
        transmat_prior: ArrayLike = 1.0,
        algorithm: str = "viterbi",
        random_state: Any = None,
        n_iter: int = 10,
        tol: float = 1e-2,
        verbose: bool = False,
        params: str = "ste",
        init_params: str = "ste",
        implementation: str = "log",
        *,
        topology: Any = "ergodic",
        n_init: int = 1,
        min_probability: float = 0.0,
    ) -> None:
        self._remember(locals())

    def _emissions(self) -> Emissions:
        offsets, rows = self._probabilities(None)
        self.n_features = rows.shape[1]
        return Multinomial(offsets, rows, None, self._trials() or 1)

    def _trials(self) -> int | None:
        trials = getattr(self, "_trials_seen", None) if self.n_trials is None else self.n_trials
        distinct = np.unique([] if trials is None else trials)
        return int(distinct[0]) if len(distinct) == 1 else None

    def _domain(self, emissions: Any) -> Domain:
        return Domain("counts", None if emissions is None else emissions.n_symbols)

    def _start_emissions(self, found: Survey, letters: str, random: np.random.Generator) -> None:
        if found.values.shape[1] == 1:
            raise InputError(
                "MultinomialHMM takes a column of counts for each symbol, so one column leaves it "
                "nothing to learn",
                remedy="For a column of symbols use CategoricalHMM, and for counts PoissonHMM.",
            )
        totals = found.values.sum(axis=1)
        self._trials_seen = np.unique(totals[~np.isnan(totals)])[:2]
        if "e" in letters:
            values = found.tamed()
            shares = values / np.maximum(values.sum(axis=1, keepdims=True), 1)
            counts = random.uniform(0.5, 1.5, (self.n_components, values.shape[1]))
            np.add.at(counts, self._guess_states(found, shares, random), values)
            counts += 0.1 * counts.mean(axis=0)
            self.emissionprob_ = counts / counts.sum(axis=1, keepdims=True)

    def _share_with(self, others: list[Any], found: Survey, random: np.random.Generator) -> None:
        for other in others:
            other.min_probability = self.min_probability or 1e-5

    def _frames_from(self, emissions: Any, path: Array, random: np.random.Generator) -> Array:
        if self._trials() is None:
            raise InputError("sampling needs n_trials to be one number", remedy="Set n_trials.")
        return super()._frames_from(emissions, path, random)
