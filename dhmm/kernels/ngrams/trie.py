"""From lists of n-grams to the search's tables, by way of a trie that grows an order at a time."""

from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, subroutine
from dhmm.kernels.search.ngrams import NgramTables, bisect

NEVER = -99.0  #: What ARPA files write for the logarithm of zero.
_WORD_BITS = 32  # An n-gram's *key* has its prefix's node above its last word.


class Trie(NamedTuple):
    """Node 0 is the empty history. The n-grams follow, sorted by their prefix's node and word.

    The *inner* nodes come first: they are those below the highest order.
    """

    first_child: Array  #: int32 [inner node + 1]
    backoff: Array  #: float64 [inner node], log10
    word: Array  #: int32 [node]
    score: Array  #: float64 [node], log10; NaN until it is known
    suffix: Array  #: int32 [node]: the longest n-gram that it ends with


@subroutine
def _child(trie: Trie, node: int, word: int) -> np.int64:
    """-1 if there is none."""
    if node == 0:
        return np.int64(1 + word)
    stop = np.int64(trie.first_child[node + 1])
    at = bisect(trie.word, np.int64(trie.first_child[node]), stop, word)
    return np.int64(at if at < stop and trie.word[at] == word else -1)


@kernel
def find_keys(trie: Trie, ids: Array, keys: Array) -> None:
    """The key of each n-gram of the next order; negative if the trie lacks its prefix."""
    last, prefix = ids.shape[1] - 1, np.int64(0)
    for row in range(len(ids)):
        is_new = row == 0
        for column in range(last):
            is_new = is_new or ids[row, column] != ids[row - 1, column]
        if is_new:
            prefix = np.int64(0)
            for column in range(last):
                if prefix >= 0:
                    prefix = _child(trie, prefix, np.int64(ids[row, column]))
        keys[row] = prefix << _WORD_BITS | ids[row, last]


@kernel
def add_nodes(trie: Trie, sorted_keys: Array, begin: int, stop: int) -> int:
    """Give the nodes from ``begin`` to ``stop``, the newest, their children. Gives the size."""
    size, at = stop, 0
    for prefix in range(begin, stop):
        trie.first_child[prefix] = size
        while at < len(sorted_keys) and sorted_keys[at] >> _WORD_BITS == prefix:
            if at == 0 or sorted_keys[at] != sorted_keys[at - 1]:
                trie.word[size] = sorted_keys[at] - (prefix << _WORD_BITS)
                trie.score[size] = np.nan
                size += 1
            at += 1
    trie.first_child[stop] = size
    return size


@kernel
def set_weights(trie: Trie, keys: Array, score: Array, backoff: Array) -> None:
    """Of an n-gram that is listed twice, the first line counts."""
    for row in range(len(keys)):
        prefix = keys[row] >> _WORD_BITS
        node = _child(trie, prefix, keys[row] - (prefix << _WORD_BITS))
        if np.isnan(trie.score[node]):
            trie.score[node] = score[row]
            if node < len(trie.backoff):
                trie.backoff[node] = backoff[row]


@kernel
def link_suffixes(trie: Trie, begin: int, stop: int) -> None:
    """For the children of these nodes. One that has no score gets that of backing off."""
    for prefix in range(begin, stop):
        for node in range(trie.first_child[prefix], trie.first_child[prefix + 1]):
            via, paid, suffix = np.int64(prefix), 0.0, np.int64(-1 if prefix else 0)
            while suffix < 0:
                paid += trie.backoff[via]
                via = np.int64(trie.suffix[via])
                suffix = _child(trie, via, np.int64(trie.word[node]))
            trie.suffix[node] = suffix
            if np.isnan(trie.score[node]):
                trie.score[node] = paid + trie.score[suffix]


@kernel
def number_histories(trie: Trie, start: int, history: Array) -> int:
    """Number the inner nodes that have children, with -1 for the others. Gives their count.

    The ``start`` of a sentence has no way in on which to pay a back-off weight, so that too makes
    it a history.
    """
    count = 0
    for node in range(len(history)):
        has_children = trie.first_child[node + 1] > trie.first_child[node]
        is_history = has_children or (node == start and trie.backoff[node] != 0)
        history[node] = count if is_history else -1
        count += is_history
    return count


@subroutine
def _backed_off(trie: Trie, history: Array, node: int) -> tuple[int, float]:
    """The longest history that a node ends with, and the back-off weight paid to reach it."""
    paid = 0.0
    while node >= len(history) or history[node] < 0:
        paid += trie.backoff[node] if node < len(history) else 0.0
        node = trie.suffix[node]
    return history[node], paid


@kernel
def fill_tables(trie: Trie, history: Array, start: int, nats: float, tables: NgramTables) -> int:
    """N-gram ``i`` is node ``i + 1``, and ``nats`` is ln 10. Gives the history at the ``start``."""
    for row in range(len(tables.score)):
        tables.next_history[row], paid = _backed_off(trie, history, row + 1)
        paid = 0.0 if tables.word[row] == tables.end else paid
        tables.score[row] = max(trie.score[row + 1] + paid, NEVER) * nats
    for node in range(len(history)):
        if history[node] >= 0:
            own = history[node]
            tables.first[own] = trie.first_child[node] - 1
            tables.shorter[own], paid = _backed_off(trie, history, np.int64(trie.suffix[node]))
            tables.backoff[own] = max(trie.backoff[node] + paid, NEVER) * nats
    tables.first[-1] = len(tables.score)
    return _backed_off(trie, history, start)[0]
