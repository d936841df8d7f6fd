"""The word lattice in a search's trace.

A trace says only by how much one path lost to another. That fixes the score of every whole path,
and the language model gives its share. The rest is acoustic, and is dealt out among the words by
the acoustic score that the search noted at the end of each.
"""

from dataclasses import replace

import numpy as np

from dhmm.graphs.graph import PAUSE, Graph
from dhmm.kernels.lattices.links import links_of
from dhmm.kernels.lattices.paths import sweep
from dhmm.kernels.search.lattice import MERGE
from dhmm.recognition.lattices import NO_WORD, Weights, WordLattice
from dhmm.search.beam import Trace
from dhmm.search.task import Task


def lattice_of(trace: Trace, graph: Graph, task: Task, beam: float) -> WordLattice:
    """The links on paths within ``beam`` of the best.

    The last link takes no time. It has the end of the sentence, and what is left of the best
    path's score: the odds of its pronunciations and pauses.
    """
    records, weights = trace.records, Weights(task.lm_weight, task.word_penalty)
    # All paths merge after the last frame, and only then is the last word's end a node.
    arrival = len(trace.word) - 1
    while records.arc[arrival] == MERGE:
        arrival = records.previous[arrival]
    ends = trace.ends_word & (records.frame < records.frame[arrival])
    ends[-1] = True
    links = links_of(records, ends, trace.label, beam)
    node_records = np.concatenate([[0], np.flatnonzero(ends)[:-1], [arrival, arrival]])
    end = len(node_records) - 1

    label = np.append(links.label, PAUSE)
    word = graph.arcs.word[label].astype(np.int64)
    grammar = np.append(task.language.network.weight, 0.0)[graph.network_arc[label]]
    # For now, a link's acoustic score is what it lost by, and a node's frame is its number.
    lattice = WordLattice(
        np.append(links.source, end - 1), np.append(links.target, end),
        np.where(word == PAUSE, NO_WORD, word), -np.append(links.cost, 0.0), grammar,
        np.arange(end + 1),
    )  # fmt: skip
    lattice = lattice.take(np.ones(len(word), bool))
    if task.language.lm is not None:
        lattice = lattice.under(task.language.ngrams)
    node, lost = lattice.frame, lattice.acoustic

    weighted = replace(lattice, acoustic=np.zeros(len(lost))).scores(weights)
    on_best = np.where(lost == 0, weighted, -np.inf)
    reached = np.full(end + 1, -np.inf)  # The score of the best path into each node.
    np.maximum.at(reached, node, sweep(lattice.source, lattice.target, on_best, summing=False)[0])
    reached += records.margin[node_records]
    reached[end] = trace.score
    acoustic = reached[node[lattice.target]] - reached[node[lattice.source]] + lost - weighted
    frame = records.frame[node_records][node].astype(np.int64)
    lattice = replace(lattice, acoustic=acoustic, frame=frame)
    return lattice.take(lattice.shortfalls(weights) <= beam)
