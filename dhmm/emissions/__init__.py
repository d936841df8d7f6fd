"""Emission families. Importing one here lets a saved model that holds it be loaded."""

from dhmm.emissions.autoregressive import AutoregressiveMixtures
from dhmm.emissions.categorical import Categorical
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.emissions.full import FullMixtures
from dhmm.emissions.multinomial import Multinomial
from dhmm.emissions.poisson import Poisson
from dhmm.emissions.scorer import GaussianScorer

__all__ = [
    "AutoregressiveMixtures",
    "Categorical",
    "DiagonalMixtures",
    "FullMixtures",
    "GaussianScorer",
    "Multinomial",
    "Poisson",
]
