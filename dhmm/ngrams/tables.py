"""An ARPA model as the tables that the search walks."""

import math
from dataclasses import replace

import numpy as np

from dhmm.arrays import Array
from dhmm.formats.arpa import Arpa, Ngrams
from dhmm.kernels.ngrams import trie as kernels
from dhmm.kernels.ngrams.trie import Trie
from dhmm.kernels.search.ngrams import NgramTables
from dhmm.ngrams.space import Space

_BLOCK = 1 << 20  # rows of which NumPy may make a copy


def ngram_tables(model: Arpa, space: Space | None = None) -> NgramTables:
    """Their ``of_word`` is empty: it is a graph's to fill.

    An n-gram that nothing extends is no history: its back-off weight is paid on the way in. So
    paths that the model cannot tell apart are merged as early as they can be.
    """
    space = space or Space()
    n_words = len(model.words) + 1  # One more stands in for an absent end of sentence.
    unigrams = _joined(model.orders[0], np.array([[n_words - 1]]), 0.0, space)
    trie = _trie([replace(unigrams, ids=np.arange(n_words)[:, None]), *model.orders[1:]], space)
    marks = {word.lower(): i for i, word in enumerate(model.words) if word[:1] == "<"}
    start = 1 + marks.get("<s>", -1)
    history = space.zeros(len(trie.backoff), np.int32)
    n_histories, n_ngrams = kernels.number_histories(trie, start, history), len(trie.word) - 1
    tables = NgramTables(
        first=space.zeros(n_histories + 1, np.int32),
        word=trie.word[1:],
        score=space.zeros(n_ngrams, np.float32),
        next_history=space.zeros(n_ngrams, np.int32),
        backoff=space.zeros(n_histories, np.float32),
        shorter=space.zeros(n_histories, np.int32),
        of_word=np.zeros(0, np.int32),
        begin=0,
        end=marks.get("</s>", n_words - 1),
    )
    return tables._replace(begin=kernels.fill_tables(trie, history, start, math.log(10), tables))


def _trie(orders: list[Ngrams], space: Space) -> Trie:
    n_nodes = 1 + sum(len(ngrams.ids) for ngrams in orders)
    n_inner = n_nodes - len(orders[-1].ids)
    trie = Trie(
        first_child=space.zeros(n_inner + 1, np.int32),
        backoff=space.zeros(n_inner, np.float64),
        word=space.zeros(n_nodes, np.int32),
        score=space.zeros(n_nodes, np.float64),
        suffix=space.zeros(n_nodes, np.int32),
    )
    begin, stop = 0, 1  # the nodes of the order below
    for order, ngrams in enumerate(orders, 1):
        if order == len(orders):  # Repeated n-grams may have left some of the room unused.
            trie = trie._replace(first_child=trie.first_child[: stop + 1])
            trie = trie._replace(backoff=trie.backoff[:stop])
        keys, sorted_keys = (space.zeros(len(ngrams.ids), np.int64) for _ in range(2))
        kernels.find_keys(trie, np.require(ngrams.ids, np.int32, ["C", "W"]), keys)
        if keys.min(initial=0) < 0:
            return _trie(_with_prefixes(orders, ngrams.ids[keys < 0], space), space)
        sorted_keys[:] = keys
        sorted_keys.sort()
        size = kernels.add_nodes(trie, sorted_keys, begin, stop)
        for start in range(0, len(keys), _BLOCK):
            rows = slice(start, start + _BLOCK)
            weights = ngrams.log10_probability[rows], ngrams.log10_backoff[rows]
            kernels.set_weights(trie, keys[rows], *(each.astype(np.float64) for each in weights))
        kernels.link_suffixes(trie, begin, stop)
        begin, stop = stop, size
    return trie._replace(word=trie.word[:stop])


def _with_prefixes(orders: list[Ngrams], ids: Array, space: Space) -> list[Ngrams]:
    """A pruned model may lack the prefixes of these n-grams. They are added with no score."""
    orders = list(orders)
    for length in range(2, ids.shape[1]):
        prefixes = np.unique(ids[:, :length], axis=0)
        orders[length - 1] = _joined(orders[length - 1], prefixes, math.nan, space)
    return orders


def _joined(ngrams: Ngrams, ids: Array, score: float, space: Space) -> Ngrams:
    """With more n-grams, which have this score and no back-off weight."""

    def extended(column: Array, more: Array | float) -> Array:
        shape = (len(column) + len(ids), *column.shape[1:])
        longer = space.zeros(math.prod(shape), column.dtype).reshape(shape)
        longer[: len(column)], longer[len(column) :] = column, more
        return longer

    return Ngrams(
        extended(ngrams.ids, ids),
        extended(ngrams.log10_probability, score),
        extended(ngrams.log10_backoff, 0.0),
    )
