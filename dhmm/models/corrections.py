"""What a model knows of the corrected TextGrids that it is trained on."""

from dataclasses import dataclass

from dhmm.arrays import Array
from dhmm.models.parts import Part, Provenance
from dhmm.persistence import persistent


@persistent("held_times")
@dataclass(frozen=True)
class HeldTimes(Part):
    """While a model in training has this part, corrected utterances are held to their times."""

    NAME = "held_times"


@persistent("corrections")
@dataclass(frozen=True, eq=False)
class Corrections(Provenance):
    """By these, ``align`` knows the files again, and keeps their boundaries."""

    NAME = "corrections"

    keys: Array  #: The ``times_key`` of each utterance, sorted.
