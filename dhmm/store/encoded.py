"""An encoder's values as a store keeps them: in half precision, and once for every two frames."""

import numpy as np

from dhmm.arrays import Array, offsets_of, owners_of
from dhmm.frontend.encoder import HALF, REPEATS
from dhmm.store.batch import Batch


def encoded_offsets(offsets: Array) -> Array:
    """Those of the encoder's frames, given those of the utterances' own."""
    return offsets_of(-(-np.diff(offsets) // REPEATS))


def encoded_rows(offsets: Array) -> Array:
    """For each frame, the encoder's frame that it lies in."""
    owner = owners_of(offsets)
    return encoded_offsets(offsets)[owner] + (np.arange(len(owner)) - offsets[owner]) // REPEATS


def apart(batch: Batch, width: int) -> tuple[Batch, Array | None]:
    """The first ``width`` values of each frame, and the encoder's after them, if there are any.

    Those are the mean of each pair of frames, which is exact unless a cut has parted a pair.
    """
    if not (values := batch.frames[:, width:]).size:
        return batch, None
    rows = encoded_rows(batch.offsets)
    sums = np.add.reduceat(values, np.flatnonzero(np.diff(rows, prepend=-1)))
    return batch.leading(width), (sums / np.bincount(rows)[:, None]).astype(HALF)
