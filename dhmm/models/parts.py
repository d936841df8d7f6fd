"""What only some models have. A part says what it depends on, and so when it goes stale.

A part takes a hand in decoding by also being an ``ExtraScores``, or one of the classes in
``search/parts.py``.
"""

from abc import ABC, abstractmethod
from enum import Enum
from typing import ClassVar, TypeAlias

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


class Part:
    """A persistent record. Files and ``export --without`` know it by ``NAME``."""

    NAME: ClassVar[str]
    DEPENDS_ON: ClassVar[tuple[Dependency, ...]] = ()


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
