"""The parts of a segmental model: units split by context, durations and a bigram."""

from dataclasses import dataclass
from typing import ClassVar, Literal, Self, TypeAlias

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.family import Emissions
from dhmm.errors import InputError
from dhmm.graphs.topology import Topology
from dhmm.models.durations import Durations
from dhmm.models.model import Model
from dhmm.persistence import persistent

Search: TypeAlias = Literal["exact", "viterbi", "thesis", "known", "classify", "beam"]
Ending: TypeAlias = Literal["max", "scaled"]

SEXES = ("f", "m")


@persistent("units")
@dataclass(frozen=True, eq=False)
class Units:
    """The part ``units``: the model's own, which are *phones* here, and then their variants."""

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
        if tying.n_emissions > topology.n_states or tying.contextual.any():
            cause = "a segmental model needs units without a tree of contexts"
            raise InputError(cause, remedy="Leave the stage tree out of the recipe.")
        contexts = np.zeros((topology.n_states, 5), np.int64)
        contexts[:, 0], contexts[:, 4] = np.arange(topology.n_states), topology.unit_of
        phones = np.arange(len(topology.units))
        choice, vowel = np.tile(phones, (len(SEXES), 2, 1)), np.zeros(len(phones), bool)
        emission, parent = tying.emissions_of(contexts), np.arange(tying.n_emissions)
        return cls(topology, model.emissions, emission, parent, phones, choice, vowel)

    @classmethod
    def of(cls, model: Model) -> "Units":
        """A model's units, split or not."""
        return model.parts.get("units") or cls.plain(model)

    @property
    def sexes(self) -> range:
        """The rows of ``choice`` that differ."""
        return range(1 if (self.choice == self.choice[0]).all() else len(SEXES))

    def saying(self, phones: Array, sex: int) -> Array:
        """The units for a string of phones."""
        return self.choice[sex, np.append(0, self.vowel[phones[:-1]]), phones]


@persistent("segmental")
@dataclass(frozen=True, eq=False)
class Segmental:
    """The part ``segmental``. The stage of that name explains the settings."""

    durations: Durations  #: Of each unit.
    bigram: Array  #: Log-probabilities [phone + 1, phone + 1]; the last is an utterance's edge.
    counts: Array  #: [phone]: its segments in training. One with none is never recognised.
    duration_weight: float
    search: Search
    rho: int
    tau: float
    ending: Ending

    DIMENSIONS: ClassVar = {"bigram": ("before", "after"), "counts": ("phone",)}
