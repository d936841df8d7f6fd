"""The large tables of look-ahead. They depend on the lexicon, so they are no part of a model."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array, offsets_of
from dhmm.errors import InputError
from dhmm.formats import limits
from dhmm.kernels.ngrams.places import Places, count_places, list_places
from dhmm.kernels.search.ngrams import NgramTables
from dhmm.ngrams.space import Space

_ROWS_SORTED = 1 << 14  # at a time: they fit the processor's cache


class ByPlace(NamedTuple):
    """Every n-gram but the unigrams, once for each place of its last word, and sorted by that."""

    first: Array  #: int32 [history + 1]
    place: Array  #: int32 [row]
    score: Array  #: float32 [row]


def by_place(ngrams: NgramTables, word_at: Array) -> ByPlace:
    """In memory. ``word_at`` [place] has the model's words."""
    first, blocks = blocks_by_place(ngrams, word_at, Space())
    place, score = zip(*blocks, strict=True)
    return ByPlace(first, np.concatenate(place), np.concatenate(score))


def blocks_by_place(
    ngrams: NgramTables, word_at: Array, space: Space
) -> tuple[Array, Iterator[tuple[Array, Array]]]:
    """``first``, and then ``place`` and ``score`` a block at a time."""
    first_place = offsets_of(np.bincount(word_at, minlength=ngrams.first[1]))
    places = Places(first_place, np.argsort(word_at, kind="stable").astype(np.int32))
    first = space.zeros(len(ngrams.first), np.int32)
    if count_places(ngrams, places, first) > limits.NGRAMS:
        cause = f"counting each pronunciation, there are more than {limits.NGRAMS:,} n-grams"
        raise InputError(cause, remedy="Prune the language model.")
    return first, _blocks(ngrams, places, first)


def _blocks(ngrams: NgramTables, places: Places, first: Array) -> Iterator[tuple[Array, Array]]:
    n_places, score_bits = np.uint32(len(places.place)), ngrams.score.view(np.uint32)
    most_histories = 2**32 // int(n_places)  # whose places fit the upper half of a row
    begin = 1
    while begin < len(ngrams.backoff):
        ahead = first[begin : begin + most_histories + 1]
        stop = begin + min(int(ahead.searchsorted(ahead[0] + _ROWS_SORTED)), len(ahead) - 1)
        rows = np.empty(first[stop] - first[begin], np.uint64)
        list_places(ngrams, score_bits, places, begin, stop, rows)
        rows.sort()
        upper = (rows >> 32).astype(np.uint32)
        place = upper - upper // n_places * n_places  # NumPy's // has vectors, and its % has not.
        yield place.view(np.int32), rows.astype(np.uint32).view(np.float32)
        begin = stop
