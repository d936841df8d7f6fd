"""What only some models have. A part says what it depends on, and so when it goes stale.

A part takes a hand in decoding by also being an ``ExtraScores``, or one of the classes in
``search/parts.py``.
"""

from abc import ABC, abstractmethod
from enum import Enum
from typing import ClassVar, NamedTuple, Self, TypeAlias

from dhmm.arrays import Array


class Aspect(Enum):
    """Something about a model that a stage may change."""

    FEATURES = "features"  #: The front end and the transforms.
    UNITS = "units"
    STATES = "states"  #: Each unit's states and transitions, but not their probabilities.
    TYING = "tied states"  #: Which emission stands for what. Starting HMMs afresh changes it.
    FAMILY = "family of emissions"


#: A part goes stale when one of these changes.
Dependency: TypeAlias = "Aspect | type[Part]"


class Copied(NamedTuple):
    """Where the units and states of a model came from, when it was given other units."""

    units: Array  #: [new unit]: the old one
    states: Array  #: [new state]: the old one
    shape: str  #: The ``shape_digest`` of the new topology.


class Part:
    """A persistent record. Files and ``export --without`` know it by ``NAME``."""

    NAME: ClassVar[str]
    DEPENDS_ON: ClassVar[tuple[Dependency, ...]] = ()

    def for_units(self, copied: Copied) -> Self | None:
        """The part for units that are copies of the old ones, with the same emissions.

        None if it cannot follow, as is assumed where it depends on the units or their states.
        """
        return self if {Aspect.UNITS, Aspect.STATES}.isdisjoint(self.DEPENDS_ON) else None


class Provenance(Part):
    """A part that tells how the model was made, and changes no result."""


class ExtraScores(Part, ABC):
    """A part whose scores are added to the emissions' in decoding and alignment."""

    @property
    @abstractmethod
    def reach(self) -> int:
        """How many frames on either side a frame's scores depend on. A long utterance is scored
        in blocks, each with such a margin."""

    @abstractmethod
    def scores(self, frames: Array) -> Array:
        """Log-scores [frame, emission] for one utterance's frames, as the emissions see them."""
