"""Language model look-ahead: what the n-grams say about the words that a path can still become.

The graph weights each prefix of the lexicon's tree by its best unigram. On entering an HMM, a path
trades that for the best probability under its own history. If none of the words ahead has an
n-gram with that history, the path backs off there and then, and so merges with others. Neither
step changes the score of a complete path.

Pronunciations have *places* in the order of the tree, so those ahead of an HMM form a few ranges.
"""

from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf
from dhmm.kernels.search.arcs import Arcs
from dhmm.kernels.search.ngrams import NgramTables, bisect


class LookAhead(NamedTuple):
    """An *HMM* is one copy of a unit's states in the graph, or one null state."""

    hmm: Array  #: int32 [state]
    first_state: Array  #: int32 [HMM + 1]
    low: Array  #: int32 [HMM]: the first place ahead
    high: Array  #: int32 [HMM]: one more than the last
    unigram: Array  #: float32 [HMM]: the best ahead
    label_place: Array  #: int32 [label]; -1 for a pause
    first: Array  #: int32 [history + 1]: a history's n-grams, by pronunciation, sorted by place
    place: Array  #: int32 [n-gram]
    score: Array  #: float32 [n-gram]


_INTEGERS, _FLOATS = np.zeros(0, np.int32), np.zeros(0, np.float32)
NO_LOOK_AHEAD = LookAhead._make([*[_INTEGERS] * 4, _FLOATS, *[_INTEGERS] * 3, _FLOATS])
_CACHED = 1 << 16
HASH_FACTOR = 40503  #: 2 ** 16 over the golden ratio, which scatters neighbouring histories.


class LanguageModel(NamedTuple):
    """A search's language model, with a direct-mapped cache of ``_best_ngram``."""

    ngrams: NgramTables
    ahead: LookAhead
    weight: float
    cached_key: Array
    cached_score: Array


def new_language_model(ngrams: NgramTables, ahead: LookAhead, weight: float) -> LanguageModel:
    """With an empty cache."""
    size = _CACHED if len(ahead.hmm) else 1
    return LanguageModel(
        ngrams, ahead, weight, np.full(size, -1, np.int64), np.empty(size, np.float32)
    )


@kernel
def spread_words_ahead(graph: Arcs, label_unigram: Array, ahead: LookAhead) -> None:
    """Spread ``low``, ``high`` and ``unigram`` back from the words and the end, until none
    changes. Most arcs lead to later states, so a few sweeps from the last state are enough."""
    changed = True
    while changed:
        changed = False
        for state in range(len(ahead.hmm) - 1, -1, -1):
            at = ahead.hmm[state]
            low, high, best = ahead.low[at], ahead.high[at], ahead.unigram[at]
            for arc in range(graph.first_arc[state], graph.first_arc[state + 1]):
                label, to = graph.label[arc], ahead.hmm[graph.target[arc]]
                if label >= 0 and ahead.label_place[label] >= 0:
                    place = ahead.label_place[label]
                    low, high = min(low, place), max(high, place + 1)
                    best = max(best, label_unigram[label])
                else:
                    low, high = min(low, ahead.low[to]), max(high, ahead.high[to])
                    best = max(best, ahead.unigram[to])
            if low < ahead.low[at] or high > ahead.high[at] or best > ahead.unigram[at]:
                ahead.low[at], ahead.high[at], ahead.unigram[at] = low, high, best
                changed = True


@leaf
def _best_ngram(graph: Arcs, ahead: LookAhead, history: int, hmm: int) -> float:
    """Among the history's own n-grams of words ahead; -inf if it has none."""
    stop, best = np.int64(ahead.first[history + 1]), -np.inf
    begin = bisect(ahead.place, np.int64(ahead.first[history]), stop, ahead.low[hmm])
    if begin == stop or ahead.place[begin] >= ahead.high[hmm]:
        return best
    # ``low`` to ``high`` may span words that are not ahead, so each arc's own range is searched.
    first_state, stop_state = ahead.first_state[hmm], ahead.first_state[hmm + 1]
    for arc in range(graph.first_arc[first_state], graph.first_arc[stop_state]):
        label, to = graph.label[arc], ahead.hmm[graph.target[arc]]
        low, high = ahead.low[to], ahead.high[to]
        if label >= 0 and ahead.label_place[label] >= 0:
            low, high = ahead.label_place[label], ahead.label_place[label] + 1
        elif to == hmm:
            continue
        at = bisect(ahead.place, begin, stop, low)
        while at < stop and ahead.place[np.uintp(at)] < high:
            best = max(best, ahead.score[np.uintp(at)])
            at += 1
    return best


@leaf
def look_ahead(
    graph: Arcs, language: LanguageModel, history: int, hmm: int
) -> tuple[int, float, float]:
    """The longest part of a history that still matters, and the back-off weight paid to reach it.

    Last comes the look-ahead score: how much better the best word ahead is than the graph's
    weights say.
    """
    ngrams, ahead, _, keys, scores = language
    kept, paid = 0, 0.0
    backed_off, best = 0.0, -np.inf
    while history != 0:
        key = np.int64(history) << 32 | hmm
        slot = np.uintp((history * HASH_FACTOR + hmm) & (len(keys) - 1))
        if keys[slot] != key:
            keys[slot], scores[slot] = key, _best_ngram(graph, ahead, history, hmm)
        if kept == 0 and scores[slot] > -np.inf:
            kept, paid = history, backed_off
        best = max(best, backed_off + scores[slot])
        backed_off += ngrams.backoff[np.uintp(history)]
        history = ngrams.shorter[np.uintp(history)]
    if kept == 0:
        return 0, backed_off, 0.0
    return kept, paid, max(best - ahead.unigram[np.uintp(hmm)], backed_off) - paid
