"""Whether a clip holds one of a model's words at all."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dhmm.arrays import Array
from dhmm.models.parts import Aspect, Part
from dhmm.persistence import persistent

_LOG_ODDS_AT_MEDIANS = 4.0
_NARROWEST = 1.0  # nats a frame


@persistent("rejection")
@dataclass(frozen=True)
class Rejection(Part):
    """A logistic curve over the misfit of the best word."""

    NAME = "rejection"
    DEPENDS_ON = (Aspect.FEATURES, Aspect.TYING, Aspect.FAMILY)

    middle: float
    slope: float

    @classmethod
    def between(cls, genuine: Array, impostors: Array) -> Self:
        """Even odds halfway from the words' median misfit to that of speech that is no word."""
        low = float(np.median(genuine))
        gap = max(float(np.median(impostors)) - low, _NARROWEST)
        return cls(low + gap / 2, 2 * _LOG_ODDS_AT_MEDIANS / gap)

    def probability(self, misfits: Array) -> Array:
        return 0.5 + 0.5 * np.tanh(self.slope * (self.middle - misfits) / 2)
