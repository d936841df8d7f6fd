"""What is kept beside a model of triphones to place boundaries: monophones, and a network."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from dhmm.arrays import Array, neighbours
from dhmm.emissions.family import Emissions
from dhmm.frontend.settings import FrontEnd
from dhmm.models.parts import Aspect, Copied, Part
from dhmm.networks.perceptron import Perceptron, log_softmax
from dhmm.persistence import persistent
from dhmm.store.batch import Batch

_FRAMES_AT_ONCE = 2048
# The states' average is 0, and the right one scores well over this. With less, the words on either
# side of an unknown one take its time.
_OF_ANY_SOUND = 1.0


@persistent("boundary_model")
@dataclass(frozen=True, eq=False)
class BoundaryModel(Part):
    """It serves only a topology with this ``shape`` digest."""

    NAME = "boundary_model"
    DEPENDS_ON = (Aspect.STATES,)

    front_end: FrontEnd
    emissions: Emissions
    emission: Array  #: [state]
    shape: str

    def for_units(self, copied: Copied) -> Self:
        return replace(self, emission=self.emission[copied.states], shape=copied.shape)


@persistent("boundary_network")
@dataclass(frozen=True, eq=False)
class BoundaryNetwork(Part):
    """A network that tells untied states apart, for a topology with this ``shape`` digest.

    Where it has learned clean speech's boundaries from noisy copies, it finds them in noise too.
    """

    NAME = "boundary_network"
    DEPENDS_ON = (Aspect.STATES,)
    NONE: ClassVar = -1  #: The ``output`` of a state that may sound like anything.

    front_end: FrontEnd
    context: Array  #: The distances of the frames that it sees.
    network: Perceptron
    log_priors: Array  #: [output]
    output: Array  #: [state]
    shape: str

    def for_units(self, copied: Copied) -> Self:
        return replace(self, output=self.output[copied.states], shape=copied.shape)

    def band(self, base: Batch, outputs: Array) -> Array:
        """The logarithm of posterior over prior, for frame ``t`` and ``outputs[t, j]``."""
        frames = self.front_end.finish(base.frames, base.offsets, base.speakers)
        scores = np.empty(outputs.shape, np.float32)
        for start in range(0, len(frames), _FRAMES_AT_ONCE):
            rows = np.arange(start, min(start + _FRAMES_AT_ONCE, len(frames)))
            seen = frames.take(neighbours(base.offsets, rows, self.context), axis=0)
            ratios = log_softmax(self.network.logits(seen.reshape(len(rows), -1))) - self.log_priors
            scores[rows] = np.take_along_axis(ratios, outputs[rows], axis=1)
        return np.where(outputs == self.NONE, _OF_ANY_SOUND, scores)
