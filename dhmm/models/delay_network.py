"""A time-delay network that the beam search listens with, beside the mixtures."""

from dataclasses import dataclass

import numpy as np

from dhmm.arrays import Array
from dhmm.models.parts import Aspect, Part
from dhmm.networks.time_delay import TimeDelay
from dhmm.persistence import persistent

# These are part of the model's format.
STEP = 3  #: Frames from one step of the network to the next. Neighbours would add little.
CONTEXT = np.array([-2, 0, 2])  #: The frames that its first layer sees.


@persistent("delay_network")
@dataclass(frozen=True, eq=False)
class DelayNetwork(Part):
    """It tells the emissions apart by the second or so around a frame.

    That suits finding words, not their boundaries, so training and alignment go without it. Its
    scores take the place of a share of the mixtures', so beams and weights keep their meaning.
    """

    NAME = "delay_network"
    DEPENDS_ON = (Aspect.FEATURES, Aspect.TYING)

    centre: Array  #: [value]
    spread: Array  #: [value]
    layers: tuple[Array, ...]  #: Those of a ``TimeDelay``.
    delays: tuple[int, ...]
    log_priors: Array  #: [emission]
    weight: float
    mixture_weight: float

    @property
    def network(self) -> TimeDelay:
        return TimeDelay(self.layers, self.delays)

    @property
    def reach(self) -> int:
        """How many frames on either side a frame's scores depend on."""
        return STEP * sum(self.delays) + int(CONTEXT.max())

    def blend(self, frames: Array, first: int, scores: Array) -> None:
        """Bring its say into the mixtures' ``scores`` [frame, emission] of ``frames[first:]``.

        The frames are consecutive, and those without scores are context.
        """
        near = (np.arange(len(frames))[:, None] + CONTEXT).clip(0, len(frames) - 1)
        standardised = ((frames - self.centre) / self.spread).astype(np.float32)
        inputs = standardised[near].reshape(len(frames), -1)
        weights = np.array([self.mixture_weight, self.weight], np.float32)
        hidden = self.network.last_hidden(inputs, STEP)[first : first + len(scores)]
        self.network.blend(hidden, self.log_priors.astype(np.float32), weights, scores)
