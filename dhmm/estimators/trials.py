"""Choosing where EM starts, by short fits to a little of the data.

Clusters with lasting states are a poor start for states that alternate, or that differ only in
their spread.
"""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from dhmm.arrays import Array, offsets_of
from dhmm.engine import Engine
from dhmm.estimators import passes, race
from dhmm.estimators.data.datasets import Dataset
from dhmm.estimators.data.sequences import Sequences
from dhmm.estimators.monitor import ConvergenceMonitor
from dhmm.estimators.parameters import allowed_transitions, is_ordered
from dhmm.estimators.survey import Survey

TRIAL_FRAMES = 4000
_STARTS, _PASSES = 6, 10
_FRAMES_A_PARAMETER, _FRAMES_A_RACED_PARAMETER = 10, 5
_CHEAPEST = 1  # The attempt that needs no clustering.
_LEAST_PROBABILITY = 1e-4  # EM could not leave a zero, and would take long to leave much less.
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

    lengths = [len(each) for each in found.stretches]
    is_from_scratch = not set(model._LETTERS) - set(letters) - {"s"}
    if not (is_from_scratch and lengths and model._IS_MARKOV) or data.n_labelled:
        return start(0)
    allowed = allowed_transitions(model.topology, model.n_components)
    if is_ordered(allowed):  # As one state is.
        return start(0)
    excerpt = Sequences(np.concatenate(found.stretches), offsets_of(lengths))
    is_small = sum(lengths) == data.n_frames and model.n_components <= race.MOST_STATES
    if is_small and model._can_race() and set(letters) <= set(model.params):
        winner = start(_CHEAPEST)
        is_enough = sum(lengths) >= _FRAMES_A_RACED_PARAMETER * winner._n_free()
        if is_enough and _race(winner, allowed, excerpt, found, letters, random):
            return winner
    first = start(0)
    if sum(lengths) < _FRAMES_A_PARAMETER * first._n_free():
        return first
    data = data._replace(partitions=[excerpt])
    promise, trial = _tried(first, data)
    posteriors = passes.smooth(excerpt, trial._parts())[1]
    if posteriors.max(axis=1).mean() > _SURE and posteriors.mean(axis=0).min() > _RAREST:
        return first
    starts = [first, *map(start, range(1, _STARTS))]
    return starts[np.argmax([promise + _MARGIN, *(_tried(each, data)[0] for each in starts[1:])])]


def _race(
    model: Any,
    allowed: Array,
    excerpt: Sequences,
    found: Survey,
    letters: str,
    random: np.random.Generator,
) -> bool:
    """Move a started model to the winner of a race, if there is one."""
    emissions = model._rebased(model._emissions())
    if (counts := race.raced(emissions, allowed, excerpt, found, random)) is None:
        return False
    given_start = model.startprob_
    model._maximise(counts, emissions, _LEAST_PROBABILITY)
    model._counts = None
    if "s" not in letters:
        model.startprob_ = given_start
    return True


def _tried(model: Any, excerpt: Dataset) -> tuple[float, Any]:
    """The log-likelihood after a few passes, unless owed to a floored variance; and the model."""
    trial = copy.copy(model)
    trial.n_iter, trial.monitor_ = _PASSES, ConvergenceMonitor(0.1, _PASSES, False)
    trial.startprob_ = np.full(model.n_components, 1 / model.n_components)
    collapsed = trial._has_collapsed(trial._iterate(Engine(), excerpt))
    return -np.inf if collapsed else trial.monitor_.history[-1], trial
