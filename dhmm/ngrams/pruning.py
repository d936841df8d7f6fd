"""A smaller model, without the n-grams that are rare or that say little (Stolcke, 1998).

Kneser-Ney's lower orders do not tell how likely a history is, so its count in the text does.
"""

from itertools import pairwise

import numpy as np

from dhmm.arrays import Array
from dhmm.formats.arpa import Ngrams
from dhmm.ngrams.estimation import Level

_LEAST_MASS = 1e-9  # Rounding may leave nothing for a history that has seen every word.


def pruned(levels: list[Level], *, threshold: float, min_count: int) -> tuple[Ngrams, ...]:
    """Each order, less the n-grams seen under ``min_count`` times and those whose loss alone
    would raise the perplexity by a share of under ``threshold``. Every unigram stays."""
    kept = [np.ones(len(levels[0].seen), bool)]
    for lower, level in pairwise(levels):
        kept.append(level.seen >= min_count)
        if threshold:
            kept[-1] &= np.expm1(_loss(level, lower) / levels[0].seen[1:].sum()) >= threshold
    for order in range(len(levels) - 1, 0, -1):  # An n-gram keeps its two parts.
        kept[order - 1][levels[order].prefix[kept[order]]] = True
        kept[order - 1][levels[order].suffix[kept[order]]] = True
    orders = []
    for order, (level, rows) in enumerate(zip(levels, kept, strict=True), 1):
        backoff = np.zeros(len(rows), np.float32)
        if order < len(levels):
            left, left_below = _mass_left(levels[order], level, kept[order])
            backoff[:] = np.log10(left / left_below)
        if rows.any():
            ngrams = level.ngrams
            orders.append(Ngrams(ngrams.ids[rows], ngrams.log10_probability[rows], backoff[rows]))
    return tuple(orders)


def _probabilities(level: Level) -> Array:
    return 10.0 ** level.ngrams.log10_probability.astype(np.float64)


def _mass_left(level: Level, lower: Level, rows: Array | slice) -> tuple[Array, Array]:
    """What these rows leave to each history's other words, here and one order below."""
    history, n_histories = level.prefix[rows], len(lower.seen)
    own = np.bincount(history, _probabilities(level)[rows], n_histories)
    below = np.bincount(history, _probabilities(lower)[level.suffix[rows]], n_histories)
    return np.maximum(1 - own, _LEAST_MASS), np.maximum(1 - below, _LEAST_MASS)


def _loss(level: Level, lower: Level) -> Array:
    """The relative entropy of dropping each n-gram, times the count of its history."""
    own, below = _probabilities(level), _probabilities(lower)[level.suffix]
    left, left_below = (mass[level.prefix] for mass in _mass_left(level, lower, slice(None)))
    backoff, new_backoff = left / left_below, (left + own) / (left_below + below)
    of_its_word = own * np.log(own / (new_backoff * below))
    of_other_words = left * np.log(backoff / new_backoff)
    return lower.seen[level.prefix] * (of_its_word + of_other_words)
