"""Distributions for the columns of a ``ColumnHMM``, and ``Distribution``, the base of one's own."""

from dhmm.emissions.columns.continuous import Gamma, Gaussian, StudentT, VonMises
from dhmm.emissions.columns.discrete import Bernoulli, Categorical, NegativeBinomial, Poisson
from dhmm.emissions.columns.distribution import Distribution

__all__ = [
    "Bernoulli",
    "Categorical",
    "Distribution",
    "Gamma",
    "Gaussian",
    "NegativeBinomial",
    "Poisson",
    "StudentT",
    "VonMises",
]
