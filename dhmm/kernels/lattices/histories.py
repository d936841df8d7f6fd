"""Splitting a word lattice's nodes, so that each has one n-gram history."""

from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel
from dhmm.kernels.search.ngrams import NgramTables, follow


class Split(NamedTuple):
    """Links between the new nodes, in the order of the links that they are copies of."""

    source: Array
    target: Array
    original: Array
    log_probability: Array


@kernel
def _split(
    source: Array,
    target: Array,
    word: Array,
    ngrams: NgramTables,
    first: Array,
    history: Array,
    out: Split,
) -> int:
    """Old node ``n`` becomes ``first[n]:first[n + 1]``. Gives the links, or -1 for lack of room."""
    history[0], n_nodes, n_links = ngrams.begin, 1, 0
    for link in range(len(word)):
        node = target[link]
        if link == 0 or node != target[link - 1]:
            first[node] = n_nodes
        for before in range(first[source[link]], first[source[link] + 1]):
            if n_links == len(out.source):
                return -1
            log_probability, after = 0.0, history[before]
            if word[link] >= 0:
                log_probability, after = follow(ngrams, after, ngrams.of_word[word[link]])
            if node == target[-1]:
                log_probability += follow(ngrams, after, ngrams.end)[0]
                after = 0
            at = first[node]
            while at < n_nodes and history[at] != after:
                at += 1
            history[at], n_nodes = after, max(n_nodes, at + 1)
            out.source[n_links], out.target[n_links] = before, at
            out.original[n_links], out.log_probability[n_links] = link, log_probability
            n_links += 1
    return n_links


def split_by_history(source: Array, target: Array, word: Array, ngrams: NgramTables) -> Split:
    """Every node but the start must have a link into it. Those into the end pay for the end of
    the sentence."""
    room, count = len(word), -1
    while count < 0:
        room *= 4
        sources, targets, original = np.empty((3, room), np.int64)
        out = Split(sources, targets, original, np.empty(room))
        first, history = np.zeros(target[-1] + 1, np.int64), np.empty(room + 1, np.int64)
        count = _split(source, target, word, ngrams, first, history, out)
    order = np.argsort(out.target[:count], kind="stable")
    return Split._make(column[order] for column in out)
