"""A linear map of spliced frames: what LDA and MLLT learn."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dhmm.arrays import Array, owners_of
from dhmm.persistence import persistent
from dhmm.store.batch import Batch

_BLOCK_FRAMES = 1024  # Spliced, they stay in the processor's cache.


@persistent("projection")
@dataclass(frozen=True, eq=False)
class Projection:
    """Takes the first ``width`` values of a frame and of ``context`` frames on either side."""

    width: int
    context: int
    matrix: Array  #: [output, (2 * context + 1) * width]

    DIMENSIONS: ClassVar = {"matrix": ("output", "input")}

    def apply(self, batch: Batch) -> Batch:
        columns = np.ascontiguousarray(self.matrix.T, np.float32)
        frames = np.empty((len(batch.frames), len(self.matrix)), np.float32)
        for rows, block in spliced_blocks(batch, self.width, self.context):
            np.matmul(block, columns, out=frames[rows])
        return batch.with_frames(frames)


def spliced_blocks(
    batch: Batch, width: int, context: int, chosen: Array | None = None
) -> Iterator[tuple[slice, Array]]:
    """The ``chosen`` frames, or all, beside their neighbours: a few at a time, with their places.

    An utterance's first and last frames are repeated.
    """
    if not len(batch.frames):
        return
    offsets = np.unique(batch.offsets)
    copies = np.ones(len(batch.frames), np.int64)
    copies[offsets[:-1]] += context
    copies[offsets[1:] - 1] += context
    padded = np.repeat(batch.frames[:, :width], copies, axis=0)
    windows = sliding_window_view(padded.ravel(), (2 * context + 1) * width)[::width]
    starts = np.arange(len(copies)) + 2 * context * owners_of(offsets)
    starts = starts if chosen is None else starts[chosen]
    for first in range(0, len(starts), _BLOCK_FRAMES):
        rows = slice(first, first + _BLOCK_FRAMES)
        yield rows, windows[starts[rows]]
