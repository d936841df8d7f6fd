"""The beam search of a batch, and the strings of words that it finds."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.formats.intervals import Interval
from dhmm.graphs.graph import Graph, compile_graph
from dhmm.graphs.kept_graphs import kept_graph
from dhmm.graphs.look_ahead import look_ahead_of
from dhmm.graphs.merging import merged
from dhmm.graphs.outline import outline_of
from dhmm.graphs.topology import Topology
from dhmm.graphs.tying import Tying
from dhmm.graphs.word_ends import word_ends_of
from dhmm.kernels.search.acoustic_look_ahead import Outline
from dhmm.kernels.search.candidates import WordEnds
from dhmm.kernels.search.lattice import MERGE, Lattice
from dhmm.kernels.search.look_ahead import LookAhead
from dhmm.kernels.search.strings import cheapest_strings
from dhmm.kernels.search.viterbi import SearchSettings, viterbi
from dhmm.models.model import Model
from dhmm.ngrams.compiled import CompiledModel
from dhmm.search.scores import listening_scores
from dhmm.search.task import Language, Task
from dhmm.store.batch import Batch
from dhmm.store.cache import cached

_LATTICE_NATS = 8.0  # after the acoustic scale
_LEAST_WEIGHT = 8.0
_NATS_A_UNIT = 2.0  # About what a language model takes from a path for each phone.


@dataclass(frozen=True)
class Hypothesis:
    """A string of a task's words. The best one gets ``spans``, whose scores are confidences."""

    words: tuple[int, ...]
    score: float
    spans: tuple[Interval, ...] | None = None
    confidence: float | None = None  #: Of an isolated word.


@dataclass(frozen=True)
class Trace:
    """What the search of one utterance left."""

    records: Lattice
    label: Array  #: [record]: of the graph, or -1
    word: Array  #: [record], or -1
    ends_word: Array  #: [record]: whether a word or a pause ends there; traced for lattices alone
    score: float

    def best(self, n: int, within: float = np.inf) -> list[Hypothesis]:
        """Up to ``n`` distinct strings, best first, ``within`` so many nats of the best."""
        strings = cheapest_strings(self.records, self.word, n, within)
        return [Hypothesis(words, self.score - cost) for words, cost in strings]


class SearchGraph(NamedTuple):
    """A task's language under its weights, and the tables for looking ahead in it."""

    graph: Graph
    ahead: LookAhead
    outline: Outline | None
    word_ends: WordEnds


def search(model: Model, batch: Batch, task: Task, *, lattices: bool) -> list[Trace | None]:
    """Each utterance's likely paths, or its best path alone; None where there is no path."""
    graph, ahead, outline, word_ends = search_graph(model, task)
    listing = task.n_best > 1  # An N-best list is exact, as far as the beam goes.
    width = (task.beam if listing else lattice_beam(task)) if lattices else 0.0
    settings = SearchSettings(
        task.beam, 9 * task.beam, task.max_active, width, task.lm_weight, every_way=listing
    )
    arcs = graph.arcs_for(len(batch))
    traces = viterbi(
        arcs, listening_scores(model, batch), settings, task.language.ngrams, ahead,
        outline=outline, word_ends=word_ends if lattices else None,
    )  # fmt: skip
    arc, took_arc = traces.lattice.arc, traces.lattice.arc != MERGE
    took_arc[traces.offsets[:-1][np.diff(traces.offsets) > 0]] = False  # Nor did a start.
    label = np.where(took_arc, arcs.label[arc], -1)
    word, ends = np.where(label >= 0, arcs.word[label], -1), took_arc & word_ends.leaves_word[arc]
    first = traces.offsets.tolist()
    return [
        Trace(
            traces.lattice.part(begin, stop),
            label[begin:stop],
            word[begin:stop],
            ends[begin:stop],
            score,
        )
        if stop > begin
        else None
        for begin, stop, score in zip(first, first[1:], traces.score.tolist(), strict=False)
    ]


def lattice_beam(task: Task) -> float:
    """The nats by which a path of a lattice may trail the best."""
    return min(_LATTICE_NATS / acoustic_scale(task.lm_weight), task.beam)


def acoustic_scale(lm_weight: float) -> float:
    """What makes a path's score about a log-probability. Frames are far from independent."""
    return 1 / max(lm_weight, _LEAST_WEIGHT)


def search_graph(model: Model, task: Task) -> SearchGraph:
    """It is compiled once in each process."""
    weights = task.lm_weight, task.word_penalty
    return _compiled(task.language, *weights, model.topology, model.tying, crowded=task.crowded)


@cached
def _compiled(
    language: Language,
    lm_weight: float,
    word_penalty: float,
    topology: Topology,
    tying: Tying,
    *,
    crowded: bool,
) -> SearchGraph:
    """Which states merge depends on the weights, so the look-ahead serves this graph alone."""
    lexicon, network = language.lexicon, language.network
    weight = lm_weight * network.weight - word_penalty
    final = np.where(network.final > -np.inf, lm_weight, 1.0) * network.final
    network = replace(network, weight=weight, final=final)
    if isinstance(language.lm, CompiledModel):
        graph = kept_graph(network, lexicon, topology, tying)
    else:
        graph = merged(compile_graph(network, lexicon, topology, tying))
    ahead = look_ahead_of(graph, lexicon, topology, language.lm, language.of_word)
    unit_cost = _NATS_A_UNIT * lm_weight
    outline = outline_of(graph, topology, tying.n_emissions, unit_cost) if crowded else None
    return SearchGraph(graph, ahead, outline, word_ends_of(graph, topology))
