"""The beam search of a batch, and the strings of words and posteriors in its lattices."""

from dataclasses import dataclass, replace

import numpy as np

from dhmm.arrays import Array
from dhmm.formats.intervals import Interval
from dhmm.graphs.graph import Graph, compile_graph
from dhmm.graphs.kept_graphs import kept_graph
from dhmm.graphs.look_ahead import look_ahead_of
from dhmm.graphs.merging import merged
from dhmm.graphs.topology import Topology
from dhmm.graphs.tying import Tying
from dhmm.kernels.search.lattice import MERGE, Lattice, record_posteriors
from dhmm.kernels.search.look_ahead import LookAhead
from dhmm.kernels.search.strings import cheapest_strings
from dhmm.kernels.search.viterbi import SearchSettings, viterbi
from dhmm.models.model import Model
from dhmm.ngrams.compiled import CompiledModel
from dhmm.search.scores import scores_of
from dhmm.search.task import Language, Task
from dhmm.store.batch import Batch
from dhmm.store.cache import cached

_LATTICE_NATS = 8.0  # after scaling by the language model's weight
_REACH = 10  # frames by which another path may begin a word earlier


@dataclass(frozen=True)
class Hypothesis:
    """A string of a task's words. The best one gets ``spans``, whose scores are confidences."""

    words: tuple[int, ...]
    score: float
    spans: tuple[Interval, ...] | None = None
    confidence: float | None = None  #: Of an isolated word.


@dataclass(frozen=True)
class WordLattice:
    """One utterance's lattice, with the word of each record, or -1."""

    records: Lattice
    word: Array
    score: float

    def best(self, n: int, within: float = np.inf) -> list[Hypothesis]:
        """Up to ``n`` distinct strings, best first, ``within`` so many nats of the best."""
        strings = cheapest_strings(self.records, self.word, n, within)
        return [Hypothesis(words, self.score - cost) for words, cost in strings]

    def confidences(self, words: Array, frames: Array, scale: float) -> list[float]:
        """The posterior of each word. ``frames`` has its start, its last unit's start, and its end.

        A record marks the start of a word's last unit. It counts for the nearest like word, if it
        lies in that word or just outside.
        """
        rows = np.flatnonzero(self.word >= 0)
        word, frame = self.word[rows], self.records.frame[rows]
        (start, last, stop), span = frames, 2 * (int(frames.max()) + 1)
        order = np.argsort(words * span + last)
        marks = (words * span + last)[order]
        place = order[np.searchsorted((marks[1:] + marks[:-1]) / 2, word * np.int64(span) + frame)]
        counts = (words[place] == word) & (start[place] - _REACH <= frame) & (frame < stop[place])
        posterior = record_posteriors(self.records, scale)[rows] * counts
        return np.minimum(np.bincount(place, posterior, len(words)), 1.0).tolist()


def search(model: Model, batch: Batch, task: Task, *, lattices: bool) -> list[WordLattice | None]:
    """Each utterance's lattice, or its best path alone; None where there is no path."""
    graph, ahead = search_graph(model, task)
    lattice_beam = min(_LATTICE_NATS * max(task.lm_weight, 8.0), task.beam) if lattices else 0.0
    if lattices and task.n_best > 1:
        lattice_beam = task.beam
    settings = SearchSettings(
        task.beam, 9 * task.beam, task.max_active, lattice_beam, task.lm_weight
    )
    arcs = graph.arcs_for(len(batch))
    traces = viterbi(arcs, scores_of(model, batch), settings, task.language.ngrams, ahead)
    label = np.where(traces.lattice.arc == MERGE, -1, arcs.label[traces.lattice.arc])
    word, first = np.where(label >= 0, arcs.word[label], -1), traces.offsets.tolist()
    word[traces.offsets[:-1][np.diff(traces.offsets) > 0]] = -1
    return [
        WordLattice(traces.lattice.part(begin, stop), word[begin:stop], score)
        if stop > begin
        else None
        for begin, stop, score in zip(first, first[1:], traces.score.tolist(), strict=False)
    ]


def search_graph(model: Model, task: Task) -> tuple[Graph, LookAhead]:
    """The task's language under its weights, with its look-ahead; compiled once in each process."""
    return _compiled(task.language, task.lm_weight, task.word_penalty, model.topology, model.tying)


@cached
def _compiled(
    language: Language, lm_weight: float, word_penalty: float, topology: Topology, tying: Tying
) -> tuple[Graph, LookAhead]:
    """Which states merge depends on the weights, so the look-ahead serves this graph alone."""
    lexicon, network = language.lexicon, language.network
    weight = lm_weight * network.weight - word_penalty
    final = np.where(network.final > -np.inf, lm_weight, 1.0) * network.final
    network = replace(network, weight=weight, final=final)
    if isinstance(language.lm, CompiledModel):
        graph = kept_graph(network, lexicon, topology, tying)
    else:
        graph = merged(compile_graph(network, lexicon, topology, tying))
    return graph, look_ahead_of(graph, lexicon, topology, language.lm, language.of_word)
