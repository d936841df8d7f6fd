"""Zhang and Kuo's iterative training, with Ingale's elimination of states and warm starts."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.family import Emissions, MixtureStatistics
from dhmm.graphs.topology import Topology
from dhmm.methods.word_models.word_spans import FIRST_WORD
from dhmm.methods.word_models.word_starts import SMOOTHING_FRAMES, rebuilt
from dhmm.models.fit import Fit
from dhmm.models.model import Model
from dhmm.statistics import Additive
from dhmm.store.partition import Partition
from dhmm.training.expectation import Expectation, features_of, occupy, summarise
from dhmm.training.settings import Count
from dhmm.training.stage import NEW_STATES, Contract, Run, Stage, Trait
from dhmm.training.targets import best_emissions, labelled_statistics


@dataclass(frozen=True)
class _Pass(Additive):
    expectation: Expectation
    members: Array  #: [emission]: a checksum of the frames that it was given


class ZkIterate(Stage, frozen=True, tag="zk_iterate"):
    """Zhang and Kuo's iteration: Viterbi passes, until no frame changes its state.

    A state whose frames have changed refits its mixture to them. A state with no frames is removed.

    Parameters
    ----------
    passes
        The largest number of passes.
    refinements
        The steps of EM in each refit, from the mixture that the state had.
    """

    CONTRACT = Contract(
        needs=(Trait.WORDS,), refuses=(Trait.TREES,), changes=NEW_STATES, makes=(Fit,)
    )

    passes: Count = 20
    refinements: Count = 2

    def advance(self, model: Model, run: Run, step: int) -> Model | None:
        if step >= self.passes or "converged" in run.scratch:
            return None
        done = run.gather(_align, model, name="Viterbi")
        found, emissions = done.expectation, model.emissions
        fit = found.fit(emissions)
        changed = done.members != run.scratch.get("members", -1)
        if not changed.any():
            run.scratch["converged"] = True
            return model.noted(self.name, f"no frame changed its state in pass {step + 1}")
        statistics, old = found.emissions, model
        refitted = np.repeat(changed, np.diff(emissions.offsets))[:, None]
        for refinement in range(self.refinements):
            if refinement:
                statistics = run.gather(_refit, (old, emissions, changed), name="mixtures")
            wanted = MixtureStatistics(statistics.sums * refitted)
            emissions = emissions.update(wanted, variance_smoothing=SMOOTHING_FRAMES).emissions
        topology = model.topology.updated(found.transition_counts, floor=1e-3)
        kept = _kept_states(topology, fit.occupancy)
        new = model.noted(self.name, log_likelihood=found.log_likelihood / found.n_frames)
        if not kept.all():
            topology, emissions = _without(topology, kept), emissions.take(np.flatnonzero(kept))
            new = new.noted(self.name, f"removed {np.sum(~kept):,} states that had no frames")
        fit = replace(fit, occupancy=fit.occupancy[kept])
        run.scratch["members"] = done.members[kept]
        return rebuilt(new, topology, emissions).with_parts(fit)


def _kept_states(topology: Topology, occupancy: Array) -> Array:
    """A unit that no path went through stays whole, and so do silence and noise."""
    unit = topology.unit_of
    return (occupancy > 0) | (unit < FIRST_WORD) | (np.bincount(unit, occupancy)[unit] == 0)


def _without(topology: Topology, kept: Array) -> Topology:
    matrices = {}
    for unit, name in enumerate(topology.units):
        rows = np.concatenate([[True], kept[topology.unit_of == unit], [True]])
        matrix = topology.matrix(unit)[np.ix_(rows, rows)]
        matrix[:-1] /= matrix[:-1].sum(axis=1, keepdims=True)
        matrices[name] = matrix
    return Topology.from_matrices(matrices)


def _align(partition: Partition, model: Model) -> _Pass:
    batch, paths = occupy(partition, model, viterbi=True)
    statistics = paths.statistics(model.emissions, batch.frames)
    random = np.random.default_rng(zlib.crc32(partition.key.encode()))
    marks = random.integers(1 << 62, size=len(batch.frames))
    members = np.zeros(model.emissions.n_emissions, np.int64)
    np.add.at(members, paths.emission, marks[paths.frame])
    return _Pass(summarise(partition, model, batch, paths, statistics), members)


def _refit(partition: Partition, shared: tuple[Model, Emissions, Array]) -> MixtureStatistics:
    old, emissions, changed = shared
    batch, labels = features_of(partition, old), best_emissions(partition, old)
    rows = np.flatnonzero((labels >= 0) & changed[labels])
    return labelled_statistics(emissions, batch.frames, rows, labels[rows])
