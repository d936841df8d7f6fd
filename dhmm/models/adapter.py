"""The model that speakers are adapted to while training goes on."""

from dataclasses import dataclass

from dhmm.models.model import Model
from dhmm.persistence import persistent


@persistent("adapter")
@dataclass(frozen=True, eq=False)
class Adapter:
    """The part ``adapter``, which only checkpoints have. ``key`` is the model's digest."""

    model: Model
    key: str
