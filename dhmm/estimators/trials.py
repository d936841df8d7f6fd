"""Choosing where EM starts, by short fits to a little of the data.

Clusters with lasting states are a poor start for states that alternate, or that differ only in
their spread.
"""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from dhmm.arrays import offsets_of
from dhmm.engine import Engine
from dhmm.estimators import passes
from dhmm.estimators.datasets import Dataset
from dhmm.estimators.markov_trellis import MarkovTrellis
from dhmm.estimators.monitor import ConvergenceMonitor
from dhmm.estimators.sequences import Sequences
from dhmm.estimators.survey import Survey

TRIAL_FRAMES = 4000
_STARTS, _PASSES = 6, 10
_FRAMES_A_PARAMETER = 10
_SURE, _RAREST = 0.95, 0.02  # A first start whose states are so clear and so used has no rivals.
_MARGIN = 3.0  # Nats by which another start must beat the first.


def started(
    model: Any, found: Survey, data: Dataset, letters: str, random: np.random.Generator
) -> Any:
    """A copy of an estimator, with the attributes that ``letters`` names at a promising start."""

    def start(attempt: int) -> Any:
        draft = copy.copy(model)
        draft._start(replace(found, attempt=attempt), data, letters, random)
        return draft

    first, lengths = start(0), [len(each) for each in found.stretches]
    free = sum(first._get_n_fit_scalars_per_param().values())
    if (
        set(model._LETTERS) - set(letters) - {"s"}
        or model.n_components == 1
        or data.n_labelled
        or sum(lengths) < _FRAMES_A_PARAMETER * free
        or not isinstance(first._trellis(), MarkovTrellis)
        or first._ordered()
    ):
        return first
    excerpt = Sequences(np.concatenate(found.stretches), offsets_of(lengths))
    data = data._replace(partitions=[excerpt])
    promise, trial = _tried(first, data)
    posteriors = passes.smooth(excerpt, trial._check())[1]
    if posteriors.max(axis=1).mean() > _SURE and posteriors.mean(axis=0).min() > _RAREST:
        return first
    starts = [first, *map(start, range(1, _STARTS))]
    return starts[np.argmax([promise + _MARGIN, *(_tried(each, data)[0] for each in starts[1:])])]


def _tried(model: Any, excerpt: Dataset) -> tuple[float, Any]:
    """The log-likelihood after a few passes, unless owed to a floored variance; and the model."""
    trial = copy.copy(model)
    trial.n_iter, trial.monitor_ = _PASSES, ConvergenceMonitor(0.1, _PASSES, False)
    trial.startprob_ = np.full(model.n_components, 1 / model.n_components)
    collapsed = trial._iterate(Engine(), excerpt).floored and "c" in model._LETTERS
    return -np.inf if collapsed else trial.monitor_.history[-1], trial
