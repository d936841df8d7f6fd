"""The units of a segmental model: its phones, and their variants for sex and context."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.family import Emissions
from dhmm.graphs.topology import Topology
from dhmm.models.model import Model
from dhmm.models.parts import Aspect, Part
from dhmm.persistence import persistent

SEXES = ("f", "m")


@persistent("units")
@dataclass(frozen=True, eq=False)
class Units(Part):
    """The model's own units, which are *phones* here, and then their variants."""

    NAME = "units"
    DEPENDS_ON = (Aspect.FEATURES, Aspect.TYING)

    topology: Topology
    emissions: Emissions
    emission: Array  #: [state]
    parent: Array  #: [emission]: the model's own, from which it came
    phone: Array  #: [unit]
    choice: Array  #: [sex, whether after a vowel, phone]: the unit that is used there
    vowel: Array  #: bool [phone]

    DIMENSIONS: ClassVar = {
        "emission": ("state",),
        "parent": ("emission",),
        "phone": ("unit",),
        "choice": ("sex", "after_vowel", "phone"),
        "vowel": ("phone",),
    }

    @classmethod
    def plain(cls, model: Model) -> Self:
        """The phones alone."""
        topology, tying = model.topology, model.tying
        contexts = np.zeros((topology.n_states, 5), np.int64)
        contexts[:, 0], contexts[:, 4] = np.arange(topology.n_states), topology.unit_of
        phones = np.arange(len(topology.units))
        choice, vowel = np.tile(phones, (len(SEXES), 2, 1)), np.zeros(len(phones), bool)
        emission, parent = tying.emissions_of(contexts), np.arange(tying.n_emissions)
        return cls(topology, model.emissions, emission, parent, phones, choice, vowel)

    @classmethod
    def of(cls, model: Model) -> "Units":
        """A model's units, split or not."""
        return model.part(Units) or cls.plain(model)

    @property
    def sexes(self) -> range:
        """The rows of ``choice`` that differ."""
        return range(1 if (self.choice == self.choice[0]).all() else len(SEXES))

    def saying(self, phones: Array, sex: int) -> Array:
        """The units for a string of phones."""
        return self.choice[sex, np.append(0, self.vowel[phones[:-1]]), phones]
