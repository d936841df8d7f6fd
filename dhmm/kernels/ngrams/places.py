"""Each history's n-grams in the order of the lexicon's tree, as look-ahead needs them.

A word has a *place* in that order for each of its pronunciations.
"""

from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel
from dhmm.kernels.search.ngrams import NgramTables

_HALF = np.uint64(32)


class Places(NamedTuple):
    """Those of each word of the language model."""

    first: Array  #: int64 [word + 1]
    place: Array  #: int32


@kernel
def count_places(ngrams: NgramTables, places: Places, first: Array) -> int:
    """The offsets of the histories' rows, and their total. The empty history has none."""
    total = first[0] = first[1] = 0
    for history in range(1, len(ngrams.backoff)):
        for row in range(ngrams.first[history], ngrams.first[history + 1]):
            word = np.uintp(ngrams.word[np.uintp(row)])
            total += places.first[word + np.uintp(1)] - places.first[word]
        first[history + 1] = total
    return total


@kernel
def list_places(
    ngrams: NgramTables, score_bits: Array, places: Places, begin: int, stop: int, rows: Array
) -> None:
    """The rows of these histories, as uint64 that sort by history and then by place.

    The upper half is a place plus so many times the number of places as the history is past
    ``begin``. The lower half is the score.
    """
    size = 0
    for history in range(begin, stop):
        base = (history - begin) * len(places.place)
        for row in range(ngrams.first[history], ngrams.first[history + 1]):
            word = np.uintp(ngrams.word[np.uintp(row)])
            for at in range(places.first[word], places.first[word + np.uintp(1)]):
                upper = np.uint64(base + places.place[np.uintp(at)])
                rows[np.uintp(size)] = upper << _HALF | score_bits[np.uintp(row)]
                size += 1
