"""A network whose scores of a model's states are added to those of its mixtures."""

from dataclasses import dataclass

import numpy as np

from dhmm.arrays import Array, neighbours
from dhmm.persistence import persistent

_FRAMES_AT_ONCE = 2048


@persistent("state_network")
@dataclass(frozen=True, eq=False)
class StateNetwork:
    """The part ``state_network``: rectified layers, then a softmax over the emissions."""

    context: Array  #: The distances of the frames that it sees.
    centre: Array  #: [value]
    spread: Array  #: [value]
    layers: tuple[Array, ...]  #: The weights and the biases of each in turn, float32.
    log_priors: Array  #: [emission]
    weight: float

    def inputs(self, frames: Array, offsets: Array, rows: Array) -> Array:
        """What it sees at some rows of a batch's frames."""
        near = neighbours(offsets, rows, self.context)
        values = (frames[near] - self.centre.astype("f4")) / self.spread.astype("f4")
        return values.reshape(len(rows), -1)

    def scores(self, frames: Array) -> Array:
        """Weighted logarithms of posteriors over priors [frame, emission], for one utterance."""
        scores = np.empty((len(frames), len(self.log_priors)), np.float32)
        for start in range(0, len(frames), _FRAMES_AT_ONCE):
            rows = np.arange(start, min(start + _FRAMES_AT_ONCE, len(frames)))
            values = self.inputs(frames, np.array([0, len(frames)]), rows)
            for i in range(0, len(self.layers), 2):
                values = (np.maximum(values, 0) if i else values) @ self.layers[i]
                values += self.layers[i + 1]
            values -= values.max(axis=1, keepdims=True)
            values -= np.log(np.exp(np.maximum(values, -50)).sum(axis=1, keepdims=True))
            scores[rows] = self.weight * (values - self.log_priors)
        return scores
