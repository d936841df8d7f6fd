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
from dhmm.estimators.datasets import Dataset
from dhmm.estimators.markov_trellis import MarkovTrellis
from dhmm.estimators.monitor import ConvergenceMonitor
from dhmm.estimators.sequences import Sequences
from dhmm.estimators.survey import Survey

TRIAL_FRAMES = 4000
_STARTS, _PASSES = 6, 10
_FRAMES_A_PARAMETER = 10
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
    starts = [first, *map(start, range(1, _STARTS))]
    scores = np.array([_promise(each, data._replace(partitions=[excerpt])) for each in starts])
    scores[0] += _MARGIN
    return starts[scores.argmax()]


def _promise(model: Any, excerpt: Dataset) -> float:
    """The log-likelihood after a few passes. One owed to a floored variance does not count."""
    trial = copy.copy(model)
    trial.n_iter, trial.monitor_ = _PASSES, ConvergenceMonitor(0.01, _PASSES, False)
    trial.startprob_ = np.full(model.n_components, 1 / model.n_components)
    update = trial._iterate(Engine(), excerpt)
    return -np.inf if update.floored and "c" in model._LETTERS else trial.monitor_.history[-1]
