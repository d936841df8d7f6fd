"""The tables of n-gram look-ahead, for the graph of a loop of words."""

import numpy as np

from dhmm.arrays import Array
from dhmm.graphs.graph import Graph, tree_order
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.topology import Topology
from dhmm.kernels.search.look_ahead import NO_LOOK_AHEAD, LookAhead, spread_words_ahead
from dhmm.ngrams.compiled import NgramModel


def look_ahead_of(
    graph: Graph, lexicon: Lexicon, topology: Topology, lm: NgramModel | None, of_word: Array
) -> LookAhead:
    """The end of a sentence has the last place. Unigrams alone need no tables."""
    if lm is None or len(lm.tables.backoff) < 2:
        return NO_LOOK_AHEAD
    ngrams = lm.tables
    order = tree_order(lexicon, graph.pronunciation[:-1])
    label_place = np.full(len(order) + 1, -1, np.int32)
    label_place[order] = np.arange(len(order))
    label_word = of_word[graph.arcs.word[:-1]]
    begins = (graph.state < 0) | np.isin(graph.state, topology.first_state)
    begins[1:] |= np.diff(graph.state) != 1  # Merging leaves parts of HMMs.
    hmm, n_hmms = np.cumsum(begins, dtype=np.int32) - 1, int(begins.sum())
    low, high = np.full(n_hmms, len(order), np.int32), np.zeros(n_hmms, np.int32)
    unigram = np.full(n_hmms, -np.inf, np.float32)
    high[hmm[graph.arcs.end]], unigram[hmm[graph.arcs.end]] = len(order) + 1, 0.0
    first_state = np.flatnonzero(np.append(begins, True)).astype(np.int32)
    tables = lm.by_place(np.append(label_word[order], ngrams.end))
    ahead = LookAhead(hmm, first_state, low, high, unigram, label_place, *tables)
    spread_words_ahead(graph.arcs, ngrams.score[label_word], ahead)
    return ahead
