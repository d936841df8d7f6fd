"""Monophones that are kept beside a model of triphones, to place boundaries."""

from dataclasses import dataclass, replace
from typing import Self

from dhmm.arrays import Array
from dhmm.emissions.family import Emissions
from dhmm.frontend.settings import FrontEnd
from dhmm.models.parts import Aspect, Copied, Part
from dhmm.persistence import persistent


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
