"""Give every state one Gaussian from the times of the corpus's phone labels."""

from dataclasses import replace

import numpy as np

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.graphs.lexicon import reserved
from dhmm.models.model import Model
from dhmm.store.partition import Partition
from dhmm.training.expectation import features_of
from dhmm.training.gaussians import class_sums, diagonal_mixtures, single_gaussians
from dhmm.training.labelled_frames import labelled_frames
from dhmm.training.stage import Run
from dhmm.training.stages.flat_start import FlatStart


class LabelStart(FlatStart, tag="label_start"):
    """As ``flat_start``, but each labelled stretch is shared evenly among its unit's states."""

    def apply(self, model: Model, run: Run) -> Model:
        model = super().apply(model, run)
        sums = run.gather(_sums, model, name="label start")
        if not sums[:, -1].any():
            cause = "label_start needs phone labels with times, in the units of the model"
            raise InputError(cause, file=run.store.corpus, remedy="Use the stage flat_start.")
        return replace(model, emissions=single_gaussians(diagonal_mixtures(model, self.name), sums))


def _sums(partition: Partition, model: Model) -> Array:
    batch, topology = features_of(partition, model), model.topology
    labels, bounds, interval = labelled_frames(model.front_end, batch)
    numbers = {unit: number for number, unit in enumerate(topology.units)}
    unit = np.array([*(numbers.get(reserved(label), -1) for label in labels), -1])[interval]
    rows = np.flatnonzero(unit >= 0)
    unit, (start, stop) = unit[rows], bounds[interval[rows]].T
    n_states = np.diff(topology.first_state)[unit]
    state = topology.first_state[unit] + (2 * (rows - start) + 1) * n_states // (2 * (stop - start))
    emission = model.tying.value[model.tying.root[state]]
    like = diagonal_mixtures(model, "label_start")
    return class_sums(like, batch.frames, rows, emission, like.n_emissions)
