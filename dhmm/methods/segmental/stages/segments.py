"""An HMM for each unit, trained on that unit's segments alone."""

from dataclasses import replace

import numpy as np

from dhmm.arrays import Array
from dhmm.graphs.segment_graphs import fewest_frames
from dhmm.graphs.topology import Topology, left_to_right
from dhmm.graphs.tying import Tying
from dhmm.methods.segmental.labelled import labelled, take_census
from dhmm.methods.segmental.unit_training import Segments, SegmentTrainer, UnitModels
from dhmm.models.fit import Fit
from dhmm.models.model import Model
from dhmm.store.partition import Partition
from dhmm.training.gaussians import diagonal_mixtures
from dhmm.training.settings import Count, CountOrZero, Positive, PositiveOrZero
from dhmm.training.stage import NEW_HMMS, Contract, Run, Stage, Trait


class FromSegments(Stage, frozen=True, tag="segments"):
    """Trains a new left-to-right HMM for each unit, on that unit's labelled segments.

    Each segment is cut evenly among the states. Farthest-first k-means, mixture EM and Baum-Welch
    follow.

    Parameters
    ----------
    states
        The number of states of a unit.
    too_short
        A unit gets fewer states where more than this share of its segments have fewer frames. 1
        turns that off.
    components, frames_per_component
        The largest number of Gaussians of a state, and the frames that each needs.
    mixture_passes, passes
        The passes of mixture EM and of Baum-Welch.
    restarts, seed
        Baum-Welch is repeated so many times from a randomly scaled start, and each unit keeps its
        likeliest result.
    variance_floor, variance_smoothing
        As in ``reestimate``.
    """

    CONTRACT = Contract(needs=(Trait.LABELS, Fit), changes=NEW_HMMS, makes=(Fit,))

    states: Count = 3
    too_short: Positive = 0.15
    components: Count = 32
    frames_per_component: Positive = 25.0
    mixture_passes: CountOrZero = 2
    passes: CountOrZero = 4
    restarts: CountOrZero = 0
    seed: CountOrZero = 0
    variance_floor: Positive = 0.01
    variance_smoothing: PositiveOrZero = 20.0

    def expected_steps(self) -> int:
        return 1 + self.passes + self.restarts

    def advance(self, model: Model, run: Run, step: int) -> Model | None:
        if step == 0:
            return self._start(model, run)
        if step >= self.expected_steps():
            return None
        trainer = self._trainer(model, run, model.topology)
        models = UnitModels(model.topology, diagonal_mixtures(model, self.name))
        if step > self.passes:
            start = UnitModels(*run.scratch["start"])
            models = trainer.restart(models, start, self.passes, [self.seed, step])
            return replace(model, **models._asdict())
        counts = trainer.count(models)
        occupancy = counts.mixtures.by_emission(models.emissions.offsets).occupancy.copy()
        model = model.noted(self.name, log_likelihood=counts.log_likelihoods.sum() / counts.frames)
        model = model.with_parts(replace(model[Fit], occupancy=occupancy))
        return replace(model, **trainer.update(models, counts)._asdict())

    def _start(self, model: Model, run: Run) -> Model:
        census = take_census(model, run)
        lengths = census.by_phone
        sizes = self._sizes(lengths)
        frames = lengths @ np.arange(1, lengths.shape[1] + 1)
        stay = np.clip(1 - sizes * lengths.sum(axis=1) / np.maximum(frames, 1), 0.1, 0.9)
        topology = Topology.from_matrices(
            {
                name: left_to_right(size, self_loop=self_loop)
                for name, size, self_loop in zip(model.topology.units, sizes, stay, strict=True)
            }
        )
        models = self._trainer(model, run, topology).start(
            topology,
            components=self.components,
            frames_per_component=self.frames_per_component,
            passes=self.mixture_passes,
        )
        occupancy = (frames / sizes)[topology.unit_of]
        fit = Fit(census.n_utterances, int(frames.sum()), occupancy, (), census.skipped)
        model = replace(model, tying=Tying.untied(topology), **models._asdict())
        if self.restarts:
            run.scratch["start"] = tuple(models)
        return model.with_parts(fit)

    def _sizes(self, lengths: Array) -> Array:
        """Each unit's number of states, from its counts [unit, frames - 1]."""
        below = np.cumsum(lengths, axis=1) / np.maximum(lengths.sum(axis=1, keepdims=True), 1)
        sizes = np.minimum(1 + (below <= self.too_short).sum(axis=1), self.states)
        return sizes if self.too_short < 1 else np.full(len(lengths), self.states)

    def _trainer(self, model: Model, run: Run, topology: Topology) -> SegmentTrainer:
        options = {name: getattr(self, name) for name in ("variance_floor", "variance_smoothing")}
        shared = replace(model, history=()), fewest_frames(topology)
        return SegmentTrainer(run.engine, run.store.partitions, _read, shared, options)


def _read(partition: Partition, shared: tuple[Model, Array]) -> Segments:
    model, least = shared
    batch, spans, *_ = labelled(partition, model)
    return Segments.cut(batch.frames, spans.start, spans.stop, spans.item, least)
