"""The first layer of a segmental model: an HMM for each unit, trained on its own segments."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dhmm.arrays import Array, owners_of
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.emissions.family import MixtureStatistics
from dhmm.engine import Engine
from dhmm.formats.lexicon import Entry
from dhmm.graphs.graph import Graph, compile_graph
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.network import word_strings
from dhmm.graphs.topology import Topology
from dhmm.graphs.tying import Tying
from dhmm.kernels.search.forward_backward import WIDEST_BEAM
from dhmm.methods.segmental.segmentations import stretched
from dhmm.search.scores import mixture_scores
from dhmm.statistics import Additive
from dhmm.training.expectation import sum_over_paths
from dhmm.training.kmeans import KMeans, Points, kmeans
from dhmm.training.targets import even_states, labelled_statistics


class Segments(NamedTuple):
    """Segment ``i`` is ``frames[offsets[i]:offsets[i + 1]]``, a case of ``units[i]``."""

    frames: Array
    offsets: Array
    units: Array

    @classmethod
    def cut(
        cls, frames: Array, starts: Array, stops: Array, units: Array, least: Array
    ) -> "Segments":
        """Copy segments, repeating the frames of those shorter than ``least[unit]``."""
        rows, offsets = stretched(starts, stops, least[units])
        return cls(frames[rows], offsets, units)


class UnitModels(NamedTuple):
    """The HMMs of all units. State ``s`` has emission ``s``."""

    topology: Topology
    emissions: DiagonalMixtures


@dataclass(frozen=True)
class Counts(Additive):
    """What a pass over the segments finds."""

    mixtures: MixtureStatistics
    transitions: Array
    log_likelihoods: Array  #: [unit]
    frames: int


@dataclass(frozen=True)
class SegmentTrainer:
    """Trains on the segments ``read(item, shared)`` of all items. ``options`` go to ``update``."""

    engine: Engine
    items: Sequence[Any]
    read: Callable[[Any, Any], Segments]
    shared: Any
    options: dict[str, Any]

    def start(
        self, topology: Topology, *, components: int, frames_per_component: float, passes: int
    ) -> UnitModels:
        """Share each segment evenly among its states, then fit mixtures by k-means and EM."""
        counts, firsts, seconds = self._gather(_moments, topology, "moments").values()
        mean = firsts / counts.sum()
        flat = DiagonalMixtures.flat(1, mean, np.maximum(seconds / counts.sum() - mean**2, 0))
        sizes = np.clip(counts // max(frames_per_component, 1), 1, components).astype(np.int64)
        shared = self.read, self.shared, topology
        settings = KMeans(start="farthest", iterations=10, passes=2)
        clusters = kmeans(self.engine, self.items, _points, shared, sizes=sizes, settings=settings)
        members, owner = clusters.counts + 1.0, owners_of(clusters.offsets)
        scatter = clusters.counts[:, None] * clusters.variances + flat.variances
        weights = members / np.bincount(owner, members)[owner]
        emissions = replace(
            flat,
            offsets=clusters.offsets,
            weights=weights,
            means=clusters.centres,
            variances=scatter / members[:, None],
        )
        for _ in range(passes):
            statistics = self._gather(_even_statistics, UnitModels(topology, emissions), "mixtures")
            emissions = emissions.update(statistics, **self.options).emissions
        return UnitModels(topology, emissions)

    def count(self, models: UnitModels) -> Counts:
        """The expectation step of Baum-Welch."""
        return self._gather(_count, models, "segments")

    def update(self, models: UnitModels, counts: Counts) -> UnitModels:
        """The maximisation step."""
        emissions = models.emissions.update(counts.mixtures, **self.options).emissions
        return UnitModels(models.topology.updated(counts.transitions), emissions)

    def refine(self, models: UnitModels, passes: int) -> UnitModels:
        """Baum-Welch within the segments."""
        for _ in range(passes):
            models = self.update(models, self.count(models))
        return models

    def restart(self, best: UnitModels, start: UnitModels, passes: int, seed: Any) -> UnitModels:
        """Train again from a shaken ``start``. Each unit keeps the more likely of its two HMMs."""
        random, old = np.random.default_rng(seed), start.emissions
        factors = random.uniform(0.5, 1.5, (2, old.n_components, 1))
        means = old.centre + (old.means - old.centre) * factors[0]
        shaken = replace(old, means=means, variances=old.variances * factors[1])
        rival = self.refine(UnitModels(start.topology, shaken), passes)
        gains = self.count(rival).log_likelihoods - self.count(best).log_likelihoods
        won = gains[best.topology.unit_of] > 0
        chances = (each.topology.probability for each in (rival, best))
        probability = np.where(won[best.topology.source], *chances)
        rows, mixed = won[owners_of(old.offsets)], {}
        for name in ("weights", "means", "variances"):
            mixed[name] = getattr(best.emissions, name).copy()
            mixed[name][rows] = getattr(rival.emissions, name)[rows]
        return UnitModels(replace(best.topology, probability=probability), replace(old, **mixed))

    def _gather(self, function: Callable[[Segments, Any], Any], argument: Any, name: str) -> Any:
        task = function, argument, self.read, self.shared
        return self.engine.map_reduce(_on_item, self.items, task, name=name)


def _on_item(item: Any, task: tuple[Any, ...]) -> Any:
    function, argument, read, shared = task
    return function(read(item, shared), argument)


def _even_states(segments: Segments, topology: Topology) -> Array:
    return even_states(segments.offsets, segments.units, topology.first_state)


def _moments(segments: Segments, topology: Topology) -> dict[str, Array]:
    frames = segments.frames.astype(np.float64)
    counts = np.bincount(_even_states(segments, topology), minlength=topology.n_states)
    return {"counts": counts, "firsts": frames.sum(axis=0), "seconds": (frames**2).sum(axis=0)}


def _points(item: Any, task: tuple[Any, ...]) -> Points:
    read, shared, topology = task
    segments = read(item, shared)
    return Points(segments.frames, _even_states(segments, topology))


def _even_statistics(segments: Segments, models: UnitModels) -> MixtureStatistics:
    states = _even_states(segments, models.topology)
    return labelled_statistics(models.emissions, segments.frames, np.arange(len(states)), states)


def _count(segments: Segments, models: UnitModels) -> Counts:
    frames, offsets, units = segments
    graph = _graph(models.topology, units)
    scored = mixture_scores(models.emissions, frames, offsets)
    found = sum_over_paths(graph, models.topology, scored, WIDEST_BEAM)
    scores = np.where(np.isfinite(found.log_likelihood), found.log_likelihood, 0.0)
    by_unit = np.bincount(units, scores, len(models.topology.units))
    statistics = found.statistics(models.emissions, frames)
    return Counts(statistics, found.transition_counts, by_unit, len(frames))


def _graph(topology: Topology, units: Array) -> Graph:
    """Utterance ``i`` is the unit ``units[i]`` alone, as a word with no pause round it."""
    lexicon = Lexicon.of((Entry(name, (name,)) for name in topology.units), topology.units)
    network = word_strings([[unit] for unit in range(len(topology.units))], lexicon)
    network.pause[:] = 0.0
    graph = compile_graph(network, lexicon, topology, Tying.untied(topology))
    arcs = graph.arcs._replace(start=graph.arcs.start[units], end=graph.arcs.end[units])
    return replace(graph, arcs=arcs)
