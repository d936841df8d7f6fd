"""Hidden Markov models on corpora of any size.

The names in ``__all__`` are the public API; other submodules are private. They are imported on
first use, so that ``import dhmm`` loads none of Numba, Dask and scikit-learn.
"""

import ast
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dhmm.version import VERSION as __version__

if TYPE_CHECKING:
    from dhmm import base as base
    from dhmm import distributions as distributions
    from dhmm import extending as extending
    from dhmm import hmm as hmm
    from dhmm.commands.adapt import adapt as adapt
    from dhmm.commands.align import align as align
    from dhmm.commands.check import check as check
    from dhmm.commands.clip_aligner import Aligner as Aligner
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
    from dhmm.commands.rescore import rescore as rescore
    from dhmm.commands.review import review as review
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
    from dhmm.estimators.columns.estimator import ColumnHMM as ColumnHMM
    from dhmm.estimators.conversion import from_hmmlearn as from_hmmlearn
    from dhmm.estimators.data.writing import write_sequences as write_sequences
    from dhmm.estimators.gaussian import GaussianHMM as GaussianHMM
    from dhmm.estimators.gmm import GMMHMM as GMMHMM
    from dhmm.estimators.poisson import PoissonHMM as PoissonHMM
    from dhmm.estimators.semi_markov import SemiMarkovHMM as SemiMarkovHMM
    from dhmm.reporting.corpus_plots import plot_confusions as plot_confusions
    from dhmm.reporting.corpus_plots import plot_durations as plot_durations
    from dhmm.reporting.state_plots import plot_states as plot_states
    from dhmm.store.view import open_store as open_store

# The imports above, which type checkers and editors need, are the one list of the public names.
_HOMES = {
    alias.name: node.module
    for node in ast.walk(ast.parse(Path(__file__).read_bytes()))
    if isinstance(node, ast.ImportFrom)
    for alias in node.names
    if alias.asname == alias.name
}

__all__ = ["__version__", *sorted(_HOMES)]


def __getattr__(name: str) -> Any:
    if (home := _HOMES.get(name)) is None:
        raise AttributeError(f"module 'dhmm' has no attribute {name!r}")
    if home == __name__:
        return import_module(f"{home}.{name}")
    return getattr(import_module(home), name)


def __dir__() -> list[str]:
    return list(__all__)
