"""Dynamic programming on the links of a word lattice.

Node 0 is the start. Every link leads to a later node, and links are in the order of their targets.
"""

import math

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel


@kernel
def _sweep(
    source: Array, target: Array, score: Array, summing: bool, forward: Array, backward: Array
) -> None:
    last = len(score) - 1
    for step in range(2 * len(score)):
        onward = step <= last
        link = step if onward else 2 * last + 1 - step
        values = forward if onward else backward
        here, there = (source[link], target[link]) if onward else (target[link], source[link])
        old, new = values[there], values[here] + score[link]
        values[there] = max(old, new)
        if summing and min(old, new) > -np.inf:
            values[there] += math.log1p(math.exp(-abs(old - new)))


def sweep(source: Array, target: Array, score: Array, *, summing: bool) -> tuple[Array, Array]:
    """For each node, the score of the best path from the start, and of that to the end.

    With ``summing``, they are the log-sums of all paths.
    """
    forward, backward = np.full((2, target[-1] + 1), -np.inf)
    forward[0] = backward[-1] = 0.0
    _sweep(source, target, score, summing, forward, backward)
    return forward, backward


@kernel
def _choose(source: Array, target: Array, score: Array, best: Array, chosen: Array) -> None:
    for link in range(len(score)):
        if best[source[link]] + score[link] > best[target[link]]:
            best[target[link]], chosen[target[link]] = best[source[link]] + score[link], link


def best_links(source: Array, target: Array, score: Array) -> Array:
    """The last link of the best path into each node, or -1."""
    best, chosen = np.full(target[-1] + 1, -np.inf), np.full(target[-1] + 1, -1)
    best[0] = 0.0
    _choose(source, target, score, best, chosen)
    return chosen


@kernel
def _edit(
    source: Array, target: Array, word: Array, wanted: Array, score: Array, gap: float, best: Array
) -> None:
    for link in range(len(word)):
        before, after = best[source[link]], best[target[link]]
        for i in range(len(wanted) + 1):
            value = before[i] + score[link] - (gap if word[link] >= 0 else 0.0)  # an insertion
            if i and word[link] >= 0:
                wrong = gap if word[link] != wanted[i - 1] else 0.0
                value = max(value, before[i - 1] + score[link] - wrong)
            if i:
                value = max(value, after[i - 1] - gap)  # a deletion
            after[i] = max(after[i], value)


def matched_scores(
    source: Array, target: Array, word: Array, wanted: Array, score: Array, gap: float
) -> Array:
    """[node, n]: the best score of a path to the node, less ``gap`` for each edit that it takes to
    make its words the first ``n`` of those ``wanted``."""
    best = np.full((target[-1] + 1, len(wanted) + 1), -np.inf)
    best[0] = np.append(0.0, -gap * np.arange(1, len(wanted) + 1))
    _edit(source, target, word, wanted, score, float(gap), best)
    return best
