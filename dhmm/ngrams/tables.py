"""An ARPA model as the tables that the search walks."""

import math

import numpy as np

from dhmm.arrays import Array, offsets_of
from dhmm.formats.arpa import Arpa
from dhmm.kernels.search.ngrams import NgramTables

_NEVER = -99.0


def ngram_tables(model: Arpa, of_word: Array) -> NgramTables:
    """Tables for a graph whose word ``w`` is the model's word ``of_word[w]``.

    An n-gram that nothing extends is no history: its back-off weight is paid on the way in. So
    paths that the model cannot tell apart are merged as early as they can be.
    """
    n_words = len(model.words) + 1  # One more stands in for an absent end of sentence.
    ids = [order.ids.astype(np.int64) for order in model.orders]
    scores = [order.log10_probability.astype(np.float64) for order in model.orders]
    backoffs = [order.log10_backoff.astype(np.float64) for order in model.orders]
    ids[0] = np.arange(n_words)[:, None]
    scores[0], backoffs[0] = np.append(scores[0], 0.0), np.append(backoffs[0], 0.0)
    backoffs[-1] = np.zeros_like(backoffs[-1])

    # Node 0 is the empty history; the n-grams follow, sorted by (parent node, word).
    keys, score, backoff = np.array([-1]), np.zeros(1), np.zeros(1)
    suffix = np.zeros(1, np.int64)

    def child(parents: Array, words: Array) -> Array:
        wanted = parents * n_words + words
        at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where((keys[at] == wanted) & (parents >= 0), at, -1)

    for order, rows in enumerate(ids):
        given, absent = len(rows), [longer[:, : order + 1] for longer in ids[order + 1 :]]
        rows = np.concatenate([rows, *absent])  # A pruned model may lack an n-gram's prefix.
        parent = np.zeros(len(rows), np.int64)
        for column in range(order):
            parent = child(parent, rows[:, column])
        new_keys, first = np.unique(parent * n_words + rows[:, -1], return_index=True)
        parent, word = np.divmod(new_keys, n_words)
        shorter, via, paid = np.full(len(first), -1 if order else 0), parent.copy(), 0.0 * first
        while len(open_ := np.flatnonzero(shorter < 0)):
            paid[open_] += backoff[via[open_]]
            via[open_] = suffix[via[open_]]
            shorter[open_] = child(via[open_], word[open_])
        listed, row = first < given, np.minimum(first, given)
        own_score, own_backoff = np.append(scores[order], 0)[row], np.append(backoffs[order], 0)
        score = np.append(score, np.where(listed, own_score, paid + score[shorter]))
        backoff = np.append(backoff, own_backoff[row])
        keys, suffix = np.append(keys, new_keys), np.append(suffix, shorter)

    parent, word = np.divmod(keys[1:], n_words)
    n_children = np.bincount(parent, minlength=len(keys))
    words = {word.lower(): i for i, word in enumerate(model.words) if word[:1] == "<"}
    begin, is_history = 1 + words.get("<s>", -1), n_children > 0
    is_history[begin] |= backoff[begin] != 0  # It has no way in on which to pay.
    history, owed = np.arange(len(keys)), np.zeros(len(keys))
    while len(barren := np.flatnonzero(~is_history[history])):
        owed[barren] += backoff[history[barren]]
        history[barren] = suffix[history[barren]]
    end = words.get("</s>", n_words - 1)
    score[1:] += np.where(word == end, 0.0, owed[1:])
    histories, number = np.flatnonzero(is_history), np.cumsum(is_history) - 1
    return NgramTables(
        offsets_of(n_children[histories]).astype(np.int32),
        word.astype(np.int32),
        _natural(score[1:]),
        number[history[1:]].astype(np.int32),
        _natural((backoff + owed[suffix])[histories]),
        number[history[suffix[histories]]].astype(np.int32),
        np.array(of_word, np.int32),
        int(number[history[begin]]),
        end,
    )


def _natural(log10: Array) -> Array:
    return (np.maximum(log10, _NEVER) * math.log(10)).astype(np.float32)
