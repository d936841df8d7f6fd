"""The array type of annotations, and ragged arrays.

A ragged array is a flat array with ``offsets``: row ``i`` is ``flat[offsets[i]:offsets[i + 1]]``.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]


def offsets_of(lengths: ArrayLike) -> Array:
    """The offsets of rows with these lengths."""
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)]).astype(np.int64)


def owners_of(offsets: Array) -> Array:
    """The row of each element."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def take_rows(offsets: Array, rows: Array) -> tuple[Array, Array]:
    """The indices of the elements of ``rows``, and those rows' new offsets."""
    return ranges(offsets[rows], np.diff(offsets)[rows])


def ranges(starts: Array, lengths: Array) -> tuple[Array, Array]:
    """So many consecutive indices from each start, as a ragged array and its offsets."""
    offsets = offsets_of(lengths)
    return np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1]), offsets


def neighbours(offsets: Array, elements: Array, distances: Array) -> Array:
    """The indices [element, distance] so far from each element, stopped at the ends of its row."""
    row = offsets.searchsorted(elements, side="right") - 1
    return (elements[:, None] + distances).clip(offsets[row, None], offsets[row + 1, None] - 1)
