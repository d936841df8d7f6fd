"""The model that speakers are adapted to while training goes on."""

from dataclasses import dataclass

from dhmm.models.model import Model
from dhmm.models.parts import Part
from dhmm.persistence import persistent


@persistent("adapter")
@dataclass(frozen=True, eq=False)
class Adapter(Part):
    """Only checkpoints have this part."""

    NAME = "adapter"
    LASTING = True  # Workers are sent it once: see engine/parcels.py.

    model: Model
    key: str  #: The model's digest, which saves each worker from computing it in each pass.

    @property
    def digest(self) -> str:
        return self.key
