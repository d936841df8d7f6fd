"""Distributions of events, of counts and of symbols."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from dhmm.arrays import Array
from dhmm.emissions.columns.distribution import Derivatives, Distribution
from dhmm.errors import InputError
from dhmm.persistence import persistent

# mypy: disable-error-code="override"
# Each distribution names the parameters of its methods, which the base class cannot.


@persistent("bernoulli-column")
class Bernoulli(Distribution):
    """An event, 1 or ``True``, that happens with a ``probability``.

    Parameters
    ----------
    covariates, lags, shared
        As for ``Distribution``.

    Examples
    --------
    >>> import dhmm
    >>> model = dhmm.ColumnHMM(1, [dhmm.distributions.Bernoulli()]).fit([0, 1, 1, 1])
    >>> model.parameters_[0]["probability"].round(2)
    array([0.75])
    """

    parameters: ClassVar = {"probability": "probability"}
    discrete: ClassVar = True
    _SUPPORT: ClassVar = "0 or 1"

    def log_density(self, x: Array, probability: Array) -> Array:
        return np.where(x > 0, np.log(probability), np.log1p(-probability))

    def admits(self, x: Array) -> Array:
        return (x == 0) | (x == 1)

    def mean(self, probability: Array) -> Array:
        return probability

    def cdf(self, x: Array, probability: Array) -> Array:
        return np.where(x > 0, 1.0, 1 - probability)

    def sample(self, random: np.random.Generator, probability: Array) -> Array:
        return random.binomial(1, probability)

    def _derivatives(self, x: Array, *_: Any, probability: Array) -> Derivatives:
        return Derivatives([x - probability], {(0, 0): probability * (1 - probability)})


class _Counts(Distribution):
    discrete: ClassVar = True
    _SUPPORT: ClassVar = "a count: a whole number, 0 or more"

    def admits(self, x: Array) -> Array:
        return (x >= 0) & (x == np.floor(x))

    def _features(self, x: Array) -> Array:
        return np.sqrt(x + 3 / 8)[:, None]  # Which has the same variance at any Poisson rate.


@persistent("poisson-column")
class Poisson(_Counts):
    """Counts with a ``rate``, which is both their mean and their variance.

    Parameters
    ----------
    covariates, lags, shared
        As for ``Distribution``.

    Examples
    --------
    >>> import dhmm
    >>> model = dhmm.ColumnHMM(1, [dhmm.distributions.Poisson()]).fit([0, 1, 5])
    >>> model.parameters_[0]["rate"].round(2)
    array([2.])
    """

    parameters: ClassVar = {"rate": "positive"}

    def log_density(self, x: Array, rate: Array) -> Array:
        return special.xlogy(x, rate) - rate - special.gammaln(x + 1)

    def mean(self, rate: Array) -> Array:
        return rate

    def cdf(self, x: Array, rate: Array) -> Array:
        return special.pdtr(x, rate)

    def sample(self, random: np.random.Generator, rate: Array) -> Array:
        return random.poisson(rate)

    def _derivatives(self, x: Array, *_: Any, rate: Array) -> Derivatives:
        return Derivatives([x - rate], {(0, 0): rate})


@persistent("negative-binomial-column")
class NegativeBinomial(_Counts):
    """Counts with a ``mean`` and a ``size``. Their variance is ``mean + mean**2 / size``.

    Parameters
    ----------
    covariates, lags, shared
        As for ``Distribution``.

    Examples
    --------
    >>> import dhmm
    >>> model = dhmm.ColumnHMM(1, [dhmm.distributions.NegativeBinomial()]).fit([0, 0, 1, 11])
    >>> model.parameters_[0]["mean"].round(2)
    array([3.])
    """

    parameters: ClassVar = {"mean": "positive", "size": "shape"}

    def log_density(self, x: Array, mean: Array, size: Array) -> Array:
        ways = -special.betaln(size, x + 1) - np.log(size + x)
        return ways - size * np.log1p(mean / size) + special.xlogy(x, mean / (size + mean))

    def mean(self, mean: Array, size: Array) -> Array:
        return mean

    def cdf(self, x: Array, mean: Array, size: Array) -> Array:
        return special.betainc(size, x + 1, size / (size + mean))

    def sample(self, random: np.random.Generator, mean: Array, size: Array) -> Array:
        return random.negative_binomial(size, size / (size + mean))

    def _derivatives(self, x: Array, *_: Any, mean: Array, size: Array) -> Derivatives:
        total = size + mean
        counts, places = np.unique(x, return_inverse=True)  # Few, and the functions are slow.
        digammas, trigammas = (
            (special.polygamma(k, counts[:, None] + size) - special.polygamma(k, size))[
                places.ravel()
            ]
            for k in (0, 1)
        )
        by_size = size * (digammas - np.log1p(mean / size) + (mean - x) / total)
        bend = trigammas + mean / (size * total) - (mean - x) / total**2
        information = {
            (0, 0): size * mean * (size + x) / total**2,
            (1, 1): -(by_size + size**2 * bend),
        }
        return Derivatives([size * (x - mean) / total, by_size], information)


@persistent("categorical-column")
@dataclass(frozen=True, kw_only=True, repr=False)
class Categorical(Distribution):
    """Symbols, which may be words, with ``probabilities`` [state, symbol].

    Parameters
    ----------
    symbols : sequence, optional
        All that can occur. By default they are those of the data, sorted, and the estimator lists
        them in ``symbols_``.
    covariates, lags, shared
        A column of symbols has none.

    Examples
    --------
    >>> import dhmm
    >>> model = dhmm.ColumnHMM(1, [dhmm.distributions.Categorical()]).fit(list("GATTAGAT"))
    >>> model.symbols_[0], model.parameters_[0]["probabilities"]
    (['A', 'G', 'T'], array([[0.375, 0.25 , 0.375]]))
    """

    symbols: Sequence[Any] = ()

    def _check(self) -> None:
        symbols = tuple(
            each.item() if isinstance(each, np.generic) else each for each in self.symbols
        )
        object.__setattr__(self, "symbols", symbols)
        if self.covariates or self.lags or self.shared:
            raise InputError("Categorical takes no covariates, no lags and nothing shared")
        if len(set(symbols)) < len(symbols):
            raise InputError(f"symbols must all differ, and {list(symbols)} do not")
