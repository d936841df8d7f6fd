"""The estimators under hmmlearn's name for them: ``from dhmm import hmm``."""

from dhmm.estimators.base import BaseHMM
from dhmm.estimators.categorical import CategoricalHMM, MultinomialHMM
from dhmm.estimators.gaussian import GaussianHMM
from dhmm.estimators.gmm import GMMHMM
from dhmm.estimators.monitor import ConvergenceMonitor
from dhmm.estimators.poisson import PoissonHMM

__all__ = [
    "GMMHMM",
    "BaseHMM",
    "CategoricalHMM",
    "ConvergenceMonitor",
    "GaussianHMM",
    "MultinomialHMM",
    "PoissonHMM",
]
