"""hmmlearn's ``base`` module: ``from dhmm.base import BaseHMM``, for emissions of one's own."""

from dhmm.estimators.base import BaseHMM
from dhmm.estimators.inference import DECODERS
from dhmm.estimators.monitor import ConvergenceMonitor

DECODER_ALGORITHMS = frozenset(DECODERS)
_BaseHMM = BaseHMM  # Its name in programs from before hmmlearn 0.2.8.

__all__ = ["DECODER_ALGORITHMS", "BaseHMM", "ConvergenceMonitor"]
