"""A network whose scores of a model's states are added to those of its mixtures."""

from dataclasses import dataclass

import numpy as np

from dhmm.arrays import Array, neighbours
from dhmm.models.parts import Aspect, ExtraScores
from dhmm.networks.perceptron import Perceptron, log_softmax
from dhmm.persistence import persistent

_FRAMES_AT_ONCE = 2048


@persistent("state_network")
@dataclass(frozen=True, eq=False)
class StateNetwork(ExtraScores):
    """Rectified layers, then a softmax over the emissions."""

    NAME = "state_network"
    DEPENDS_ON = (Aspect.FEATURES, Aspect.TYING)

    context: Array  #: The distances of the frames that it sees.
    centre: Array  #: [value]
    spread: Array  #: [value]
    layers: tuple[Array, ...]  #: Those of a ``Perceptron``.
    log_priors: Array  #: [emission]
    weight: float

    @property
    def reach(self) -> int:
        return int(np.abs(self.context).max())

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
            log_posteriors = log_softmax(Perceptron(self.layers).logits(values))
            scores[rows] = self.weight * (log_posteriors - self.log_priors)
        return scores
