"""Rescoring by a Gaussian mixture over each state's share of its word."""

import numpy as np

from dhmm.arrays import Array
from dhmm.models.model import Model
from dhmm.search.beam import Hypothesis
from dhmm.search.best_paths import Alignment
from dhmm.search.rescoring import N_BEST, rescored, shares_of
from dhmm.search.task import Task
from dhmm.store.batch import Batch


def n_best(model: Model, task: Task) -> int:
    return N_BEST


def rescore(
    model: Model, batch: Batch, task: Task, candidates: list[list[Hypothesis]]
) -> list[list[Hypothesis]]:
    part = model.parts["duration_mixtures"]

    def bonus(some: Batch, alignment: Alignment) -> Array:
        states, shares, owners = shares_of(alignment, model.topology)
        return np.bincount(owners, part.duration_scores(states, shares), len(some))

    return rescored(model, batch, candidates, bonus)
