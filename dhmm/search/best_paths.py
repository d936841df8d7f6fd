"""The best path through a graph, as states, phones and words."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array, offsets_of, owners_of, take_rows
from dhmm.formats.intervals import Interval
from dhmm.frontend.settings import FrontEnd
from dhmm.graphs.graph import PAUSE, Graph, compile_graph
from dhmm.graphs.network import Network, word_strings
from dhmm.graphs.transcripts import transcript_network
from dhmm.graphs.tying import POSITIONS, SINGLE
from dhmm.kernels.search.decodable import Decodable
from dhmm.kernels.search.viterbi import SearchSettings, Traces, viterbi
from dhmm.models.model import Model
from dhmm.search.scores import scores_of
from dhmm.store.batch import Batch

BEAM, _WIDEST_BEAM = 150.0, 4000.0


class Spans(NamedTuple):
    """Stretches of a batch's frames; utterance ``u`` owns ``offsets[u]:offsets[u + 1]``."""

    offsets: Array
    start: Array
    stop: Array
    item: Array

    def neighbours(self) -> tuple[Array, Array]:
        """The items before and after each span; 0, which is silence, at an utterance's edges."""
        owner = owners_of(self.offsets)
        left, right = np.roll(self.item, 1), np.roll(self.item, -1)
        left[self.offsets[owner]] = right[self.offsets[owner + 1] - 1] = 0
        return left, right


@dataclass(frozen=True)
class Alignment:
    """Of a batch. An utterance with no path has no spans, and -1 for each frame."""

    offsets: Array  #: [utterance + 1]: the batch's
    score: Array  #: [utterance]: the path's log-probability, or -inf
    state: Array  #: [frame]: the topology's
    emission: Array  #: [frame]
    states: Spans  #: Visits to states of the topology.
    phones: Spans  #: Units, silences included.
    words: Spans  #: Words of the lexicon, and PAUSE.
    position: Array  #: [phone]: in its word
    first_phone: Array  #: [word + 1]
    pronunciation: Array  #: [word]
    network_arc: Array  #: [word]
    transitions: Array  #: The topology's transitions that were taken, but for self-loops.

    def intervals(
        self, spans: Spans, utterance: int, names: Sequence[str], front_end: FrontEnd
    ) -> list[Interval]:
        """An utterance's spans in seconds from its start. A pause has an empty label."""
        rows = slice(*spans.offsets[utterance : utterance + 2])
        frames = np.array([spans.start[rows], spans.stop[rows]]) - self.offsets[utterance]
        times = front_end.seconds_at(frames)
        labels = ["" if item == PAUSE else names[item] for item in spans.item[rows].tolist()]
        return list(map(Interval, *times.round(6).tolist(), labels))

    def contexts(self, unit_of: Array) -> Array:
        """A row for each visit to a state: state, left unit, right unit, position, unit."""
        phones, visits = self.phones, self.states
        left, right = phones.neighbours()
        phone = np.searchsorted(phones.start, visits.start, side="right") - 1
        columns = visits.item, left[phone], right[phone], self.position[phone], unit_of[visits.item]
        return np.stack(columns, axis=1)


def graph_of(model: Model, network: Network) -> Graph:
    """A network compiled for a model."""
    return compile_graph(network, model.lexicon, model.topology, model.tying)


def align_batch(model: Model, batch: Batch) -> Alignment:
    """Align frames, as the emissions see them, with their transcripts."""
    network = transcript_network(batch.utterances, model.lexicon)
    return align_graph(model, batch, graph_of(model, network))


def align_words(model: Model, batch: Batch, strings: Sequence[Sequence[int]]) -> Alignment:
    """Align frames with one string of the lexicon's words for each utterance."""
    return align_graph(model, batch, graph_of(model, word_strings(strings, model.lexicon)))


def align_graph(
    model: Model, batch: Batch, graph: Graph, *, beam: float = BEAM, scores: Decodable | None = None
) -> Alignment:
    """The best paths, by the model's own scores unless given others. The beam may widen."""
    settings = SearchSettings(beam, max(beam, _WIDEST_BEAM), trace_states=True)
    traces = viterbi(graph.arcs_for(len(batch)), scores or scores_of(model, batch), settings)
    return read_traces(model, batch.offsets, graph, traces)


def read_traces(model: Model, offsets: Array, graph: Graph, traces: Traces) -> Alignment:
    """The best paths of a search that traced its states."""
    owner, lexicon = owners_of(traces.offsets), model.lexicon
    taken = np.arange(len(owner)) != traces.offsets[owner]
    owner, arc = owner[taken], traces.lattice.arc[taken]
    frame, target = traces.lattice.frame[taken] + offsets[owner], graph.arcs.target[arc]
    transition, state = graph.transition[arc], graph.state[target]

    def spans(owner: Array, start: Array, item: Array) -> Spans:
        stop = np.minimum(np.append(start[1:], offsets[-1]), offsets[owner + 1])
        counts = np.bincount(owner, minlength=len(offsets) - 1)
        return Spans(offsets_of(counts), start, stop[: len(start)], item.astype(np.int64))

    emitting = state >= 0
    states = spans(owner[emitting], frame[emitting], state[emitting])
    entering = emitting & ((transition < 0) | (model.topology.target[transition] < 0))
    phones = spans(owner[entering], frame[entering], model.topology.unit_of[state[entering]])
    labelled = graph.arcs.label[arc] >= 0
    label = graph.arcs.label[arc[labelled]]
    pronunciation = graph.pronunciation[label]
    first_symbol = np.append(lexicon.first_symbol, len(lexicon.symbols) + 1)
    rows = np.where(pronunciation == PAUSE, len(lexicon.probability), pronunciation)
    places, first_phone = take_rows(first_symbol, rows)
    visited = np.full(offsets[-1], -1)
    aligned = np.repeat(traces.score > -np.inf, np.diff(offsets))
    visited[aligned] = np.repeat(target[emitting], states.stop - states.start)
    return Alignment(
        offsets=offsets,
        score=traces.score,
        state=np.where(aligned, graph.state[visited], -1),
        emission=np.where(aligned, graph.arcs.emission[visited], -1),
        states=states,
        phones=phones,
        words=spans(owner[labelled], phones.start[first_phone[:-1]], graph.arcs.word[label]),
        position=np.append(lexicon.symbols, SINGLE)[places] % POSITIONS,
        first_phone=first_phone,
        pronunciation=pronunciation,
        network_arc=graph.network_arc[label],
        transitions=transition[transition >= 0],
    )


def why_no_path(graph: Graph, utterance: int, n_frames: int) -> str:
    """The reason that an utterance could not be aligned with its transcript."""
    start = graph.arcs.start[utterance]
    if graph.arcs.first_arc[start] == graph.arcs.first_arc[start + 1]:
        return "its transcript is empty"
    if (needed := graph.arcs.distance[start]) > n_frames:
        return f"too short for its transcript, which takes {needed:,} frames: it has {n_frames:,}"
    return "its transcript does not fit its audio, even with the widest beam"
