"""Looking a word up in a back-off n-gram model."""

from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import leaf


class NgramTables(NamedTuple):
    """A *history* owns the n-grams ``first[h]:first[h + 1]``, sorted by word.

    History 0 is the empty one and owns every word, so n-gram ``w`` is the unigram of word ``w``.
    Scores are natural logarithms.
    """

    first: Array  #: int32 [history + 1]
    word: Array  #: int32 [n-gram]
    score: Array  #: float32 [n-gram]
    next_history: Array  #: int32 [n-gram]
    backoff: Array  #: float32 [history]
    shorter: Array  #: int32 [history]: the history that it backs off to
    of_word: Array  #: int32 [word of the graph]: the model's word
    begin: int  #: The history that a sentence starts with.
    end: int  #: The word that ends a sentence.


_INTEGERS, _FLOATS = np.zeros(0, np.int32), np.zeros(0, np.float32)
NO_NGRAMS = NgramTables(
    _INTEGERS, _INTEGERS, _FLOATS, _INTEGERS, _FLOATS, _INTEGERS, _INTEGERS, 0, 0
)


@leaf
def bisect(values: Array, begin: int, stop: int, value: int) -> int:
    """The first place of the sorted ``values[begin:stop]`` that has at least ``value``."""
    while begin < stop:
        middle = (begin + stop) >> 1
        if values[np.uintp(middle)] < value:
            begin = middle + 1
        else:
            stop = middle
    return begin


@leaf
def follow(ngrams: NgramTables, history: int, word: int) -> tuple[float, np.int64]:
    """The log-probability of a word after a history, and the history after that."""
    backed_off = 0.0
    while history != 0:
        stop = np.int64(ngrams.first[history + 1])
        at = bisect(ngrams.word, np.int64(ngrams.first[history]), stop, word)
        if at < stop and ngrams.word[at] == word:
            return backed_off + ngrams.score[at], np.int64(ngrams.next_history[at])
        backed_off += ngrams.backoff[history]
        history = ngrams.shorter[history]
    return backed_off + ngrams.score[word], np.int64(ngrams.next_history[word])
