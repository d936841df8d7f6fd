"""The tables of n-gram look-ahead, for the graph of a loop of words."""

import numpy as np

from dhmm.arrays import Array, offsets_of, owners_of, take_rows
from dhmm.graphs.graph import Graph, tree_order
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.topology import Topology
from dhmm.kernels.search.look_ahead import NO_LOOK_AHEAD, LookAhead, spread_words_ahead
from dhmm.kernels.search.ngrams import NgramTables


def look_ahead_of(
    graph: Graph, lexicon: Lexicon, topology: Topology, ngrams: NgramTables
) -> LookAhead:
    """The end of a sentence has the last place. Unigrams alone need no tables."""
    if len(ngrams.backoff) < 2:
        return NO_LOOK_AHEAD
    order = tree_order(lexicon, graph.pronunciation[:-1])
    label_place = np.full(len(order) + 1, -1, np.int32)
    label_place[order] = np.arange(len(order))
    label_word = ngrams.of_word[graph.arcs.word[:-1]]
    begins = (graph.state < 0) | np.isin(graph.state, topology.first_state)
    begins[1:] |= np.diff(graph.state) != 1  # Merging leaves parts of HMMs.
    hmm, n_hmms = np.cumsum(begins, dtype=np.int32) - 1, int(begins.sum())
    low, high = np.full(n_hmms, len(order), np.int32), np.zeros(n_hmms, np.int32)
    unigram = np.full(n_hmms, -np.inf, np.float32)
    high[hmm[graph.arcs.end]], unigram[hmm[graph.arcs.end]] = len(order) + 1, 0.0
    first_state = np.flatnonzero(np.append(begins, True)).astype(np.int32)
    tables = _by_place(ngrams, np.append(label_word[order], ngrams.end))
    ahead = LookAhead(hmm, first_state, low, high, unigram, label_place, *tables)
    spread_words_ahead(graph.arcs, ngrams.score[label_word], ahead)
    return ahead


def _by_place(ngrams: NgramTables, word_at: Array) -> tuple[Array, Array, Array]:
    """Every n-gram but the unigrams, once for each place of its last word."""
    n_words = int(ngrams.first[1])
    first_place = offsets_of(np.bincount(word_at, minlength=n_words))
    rows, first_row = take_rows(first_place, ngrams.word[n_words:])
    place = np.argsort(word_at, kind="stable").astype(np.int32)[rows]
    first = first_row[np.maximum(ngrams.first - n_words, 0)]
    order = np.argsort(owners_of(first) * len(word_at) + place)
    score = np.repeat(ngrams.score[n_words:], np.diff(first_row))
    return first.astype(np.int32), place[order], score[order]
