"""Graphs for the segmental searches: units with durations, in a loop or in a string."""

from typing import Any, NamedTuple

import numpy as np

from dhmm.arrays import Array, offsets_of, owners_of, take_rows
from dhmm.graphs.topology import EXIT, Topology
from dhmm.kernels.segmental.explicit_durations import SegmentGraph


class DurationWeights(NamedTuple):
    """``table[unit, frames - 1]``, up to ``tabled[unit]`` frames; then ``tail`` for each more."""

    table: Array
    tabled: Array
    tail: Array

    @classmethod
    def of(cls, durations: Any, weight: float = 1.0) -> "DurationWeights":
        """From ``Durations``, whose log-probabilities are multiplied by ``weight``."""
        return cls(weight * durations.table, durations.lengths, weight * durations.tail)

    @classmethod
    def none(cls, n_units: int) -> "DurationWeights":
        """With these, the exact search is plain Viterbi."""
        return cls(np.zeros((n_units, 1)), np.ones(n_units, np.int64), np.zeros(n_units))


def unit_loop(
    topology: Topology,
    emissions: Array,
    durations: DurationWeights,
    bigram: Array,
    units: Array | None = None,
) -> SegmentGraph:
    """Any string of ``units``, or of all. The last row and column of ``bigram`` are the edges."""
    n = len(bigram) - 1
    units = np.arange(n) if units is None else units
    links = bigram[-1, :-1], bigram[:-1, -1], n * np.arange(n + 1), np.zeros(n), bigram[:-1, :-1]
    return _graph(topology, units, emissions, durations, links)


def unit_string(
    topology: Topology, units: Array, emissions: Array, durations: DurationWeights
) -> SegmentGraph:
    """These units in this order. ``emissions`` has one for each of their states."""
    nodes = np.arange(len(units))
    only_first = np.where(nodes == 0, 0.0, -np.inf)
    first_link = np.append(nodes, nodes[-1])
    links = only_first, only_first[::-1], first_link, nodes + 1, np.zeros(len(units) - 1)
    return _graph(topology, units, emissions, durations, links)


def implied_durations(topology: Topology, longest: int) -> Array:
    """The probability [unit, frames - 1] that the transitions alone give to each duration."""
    inner, table = topology.target != EXIT, np.zeros((len(topology.units), longest))
    alive = topology.entry
    for column in table.T:
        flow = alive[topology.source] * topology.probability
        column[:] = np.bincount(topology.unit_of[topology.source], flow * ~inner, len(column))
        alive = np.bincount(topology.target[inner], flow[inner], topology.n_states)
    return table


def fewest_frames(topology: Topology) -> Array:
    """The length [unit] of the shortest way through each unit."""
    chances = implied_durations(topology, np.diff(topology.first_state).max())
    return (chances > 0).argmax(axis=1) + 1


def _graph(
    topology: Topology,
    units: Array,
    emissions: Array,
    durations: DurationWeights,
    links: tuple[Array, ...],
) -> SegmentGraph:
    inner = np.flatnonzero(topology.target != EXIT)
    inner = inner[np.argsort(topology.target[inner], kind="stable")]
    arriving = offsets_of(np.bincount(topology.target[inner], minlength=topology.n_states))
    states, first_state = take_rows(topology.first_state, units)
    arcs, first_arc = take_rows(arriving, states)
    renumbering = (np.arange(len(states)) - states)[owners_of(first_arc)]
    leaving = np.bincount(topology.source, topology.probability * (topology.target == EXIT))
    with np.errstate(divide="ignore"):
        entry, exit = np.log(topology.entry[states]), np.log(leaving[states])
        weight = np.log(topology.probability[inner[arcs]])
    initial, final, first_link, successor, link = links
    table = _reals(durations.table[units])
    return SegmentGraph(
        first_state=_integers(first_state),
        emission=_integers(emissions),
        entry=_reals(entry),
        exit=_reals(exit),
        first_arc=_integers(first_arc),
        source=_integers(topology.source[inner[arcs]] + renumbering),
        weight=_reals(weight),
        duration=table,
        last_duration=table,
        tabled=_integers(durations.tabled[units]),
        tail=_reals(durations.tail[units]),
        initial=_reals(initial),
        final=_reals(final),
        first_link=_integers(first_link),
        successor=_integers(successor),
        link=_reals(link.ravel()),
    )


def _integers(array: Array) -> Array:
    return np.require(array, np.int64, ("C", "W"))


def _reals(array: Array) -> Array:
    return np.require(array, np.float64, ("C", "W"))
