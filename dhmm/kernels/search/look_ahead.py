"""What an n-gram model says about the words that a path can still become.

The graph weights each prefix of the lexicon's tree by its best unigram. On entering an HMM, a path
trades that for the best probability under its own history. If none of the words ahead has an
n-gram with that history, the path backs off there and then, and so merges with others. Neither
step changes the score of a complete path.

Pronunciations have *places* in the order of the tree, so those ahead of an HMM form a few ranges.
"""

from typing import Any, NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf
from dhmm.kernels.search.ngrams import NgramTables


class Outlook(NamedTuple):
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


class Memo(NamedTuple):
    """Recent answers of ``_best_ngram``. Its size is a power of two."""

    key: Array
    value: Array


_INTEGERS, _FLOATS = np.zeros(0, np.int32), np.zeros(0, np.float32)
NO_OUTLOOK = Outlook._make([*[_INTEGERS] * 4, _FLOATS, *[_INTEGERS] * 3, _FLOATS])


def new_memo(outlook: Outlook) -> Memo:
    """An empty one."""
    size = 1 << 16 if len(outlook.hmm) else 1
    return Memo(np.full(size, -1, np.int64), np.empty(size, np.float32))


@kernel
def survey(graph: Any, label_unigram: Array, outlook: Outlook) -> None:
    """Spread ``low``, ``high`` and ``unigram`` back from the words and the end."""
    changed = True
    while changed:
        changed = False
        for state in range(len(outlook.hmm) - 1, -1, -1):
            at = outlook.hmm[state]
            low, high, best = outlook.low[at], outlook.high[at], outlook.unigram[at]
            for arc in range(graph.first_arc[state], graph.first_arc[state + 1]):
                label, to = graph.label[arc], outlook.hmm[graph.target[arc]]
                if label >= 0 and outlook.label_place[label] >= 0:
                    place = outlook.label_place[label]
                    low, high = min(low, place), max(high, place + 1)
                    best = max(best, label_unigram[label])
                else:
                    low, high = min(low, outlook.low[to]), max(high, outlook.high[to])
                    best = max(best, outlook.unigram[to])
            if low < outlook.low[at] or high > outlook.high[at] or best > outlook.unigram[at]:
                outlook.low[at], outlook.high[at], outlook.unigram[at] = low, high, best
                changed = True


@leaf
def _first_from(places: Array, begin: int, stop: int, place: int) -> int:
    while begin < stop:
        middle = (begin + stop) >> 1
        if places[np.uintp(middle)] < place:
            begin = middle + 1
        else:
            stop = middle
    return begin


@leaf
def _best_ngram(graph: Any, outlook: Outlook, history: int, hmm: int) -> float:
    """Among the history's own n-grams of words ahead; -inf if it has none."""
    stop, best = np.int64(outlook.first[history + 1]), -np.inf
    begin = _first_from(outlook.place, np.int64(outlook.first[history]), stop, outlook.low[hmm])
    if begin == stop or outlook.place[begin] >= outlook.high[hmm]:
        return best
    first_state, stop_state = outlook.first_state[hmm], outlook.first_state[hmm + 1]
    for arc in range(graph.first_arc[first_state], graph.first_arc[stop_state]):
        label, to = graph.label[arc], outlook.hmm[graph.target[arc]]
        low, high = outlook.low[to], outlook.high[to]
        if label >= 0 and outlook.label_place[label] >= 0:
            low, high = outlook.label_place[label], outlook.label_place[label] + 1
        elif to == hmm:
            continue
        at = _first_from(outlook.place, begin, stop, low)
        while at < stop and outlook.place[np.uintp(at)] < high:
            best = max(best, outlook.score[np.uintp(at)])
            at += 1
    return best


@leaf
def look_ahead(
    graph: Any, ngrams: NgramTables, outlook: Outlook, memo: Memo, history: Any, hmm: int
) -> tuple[int, float, float]:
    """The longest part of a history that still matters, and the back-off weight paid to reach it.

    Last comes the *promise*: how much better the best word ahead is than the graph's weights say.
    """
    kept, paid, owed, best = 0, 0.0, 0.0, -np.inf
    while history != 0:
        key = np.int64(history) << 32 | hmm
        slot = np.uintp((history * 40503 + hmm) & (len(memo.key) - 1))
        if memo.key[slot] != key:
            memo.key[slot], memo.value[slot] = key, _best_ngram(graph, outlook, history, hmm)
        if kept == 0 and memo.value[slot] > -np.inf:
            kept, paid = history, owed
        best = max(best, owed + memo.value[slot])
        owed += ngrams.backoff[np.uintp(history)]
        history = np.int64(ngrams.shorter[np.uintp(history)])
    if kept == 0:
        return 0, owed, 0.0
    return kept, paid, max(best - outlook.unigram[np.uintp(hmm)], owed) - paid
