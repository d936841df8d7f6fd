"""Markov chains, whose states are seen."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.estimators.parameters import distributions, generator, reestimated, whole_number
from dhmm.estimators.saving import Saveable
from dhmm.estimators.trellises.markov import MarkovTrellis


class MarkovChain(Saveable):
    """A Markov chain, whose states are seen.

    Parameters
    ----------
    transmat : array of shape (n_states, n_states)
        The probability of going from the row's state to the column's. It is kept as ``transmat_``.
    startprob : array of shape (n_states,), optional
        Without it, a sequence's first state is taken as given. It is kept as ``startprob_``.
    states : iterable, optional
        The states' names. By default they are numbers.

    Examples
    --------
    >>> weather = MarkovChain([[0.7, 0.2, 0.1], [0.05, 0.8, 0.15], [0.15, 0.25, 0.6]], states="SCR")
    >>> round(weather.probability("SSCCRS"), 5)
    0.00252
    """

    def __init__(
        self,
        transmat: ArrayLike,
        startprob: ArrayLike | None = None,
        *,
        states: Iterable[Any] | None = None,
    ) -> None:
        n = len(transmat) if hasattr(transmat, "__len__") else 1  # type: ignore[arg-type]
        self.transmat_ = distributions("transmat", transmat, (n, n))
        self.startprob_ = None if startprob is None else distributions("startprob", startprob, (n,))
        self.states = list(range(n) if states is None else states)
        if len(self.states) != n or len(set(self.states)) != n:
            raise InputError(f"states must be {n} different names, not {self.states}")

    def __repr__(self) -> str:
        return f"MarkovChain({self.transmat_.tolist()}, states={self.states})"

    @classmethod
    def from_sequences(
        cls,
        sequences: Iterable[Iterable[Any]],
        *,
        states: Sequence[Any] | None = None,
        smoothing: float = 0.0,
    ) -> Self:
        """Estimate a chain by counting. A state that is never left stays as it is.

        Parameters
        ----------
        sequences : iterable of iterables of states
        states : sequence, optional
            All the states. By default, those that occur, sorted.
        smoothing : float
            What is added to every count.

        Returns
        -------
        MarkovChain

        Examples
        --------
        >>> MarkovChain.from_sequences(["aab", "bb"]).transmat_.tolist()
        [[0.5, 0.5], [0.0, 1.0]]
        """
        listed = [list(each) for each in sequences]
        if not listed:
            raise InputError("there are no sequences to count")
        names = sorted(set().union(*listed)) if states is None else states
        n = len(names)
        starts, steps = np.full(n, float(smoothing)), np.full((n, n), float(smoothing))
        for row, sequence in enumerate(listed):
            path = _numbered(sequence, names, f"sequence {row}")
            starts[path[0]] += 1
            np.add.at(steps, (path[:-1], path[1:]), 1)
        steps += np.diag(~steps.any(axis=1))
        return cls(reestimated(np.ones((n, n)), steps), starts / starts.sum(), states=names)

    def log_probability(self, sequence: Iterable[Any]) -> float:
        """The log-probability of a sequence of states.

        Parameters
        ----------
        sequence : iterable of states

        Returns
        -------
        float

        Examples
        --------
        >>> weather = MarkovChain([[0.9, 0.1], [0.3, 0.7]], states="SR")
        >>> round(weather.log_probability("SSR"), 2)
        -2.41
        """
        path = _numbered(sequence, self.states, "the sequence")
        first = 1.0 if self.startprob_ is None else self.startprob_[path[0]]
        with np.errstate(divide="ignore"):
            return float(np.log(first) + np.log(self.transmat_[path[:-1], path[1:]]).sum())

    def probability(self, sequence: Iterable[Any]) -> float:
        """The probability of a sequence of states.

        Parameters
        ----------
        sequence : iterable of states

        Returns
        -------
        float

        Examples
        --------
        >>> weather = MarkovChain([[0.9, 0.1], [0.3, 0.7]], states="SR")
        >>> round(weather.probability("SSR"), 2)
        0.09
        """
        return float(np.exp(self.log_probability(sequence)))

    def expected_durations(self) -> Array:
        """The mean number of steps of a stay in each state.

        Returns
        -------
        array of shape (n_states,)
            Infinite for a state that is never left.

        Examples
        --------
        >>> weather = MarkovChain([[0.9, 0.1], [0.3, 0.7]], states="SR")
        >>> weather.expected_durations().round(1)
        array([10. ,  3.3])
        """
        with np.errstate(divide="ignore"):
            return 1 / np.maximum(1 - self.transmat_.diagonal(), 0)

    def stationary_distribution(self) -> Array:
        """The share of steps that each state has in the long run.

        Returns
        -------
        array of shape (n_states,)

        Examples
        --------
        >>> weather = MarkovChain([[0.9, 0.1], [0.3, 0.7]], states="SR")
        >>> weather.stationary_distribution()
        array([0.75, 0.25])
        """
        n = len(self.states)
        start = np.full(n, 1 / n) if self.startprob_ is None else self.startprob_
        return stationary_distribution(start, self.transmat_)

    def sample(self, n_samples: int, *, random_state: Any = None) -> list[Any]:
        """A random sequence. Without ``startprob`` it starts from the stationary distribution.

        Parameters
        ----------
        n_samples : int
            Its length.
        random_state : int, Generator or RandomState, optional

        Returns
        -------
        list of states

        Examples
        --------
        >>> MarkovChain([[0, 1], [1, 0]], [1, 0], states="ab").sample(3)
        ['a', 'b', 'a']
        """
        start = self.stationary_distribution() if self.startprob_ is None else self.startprob_
        length, random = whole_number("n_samples", n_samples), generator(random_state)
        path = MarkovTrellis(start, self.transmat_).walk(length, random, None)
        return [self.states[state] for state in path]


def _numbered(sequence: Iterable[Any], states: Sequence[Any], name: str) -> Array:
    numbers = {state: number for number, state in enumerate(states)}
    try:
        path = np.array([numbers[state] for state in sequence], np.int64)
    except KeyError as error:
        raise InputError(f"{name} holds an unknown state, {error.args[0]!r}") from None
    if not len(path):
        raise InputError(f"{name} is empty")
    return path


def stationary_distribution(start: Array, transitions: Array) -> Array:
    """The limit from ``start``, which decides only if the chain has several closed classes."""
    power = (transitions + np.eye(len(start))) / 2  # Lingering keeps the limit and ends any period.
    for _ in range(100):
        power, previous = power @ power, power
        power /= power.sum(axis=1, keepdims=True)
        power[power < 1e-150] = 0
        if np.allclose(power, previous, rtol=1e-13, atol=0):
            break
    return start @ power / start.sum()
