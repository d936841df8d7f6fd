"""The E-step of one partition: what every stage gathers its statistics from."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.family import Emissions, MixtureStatistics
from dhmm.emissions.scorer import GaussianScorer
from dhmm.errors import InputError
from dhmm.graphs.graph import Graph, compile_graph
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.topology import Topology
from dhmm.graphs.transcripts import Said
from dhmm.graphs.tying import Tying
from dhmm.kernels.mixtures.accumulation import accumulate
from dhmm.kernels.search.decodable import Decodable
from dhmm.kernels.search.forward_backward import forward_backward
from dhmm.models.adapter import Adapter
from dhmm.models.fit import Fit
from dhmm.models.model import Features, Model
from dhmm.search.adaptation import speaker_transforms, transformed
from dhmm.search.best_paths import Alignment, align_graph, why_no_path
from dhmm.statistics import Additive
from dhmm.store.batch import Batch
from dhmm.store.cache import cached, cached_dearly, room_for
from dhmm.store.partition import Partition
from dhmm.training.held_times import training_scores

BEAM = 100.0
_WORST_KEPT = 20


class Posteriors(NamedTuple):
    """Which emission each frame belongs to, and how much; sorted by frame."""

    frame: Array
    emission: Array
    weight: Array
    transition_counts: Array  #: [transition of the topology]
    log_likelihood: Array  #: [utterance]; -inf where there is no path

    def statistics(self, emissions: Emissions, frames: Array) -> MixtureStatistics:
        """The statistics of these frames, under these emissions."""
        inputs = emissions.inputs(frames)
        return MixtureStatistics(accumulate(emissions.linear_form, inputs, *self[:3]))


@dataclass(frozen=True)
class Expectation(Additive):
    """What a pass adds up."""

    emissions: MixtureStatistics
    transition_counts: Array
    log_likelihood: float
    n_frames: int
    n_utterances: int
    skipped: tuple[tuple[str, str], ...] = ()
    worst: tuple[tuple[float, str], ...] = ()

    def __add__(self, other: "Expectation") -> "Expectation":
        both = super().__add__(other)
        return replace(both, worst=tuple(sorted(both.worst)[:_WORST_KEPT]))

    def fit(self, emissions: Emissions) -> Fit:
        """The record that a model keeps. It is an error if nothing could be aligned."""
        if not self.n_frames:
            listed = [f"{utterance}: {reason}" for utterance, reason in self.skipped[:3]]
            cause = f"none of the {len(self.skipped):,} utterances can be trained on"
            raise InputError(cause, remedy="\n".join([*listed, "See what `dhmm check` says."]))
        occupancy = self.emissions.by_emission(emissions.offsets).occupancy.copy()
        return Fit(self.n_utterances, self.n_frames, occupancy, self.worst, self.skipped)


def unadapted_features_of(partition: Partition, model: Model) -> Batch:
    """A partition through the model's front end and transforms."""
    with room_for(_bytes_held(model)):
        return _features(partition, model.features)


def features_of(partition: Partition, model: Model) -> Batch:
    """A partition as the emissions see it.

    In speaker-adaptive training, the transforms are a pure function of the part ``adapter``, so
    they need not be stored or sent: a worker that lacks them finds them again.
    """
    adapter = model.part(Adapter)
    if adapter is None:
        return unadapted_features_of(partition, model)
    with room_for(_bytes_held(model)):
        return _adapted_features(partition, adapter)


def _bytes_held(model: Model) -> int:
    """What a worker holds in a pass: scorers, and statistics that are twice a scorer's size."""
    adapter = model.part(Adapter)
    others = [adapter.model.emissions, adapter.model.unadapted] if adapter else []
    held = [*[model.emissions] * 3, *others]
    return sum(each.rows.nbytes for each in held if isinstance(each, GaussianScorer))


@cached
def _features(partition: Partition, features: Features) -> Batch:
    return features(partition.read())


@cached
def _adapted_features(partition: Partition, adapter: Adapter) -> Batch:
    transforms = _speaker_transforms(partition, adapter)
    return transformed(adapter.model, unadapted_features_of(partition, adapter.model), transforms)


@cached_dearly
def _speaker_transforms(partition: Partition, adapter: Adapter) -> dict[int, Array]:
    model = adapter.model
    align = partial(align_graph, graph=transcript_graph(partition, model), beam=BEAM)
    return speaker_transforms(model, unadapted_features_of(partition, model), align, rounds=1)


def transcript_graph(partition: Partition, model: Model) -> Graph:
    """The graph of a partition's transcripts. It is compiled again only when its shape changes."""
    with room_for(_bytes_held(model)):
        graph = _unweighted_graph(partition, model.lexicon, model.topology.shape, model.tying)
    return graph.weighted(model.topology)


@cached
def _unweighted_graph(
    partition: Partition, lexicon: Lexicon, shape: Topology, tying: Tying
) -> Graph:
    return compile_graph(said_in(partition, lexicon).network(lexicon), lexicon, shape, tying)


@cached_dearly
def said_in(partition: Partition, lexicon: Lexicon) -> Said:
    """A partition's transcripts, in the lexicon's words."""
    return Said.of(partition.utterances(), lexicon)


def count_words(partition: Partition, lexicon: Lexicon) -> Array:
    """How often each word of the lexicon is said."""
    return np.bincount(said_in(partition, lexicon).words, minlength=len(lexicon.words))


def align_partition(partition: Partition, model: Model) -> tuple[Batch, Alignment]:
    """A partition's frames, and their best paths through the transcripts."""
    batch = features_of(partition, model)
    graph, scores = transcript_graph(partition, model), training_scores(model, batch)
    return batch, align_graph(model, batch, graph, beam=BEAM, scores=scores)


def occupy(
    partition: Partition, model: Model, *, viterbi: bool = False, beam: float = BEAM
) -> tuple[Batch, Posteriors]:
    """A partition's frames, and their posteriors given the transcripts."""
    batch = features_of(partition, model)
    graph = transcript_graph(partition, model)
    return batch, posteriors_under(graph, model, batch, viterbi=viterbi, beam=beam)


def posteriors_under(
    graph: Graph, model: Model, batch: Batch, *, viterbi: bool = False, beam: float = BEAM
) -> Posteriors:
    """By forward-backward or, with ``viterbi``, from the best path alone."""
    topology, scores = model.topology, training_scores(model, batch)
    if not viterbi:
        return sum_over_paths(graph, topology, scores, beam)
    alignment = align_graph(model, batch, graph, beam=beam, scores=scores)
    frame, visits = np.flatnonzero(alignment.state >= 0), alignment.states
    stays = np.bincount(visits.item, visits.stop - visits.start - 1, topology.n_states)
    counts = np.where(topology.target == topology.source, stays[topology.source], 0.0)
    counts += np.bincount(alignment.transitions, minlength=len(topology.target))
    weight = np.ones(len(frame), np.float32)
    return Posteriors(frame, alignment.emission[frame], weight, counts, alignment.score)


def sum_over_paths(
    graph: Graph, topology: Topology, scores: Decodable, beam: float, acoustic_scale: float = 1.0
) -> Posteriors:
    """Forward-backward. An ``acoustic_scale`` below 1 spreads the posteriors over more paths."""
    arcs = graph.arcs_for(len(scores.offsets) - 1)
    found = forward_backward(arcs, scores, beam=beam, acoustic_scale=acoustic_scale)
    counts = np.bincount(graph.transition + 1, found.arc_counts, len(topology.target) + 1)[1:]
    emission = arcs.emission.take(found.state)
    return Posteriors(found.frame, emission, found.weight, counts, found.log_likelihood)


def expect(partition: Partition, shared: tuple[Model, bool, float]) -> Expectation:
    """One partition's part of a pass, given the model, whether by Viterbi, and the beam."""
    model, viterbi, beam = shared
    batch, posteriors = occupy(partition, model, viterbi=viterbi, beam=beam)
    statistics = posteriors.statistics(model.emissions, batch.frames)
    return summarise(partition, model, batch, posteriors, statistics)


def summarise(
    partition: Partition,
    model: Model,
    batch: Batch,
    posteriors: Posteriors,
    statistics: MixtureStatistics,
) -> Expectation:
    """Statistics, with the likelihood and the utterances that had no path."""
    lengths, ids = np.diff(batch.offsets), batch.utterances
    base = np.add.reduceat(model.emissions.log_base(batch.frames), batch.offsets[:-1])
    scores = posteriors.log_likelihood + base
    aligned, skipped = np.isfinite(scores), ()
    if not aligned.all():
        graph, rows = transcript_graph(partition, model), np.flatnonzero(~aligned).tolist()
        skipped = tuple((ids[i].id, why_no_path(graph, i, lengths[i])) for i in rows)  # type: ignore[assignment]
    means = scores / lengths
    order = np.argsort(means)
    worst = [(float(means[i]), ids[i].id) for i in order[aligned[order]][:_WORST_KEPT]]
    return Expectation(
        statistics,
        posteriors.transition_counts,
        float(scores[aligned].sum()),
        int(lengths[aligned].sum()),
        int(aligned.sum()),
        skipped,
        tuple(worst),
    )
