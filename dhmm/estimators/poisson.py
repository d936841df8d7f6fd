"""HMMs of counts."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from dhmm.arrays import Array
from dhmm.emissions import Poisson
from dhmm.emissions.codebook import Euclidean
from dhmm.emissions.family import Emissions, Update
from dhmm.errors import InputError
from dhmm.estimators.analysis.directions import Direction, one_by_one
from dhmm.estimators.base import BaseHMM
from dhmm.estimators.compatibility.statistics import CountStatistics
from dhmm.estimators.data.sequences import Domain
from dhmm.estimators.parameters import broadcast, checked
from dhmm.estimators.survey import Survey


class PoissonHMM(BaseHMM):
    """An HMM of independent Poisson counts, with the arguments of hmmlearn's.

    Parameters
    ----------
    n_components : int
        The number of states.
    lambdas_prior, lambdas_weight : float or array of shape (n_components, n_features)
        The shape and the rate of a gamma prior.
    params, init_params : str
        The letters of what ``fit`` updates, and of what it starts afresh: ``s`` and ``t`` for
        the chain, and ``l`` for ``lambdas_``.
    startprob_prior, transmat_prior, algorithm, random_state, n_iter, tol, verbose
        As for ``dhmm.base.BaseHMM``.
    implementation, topology, n_init
        Likewise.

    Attributes
    ----------
    startprob_ : array of shape (n_components,)
    transmat_ : array of shape (n_components, n_components)
    lambdas_ : array of shape (n_components, n_features)
        The rates.

    Examples
    --------
    >>> PoissonHMM(1).fit([[1, 10], [3, 20]]).lambdas_
    array([[ 2., 15.]])
    """

    _LETTERS: ClassVar = BaseHMM._LETTERS | {"l": "lambdas_"}
    _HMMLEARN: ClassVar = CountStatistics()

    lambdas_prior: Any
    lambdas_weight: Any
    lambdas_: Array

    def __init__(
        self,
        n_components: int = 1,
        startprob_prior: ArrayLike = 1.0,
        transmat_prior: ArrayLike = 1.0,
        lambdas_prior: ArrayLike = 0.0,
        lambdas_weight: ArrayLike = 0.0,
        algorithm: str = "viterbi",
        random_state: Any = None,
        n_iter: int = 10,
        tol: float = 1e-2,
        verbose: bool = False,
        params: str = "stl",
        init_params: str = "stl",
        implementation: str = "log",
        *,
        topology: Any = "ergodic",
        n_init: int = 1,
    ) -> None:
        self._remember(locals())

    def _emissions(self) -> Emissions:
        rates = checked("lambdas_", np.atleast_2d(self.lambdas_), (self.n_components, None))
        if rates.min() < 0:
            raise InputError("lambdas_ must not be negative")
        self.n_features = rates.shape[1]
        return Poisson(np.arange(len(rates) + 1), rates)

    def _domain(self, emissions: Any) -> Domain:
        return Domain("counts", None if emissions is None else emissions.rates.shape[1])

    def _start_emissions(self, found: Survey, letters: str, random: np.random.Generator) -> None:
        if "l" in letters:
            counts = found.tamed()
            # The square root of a count has the same variance at any rate.
            states = self._guess_states(found, np.sqrt(counts + 3 / 8), random, Euclidean())
            sizes = np.bincount(states, minlength=self.n_components)[:, None]
            prior = 1 + 0.1 * sizes
            totals = prior * (counts.mean(axis=0) + 1e-3) * random.uniform(0.5, 1.5, sizes.shape)
            np.add.at(totals, states, counts)
            self.lambdas_ = totals / (sizes + prior)

    def _update_options(self, emissions: Any, floor: float) -> dict[str, Any]:
        shape = emissions.rates.shape
        return {
            "prior_total": broadcast("lambdas_prior", self.lambdas_prior, shape),
            "prior_count": broadcast("lambdas_weight", self.lambdas_weight, shape),
        }

    def _set_emissions(self, emissions: Any, letters: str) -> None:
        if "l" in letters:
            self.lambdas_ = emissions.rates

    def _can_race(self) -> bool:
        return True

    def _directions_of(self, name: str) -> Iterator[Direction]:
        if name == "lambdas_":
            return one_by_one((name,), np.asarray(self.lambdas_, np.float64))
        return super()._directions_of(name)

    def _complaints(self, found: Survey, update: Update | None) -> list[str]:
        messages = super()._complaints(found, update)
        if update is not None and update.floored and "l" in self.params:
            messages.append(f"{update.floored} states see only zeros, so a rate is at its floor")
        return messages

    def _get_n_fit_scalars_per_param(self) -> dict[str, int]:
        return super()._get_n_fit_scalars_per_param() | {"l": np.size(self.lambdas_)}
