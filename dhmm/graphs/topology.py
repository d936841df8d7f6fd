"""The states and transitions of every unit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from dhmm.arrays import Array, offsets_of, owners_of
from dhmm.persistence import Digested, digest, persistent

#: The target of a transition that leaves its unit.
EXIT = -1
#: Unit 0 is silence, whatever its name. These are the names that training gives.
SILENCE, SPOKEN_NOISE = "sil", "spn"

_FEWEST_DEPARTURES = 3.0


@persistent("topology")
@dataclass(frozen=True, eq=False)
class Topology(Digested):
    """Units own states, which own transitions. A transition that is absent stays absent."""

    units: tuple[str, ...]
    first_state: Array  #: [unit + 1]
    entry: Array  #: [state]: the probability that its unit begins here
    first_transition: Array  #: [state + 1]
    target: Array  #: [transition]: a state of the same unit, or EXIT
    probability: Array  #: [transition]

    DIMENSIONS: ClassVar = {
        "entry": ("state",),
        "target": ("transition",),
        "probability": ("transition",),
    }

    @classmethod
    def from_matrices(cls, matrices: Mapping[str, Array]) -> Self:
        """From HTK's matrices [n + 2, n + 2], whose first row enters and last column leaves.

        A unit takes at least one frame, so a way straight through is left out.
        """
        first_state = offsets_of([len(matrix) - 2 for matrix in matrices.values()])
        entries, counts, targets, probabilities = [], [], [], []
        for first, matrix in zip(first_state, matrices.values(), strict=False):
            inner = np.asarray(matrix, np.float64)[1:-1, 1:]
            rows, columns = np.nonzero(inner)
            entries.append(matrix[0, 1:-1] / matrix[0, 1:-1].sum())
            counts.append(np.bincount(rows, minlength=len(inner)))
            targets.append(np.where(columns == len(inner), EXIT, first + columns))
            probabilities.append(inner[rows, columns])
        entry, count, target, probability = map(
            np.concatenate, (entries, counts, targets, probabilities)
        )
        return cls(tuple(matrices), first_state, entry, offsets_of(count), target, probability)

    def matrix(self, unit: int) -> Array:
        """One unit as ``from_matrices`` takes it."""
        first, stop = self.first_state[unit : unit + 2]
        rows = slice(self.first_transition[first], self.first_transition[stop])
        matrix = np.zeros((stop - first + 2, stop - first + 2))
        matrix[0, 1:-1] = self.entry[first:stop]
        columns = np.where(self.target[rows] == EXIT, -1, self.target[rows] - first + 1)
        matrix[self.source[rows] - first + 1, columns] = self.probability[rows]
        return matrix

    @property
    def n_states(self) -> int:
        return len(self.entry)

    @cached_property
    def unit_of(self) -> Array:
        """Each state's unit."""
        return owners_of(self.first_state)

    @cached_property
    def source(self) -> Array:
        """Each transition's state."""
        return owners_of(self.first_transition)

    @cached_property
    def shape_digest(self) -> str:
        """A digest of all but the transitions' probabilities."""
        return digest([self.first_state, self.entry, self.first_transition, self.target])

    @cached_property
    def shape(self) -> Self:
        """With every transition certain. Re-estimation leaves this as it is."""
        return replace(self, probability=np.ones(len(self.probability)))

    def updated(self, counts: Array, *, floor: float = 0.01) -> Self:
        """Re-estimate from counts of transitions; a state that is hardly used keeps its own."""
        totals = np.bincount(self.source, counts, self.n_states)[self.source]
        shares = np.maximum(counts / np.maximum(totals, 1e-10), floor)
        shares /= np.bincount(self.source, shares, self.n_states)[self.source]
        used = totals >= _FEWEST_DEPARTURES
        return replace(self, probability=np.where(used, shares, self.probability))


def left_to_right(n_states: int, *, self_loop: float = 0.6, skip: float = 0.0) -> Array:
    """A unit's matrix. ``skip`` is the share of departures that jump over the next state."""
    matrix = np.zeros((n_states + 2, n_states + 2))
    matrix[0, 1] = 1.0
    for state in range(1, n_states + 1):
        jump = skip if state + 2 <= n_states else 0.0
        matrix[state, state] = self_loop
        matrix[state, state + 1] = (1 - self_loop) * (1 - jump)
        matrix[state, min(state + 2, n_states + 1)] += (1 - self_loop) * jump
    return matrix


def pause_matrix(n_states: int, *, self_loop: float = 0.8) -> Array:
    """A matrix for silence: between its first state and its last, states come in any order."""
    matrix = left_to_right(n_states, self_loop=self_loop)
    if n_states > 3:
        inner = np.arange(2, n_states)
        matrix[1, inner] = (1 - self_loop) / len(inner)
        matrix[2:n_states, 2 : n_states + 1] = (1 - self_loop) / len(inner)
        matrix[inner, inner] = self_loop
    return matrix
