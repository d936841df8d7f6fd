"""Which of the corpus's phone labels each frame lies under."""

from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.frontend.settings import FrontEnd
from dhmm.methods.unit_discovery.segmentation import frame_bounds
from dhmm.store.batch import Batch


class LabelledFrames(NamedTuple):
    """Frame ``t`` of a batch lies in the interval ``interval[t]``, or in none if that is -1."""

    labels: list[str]  #: [interval]
    bounds: Array  #: [interval, 2]: its first frame, and the frame after its last
    interval: Array  #: [frame]


def labelled_frames(front_end: FrontEnd, batch: Batch) -> LabelledFrames:
    """The phone labels of a batch, one utterance after another."""
    labels, parts = [], []
    for row, utterance in enumerate(batch.utterances):
        start, stop = batch.offsets[row : row + 2]
        parts.append(np.minimum(start + frame_bounds(front_end, utterance.phones or ()), stop))
        labels += [phone.label for phone in utterance.phones or ()]
    bounds, interval = np.concatenate(parts), np.full(len(batch.frames), -1)
    for number, (start, stop) in enumerate(bounds.tolist()):
        interval[start:stop] = number
    return LabelledFrames(labels, bounds, interval)
