"""Zhang and Kuo's non-iterative training: states and components are clusters of frames."""

from dataclasses import replace

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.codebook import Euclidean
from dhmm.graphs.topology import Topology
from dhmm.methods.word_models.word_spans import unit_spans
from dhmm.methods.word_models.word_starts import (
    mixtures_of,
    overall_gaussian,
    rebuilt,
    word_topology,
)
from dhmm.models.fit import Fit
from dhmm.models.model import Model
from dhmm.models.parts import ExtraScores
from dhmm.store.partition import Partition
from dhmm.training.expectation import BEAM, expect
from dhmm.training.kmeans import Clusters, KMeans, Points, kmeans
from dhmm.training.settings import Count
from dhmm.training.stage import NEW_HMMS, Contract, Run, Stage, Trait

_SETTINGS = KMeans(start="split", iterations=10, passes=3, tolerance=1e-3, sample=50_000)
_IMAGINED_DEPARTURES = 0.1
_RAREST_EXIT = 0.01


class ZkStart(Stage, frozen=True, tag="zk_start"):
    """Zhang and Kuo's start: clusters each word's frames into states, and those into components.

    Any state may begin a word, end it, or follow any other, as often as it was counted to.

    Parameters
    ----------
    word_states, per_state
        The numbers of states of a word, and of Gaussians of a state.
    """

    CONTRACT = Contract(needs=(Trait.WORDS,), changes=NEW_HMMS, makes=(Fit,))

    word_states: Count = 9
    per_state: Count = 4

    def apply(self, model: Model, run: Run) -> Model:
        old, like, partitions = model, overall_gaussian(model, run), run.store.partitions
        settings = replace(_SETTINGS, distortion=Euclidean(like.spread))
        anywhere = np.ones((self.word_states + 2, self.word_states + 2))
        shape = word_topology(model, dict.fromkeys(range(len(model.lexicon.units)), anywhere))
        sizes = np.diff(shape.first_state)
        states = kmeans(run.engine, partitions, _by_unit, old, sizes=sizes, settings=settings)
        sizes, shared = np.full(shape.n_states, self.per_state), (old, states)
        parts = kmeans(run.engine, partitions, _by_state, shared, sizes=sizes, settings=settings)
        counts = run.gather(_transitions, shared, name="transitions")
        matrices = {
            name: _ergodic(counts[first:stop, : stop - first])
            for name, first, stop in zip(
                shape.units, shape.first_state, shape.first_state[1:], strict=False
            )
        }
        model = rebuilt(model, Topology.from_matrices(matrices), mixtures_of(like, parts))
        mixtures = model.without(ExtraScores)  # A network knows only the old states.
        found = run.gather(expect, (mixtures, True, BEAM), name="fit")  # for the record alone
        model = model.with_parts(found.fit(model.emissions))
        return model.noted(self.name, log_likelihood=found.log_likelihood / found.n_frames)


def _ergodic(counts: Array) -> Array:
    """All states end the word equally often, so that no state's end is favoured."""
    n = len(counts)
    counts = counts + _IMAGINED_DEPARTURES
    matrix = np.zeros((n + 2, n + 2))
    matrix[0, 1:-1], matrix[1:-1, -1] = 1 / n, _RAREST_EXIT
    matrix[1:-1, 1:-1] = (1 - _RAREST_EXIT) * counts / counts.sum(axis=1, keepdims=True)
    return matrix


def _by_unit(partition: Partition, old: Model) -> Points:
    batch, spans = unit_spans(partition, old)
    rows, span = spans.frames()
    return Points(batch.frames[rows], spans.unit[span])


def _by_state(partition: Partition, shared: tuple[Model, Clusters]) -> Points:
    points = _by_unit(partition, shared[0])
    return Points(points.values, shared[1].assign(points))


def _transitions(partition: Partition, shared: tuple[Model, Clusters]) -> Array:
    """Counts [state, the next state's place in its unit]."""
    old, clusters = shared
    spans, states = unit_spans(partition, old)[1], _by_state(partition, shared).groups
    assert states is not None
    span = spans.frames()[1]
    at = np.flatnonzero(span[1:] == span[:-1])
    counts = np.zeros((clusters.offsets[-1], np.diff(clusters.offsets).max()))
    np.add.at(counts, (states[at], states[at + 1] - clusters.offsets[spans.unit[span[at]]]), 1)
    return counts
