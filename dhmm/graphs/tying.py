"""Which emission a state uses, given its neighbours: a forest of decision trees."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from dhmm.arrays import Array
from dhmm.graphs.topology import Topology
from dhmm.persistence import Digested, persistent

#: A phone's position in its word. A *symbol* is ``unit * POSITIONS + position``.
POSITIONS = 4
BEGIN, INSIDE, END, SINGLE = range(POSITIONS)
#: What a node asks about. These are also the columns of a row of contexts, after the state.
LEAF, LEFT, RIGHT, POSITION, CENTRE = -1, 0, 1, 2, 3


@persistent("tying")
@dataclass(frozen=True, eq=False)
class Tying(Digested):
    """Every context reaches a leaf, seen in training or not. States may share a root."""

    root: Array  #: [state]
    key: Array  #: [node]: what it asks about, or LEAF
    value: Array  #: [node]: its question, or a leaf's emission
    yes: Array  #: [node]
    no: Array  #: [node]
    questions: Array  #: bool [question, unit or position]

    LASTING: ClassVar = True  # Workers are sent it once: see engine/parcels.py.
    DIMENSIONS: ClassVar = {
        "root": ("state",),
        **dict.fromkeys(("key", "value", "yes", "no"), ("node",)),
        "questions": ("question", "answer"),
    }

    @classmethod
    def untied(cls, topology: Topology, like: Sequence[int] | None = None) -> Self:
        """An emission for each state, but that unit ``u`` shares those of unit ``like[u]``."""
        states = np.arange(topology.n_states)
        if like is not None:
            first, unit = topology.first_state, topology.unit_of
            states += first[np.asarray(like)[unit]] - first[unit]
        return cls.of_emissions(topology, np.unique(states, return_inverse=True)[1])

    @classmethod
    def of_emissions(cls, topology: Topology, emissions: Array) -> Self:
        """State ``s`` uses ``emissions[s]`` in every context."""
        leaves = np.arange(emissions.max() + 1)
        none = np.full(len(leaves), LEAF)
        questions = np.zeros((1, max(len(topology.units), POSITIONS)), bool)
        return cls(emissions, none, leaves, none, none, questions)

    @property
    def n_emissions(self) -> int:
        return int(self.value[self.key == LEAF].max()) + 1

    @cached_property
    def contextual(self) -> Array:
        """Whether each state's tree asks about a neighbour."""
        asks, inner = np.isin(self.key, (LEFT, RIGHT)), self.key != LEAF
        while ((wider := asks | inner & (asks[self.yes] | asks[self.no])) != asks).any():
            asks = wider
        return asks[self.root]

    def emissions_of(self, contexts: Array) -> Array:
        """The emission of each row: state, left unit, right unit, position, unit."""
        nodes = self.root[contexts[:, 0]]
        rows = np.flatnonzero(self.key[nodes] != LEAF)
        while len(rows):
            at = nodes[rows]
            answers = self.questions[self.value[at], contexts[rows, 1 + self.key[at]]]
            nodes[rows] = np.where(answers, self.yes[at], self.no[at])
            rows = rows[self.key[nodes[rows]] != LEAF]
        return self.value[nodes]

    def silent_emissions(self, topology: Topology) -> Array:
        """Those of unit 0."""
        return self.emissions_under(np.arange(topology.first_state[1]))

    def emissions_under(self, states: Array) -> Array:
        """Every emission that these states can use."""
        nodes, found = np.unique(self.root[states]), [np.zeros(0, np.int64)]
        while len(nodes):
            found.append(self.value[nodes[self.key[nodes] == LEAF]])
            nodes = nodes[self.key[nodes] != LEAF]
            nodes = np.union1d(self.yes[nodes], self.no[nodes])
        return np.unique(np.concatenate(found))
