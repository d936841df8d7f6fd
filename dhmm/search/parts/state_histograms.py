"""Rescoring by histograms of each state's share of its word, and of its loudness."""

import numpy as np

from dhmm.arrays import Array, owners_of
from dhmm.models.model import Model
from dhmm.search.beam import Hypothesis
from dhmm.search.best_paths import Alignment
from dhmm.search.rescoring import N_BEST, depths_of, rescored, shares_of
from dhmm.search.task import Task
from dhmm.store.batch import Batch


def n_best(model: Model, task: Task) -> int:
    return N_BEST


def rescore(
    model: Model, batch: Batch, task: Task, candidates: list[list[Hypothesis]]
) -> list[list[Hypothesis]]:
    part = model.parts["state_histograms"]

    def bonus(some: Batch, alignment: Alignment) -> Array:
        states, shares, owners = shares_of(alignment, model.topology)
        energy = part.energy_scores(alignment.state, depths_of(some, model.front_end))
        durations = np.bincount(owners, part.duration_scores(states, shares), len(some))
        return durations + np.bincount(owners_of(some.offsets), energy, len(some))

    return rescored(model, batch, candidates, bonus)
