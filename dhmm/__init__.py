"""Hidden Markov models on corpora of any size.

The names in ``__all__`` are the public API; other submodules are private. They are imported on
first use, so that ``import dhmm`` loads none of Numba, Dask and scikit-learn.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dhmm.version import VERSION as __version__

if TYPE_CHECKING:
    from dhmm import hmm as hmm
    from dhmm.commands.adapt import adapt as adapt
    from dhmm.commands.align import align as align
    from dhmm.commands.check import check as check
    from dhmm.commands.compare import compare as compare
    from dhmm.commands.decode import decode as decode
    from dhmm.commands.demo import demo as demo
    from dhmm.commands.diagnose import diagnose as diagnose
    from dhmm.commands.diagnose import plot_alignment as plot_alignment
    from dhmm.commands.diagnose import plot_occupancy as plot_occupancy
    from dhmm.commands.diagnose import plot_training as plot_training
    from dhmm.commands.exporting import export as export
    from dhmm.commands.features import features as features
    from dhmm.commands.importing import import_ as import_
    from dhmm.commands.info import info as info
    from dhmm.commands.lm import lm as lm
    from dhmm.commands.recipes import recipes as recipes
    from dhmm.commands.recogniser import Recogniser as Recogniser
    from dhmm.commands.report import report as report
    from dhmm.commands.score import score as score
    from dhmm.commands.train import train as train
    from dhmm.commands.units import units as units
    from dhmm.corpus.synthesis import write_corpus as write_corpus
    from dhmm.errors import DhmmError as DhmmError
    from dhmm.errors import DhmmWarning as DhmmWarning
    from dhmm.errors import InputError as InputError
    from dhmm.estimators.autoregressive import AutoregressiveHMM as AutoregressiveHMM
    from dhmm.estimators.categorical import CategoricalHMM as CategoricalHMM
    from dhmm.estimators.categorical import MultinomialHMM as MultinomialHMM
    from dhmm.estimators.chain import MarkovChain as MarkovChain
    from dhmm.estimators.classifier import HMMClassifier as HMMClassifier
    from dhmm.estimators.datasets import write_sequences as write_sequences
    from dhmm.estimators.gaussian import GaussianHMM as GaussianHMM
    from dhmm.estimators.gmm import GMMHMM as GMMHMM
    from dhmm.estimators.poisson import PoissonHMM as PoissonHMM
    from dhmm.estimators.semi_markov import SemiMarkovHMM as SemiMarkovHMM
    from dhmm.reporting.corpus_plots import plot_confusions as plot_confusions
    from dhmm.reporting.corpus_plots import plot_durations as plot_durations
    from dhmm.store.view import open_store as open_store

_HOMES = {
    "AutoregressiveHMM": "estimators.autoregressive",
    "CategoricalHMM": "estimators.categorical",
    "MultinomialHMM": "estimators.categorical",
    "GaussianHMM": "estimators.gaussian",
    "GMMHMM": "estimators.gmm",
    "HMMClassifier": "estimators.classifier",
    "MarkovChain": "estimators.chain",
    "PoissonHMM": "estimators.poisson",
    "SemiMarkovHMM": "estimators.semi_markov",
    "write_sequences": "estimators.datasets",
    "adapt": "commands.adapt",
    "align": "commands.align",
    "check": "commands.check",
    "compare": "commands.compare",
    "Recogniser": "commands.recogniser",
    "decode": "commands.decode",
    "demo": "commands.demo",
    "DhmmError": "errors",
    "DhmmWarning": "errors",
    "InputError": "errors",
    "export": "commands.exporting",
    "features": "commands.features",
    "import_": "commands.importing",
    "info": "commands.info",
    "lm": "commands.lm",
    "open_store": "store.view",
    "diagnose": "commands.diagnose",
    "plot_alignment": "commands.diagnose",
    "plot_occupancy": "commands.diagnose",
    "plot_training": "commands.diagnose",
    "plot_confusions": "reporting.corpus_plots",
    "plot_durations": "reporting.corpus_plots",
    "report": "commands.report",
    "write_corpus": "corpus.synthesis",
    "recipes": "commands.recipes",
    "score": "commands.score",
    "units": "commands.units",
    "train": "commands.train",
}

__all__ = ["__version__", "hmm", *sorted(_HOMES)]


def __getattr__(name: str) -> Any:
    if name == "hmm":
        return import_module("dhmm.hmm")
    if name not in _HOMES:
        raise AttributeError(f"module 'dhmm' has no attribute {name!r}")
    return getattr(import_module(f"dhmm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
