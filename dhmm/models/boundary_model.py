"""Monophones that are kept beside a model of triphones, to place boundaries."""

from dataclasses import dataclass

from dhmm.arrays import Array
from dhmm.emissions.family import Emissions
from dhmm.frontend.settings import FrontEnd
from dhmm.persistence import persistent


@persistent("boundary_model")
@dataclass(frozen=True, eq=False)
class BoundaryModel:
    """The part ``boundary_model``. It serves only a topology with this ``shape`` digest."""

    front_end: FrontEnd
    emissions: Emissions
    emission: Array  #: [state]
    shape: str
