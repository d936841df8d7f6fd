"""The probability of a text."""

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel
from dhmm.kernels.search.ngrams import NgramTables, follow


@kernel
def log_probability_of(ngrams: NgramTables, text: Array, unknown: int) -> float:
    """The natural logarithm, for sentences that each stop with the word ``ngrams.end``.

    A word of -1 is not scored. It enters the history as ``unknown``, or empties it if that is -1.
    """
    history, total = np.int64(ngrams.begin), 0.0
    for word in text:
        if word >= 0:
            score, history = follow(ngrams, history, word)
            total += score
        elif unknown >= 0:
            history = follow(ngrams, history, unknown)[1]
        else:
            history = np.int64(0)
        if word == ngrams.end:
            history = np.int64(ngrams.begin)
    return total
