"""A linear map of spliced frames: what LDA and MLLT learn."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dhmm.arrays import Array, neighbours
from dhmm.persistence import persistent
from dhmm.store.batch import Batch


@persistent("projection")
@dataclass(frozen=True, eq=False)
class Projection:
    """Takes the first ``width`` values of a frame and of ``context`` frames on either side."""

    width: int
    context: int
    matrix: Array  #: [output, (2 * context + 1) * width]

    DIMENSIONS: ClassVar = {"matrix": ("output", "input")}

    def apply(self, batch: Batch) -> Batch:
        spliced = splice(batch, self.width, self.context)
        return batch.with_frames(spliced @ self.matrix.T.astype(np.float32))


def splice(batch: Batch, width: int, context: int) -> Array:
    """Each frame beside its neighbours; an utterance's first and last frames are repeated."""
    rows = neighbours(batch.offsets, np.arange(len(batch.frames)), np.arange(-context, context + 1))
    statics = np.ascontiguousarray(batch.frames[:, :width])
    return statics.take(rows, axis=0).reshape(len(rows), (2 * context + 1) * width)
