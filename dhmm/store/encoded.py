"""An encoder's values as a store keeps them: in half precision, and once for every two frames."""

import numpy as np

from dhmm.arrays import Array, offsets_of, owners_of
from dhmm.frontend.encoder import HALF, REPEATS


def encoded_offsets(offsets: Array) -> Array:
    """Those of the encoder's frames, given those of the utterances' own."""
    return offsets_of(-(-np.diff(offsets) // REPEATS))


def encoded_rows(offsets: Array) -> Array:
    """For each frame, the encoder's frame that it lies in."""
    owner = owners_of(offsets)
    return encoded_offsets(offsets)[owner] + (np.arange(len(owner)) - offsets[owner]) // REPEATS


def as_encoded(values: Array, offsets: Array) -> Array | None:
    """The mean of each pair of frames. That is exact, unless an utterance was cut within a pair.

    None if there are no values.
    """
    if not values.size:
        return None
    rows = encoded_rows(offsets)
    firsts = np.flatnonzero(np.diff(rows, prepend=-1))
    return (np.add.reduceat(values, firsts) / np.bincount(rows)[:, None]).astype(HALF)
