"""A graph reduced to its emissions, for acoustic look-ahead."""

from collections.abc import Iterator

import numpy as np

from dhmm.arrays import Array, offsets_of, owners_of
from dhmm.graphs.graph import Graph
from dhmm.graphs.topology import Topology
from dhmm.kernels.search.acoustic_look_ahead import Outline

_STATES_AT_ONCE = 1 << 16  # A large graph has millions of arcs, and its outline thousands.


def outline_of(graph: Graph, topology: Topology, n_emissions: int, unit_cost: float) -> Outline:
    """It knows no words, so leaving a unit costs ``unit_cost`` in place of their weights."""
    node, n_transitions = _nodes(graph, n_emissions), len(topology.target) + 1
    n_nodes, found = max(int(node.max()) + 1, n_emissions), []
    for source, rows in _runs_of_arcs(graph):
        pairs = node[source].astype(np.int64) * n_nodes + node[graph.arcs.target[rows]]
        found.append(np.unique(pairs * n_transitions + graph.transition[rows] % n_transitions))
    pairs, transition = np.divmod(np.unique(np.concatenate(found)), n_transitions)
    # Arcs between two nodes hardly differ in their transitions, so the first stands for all.
    pairs, first = np.unique(pairs, return_index=True)
    weights = np.append(np.log(topology.probability) - unit_cost * (topology.target < 0), 0.0)
    first_arc = offsets_of(np.bincount(pairs // n_nodes, minlength=n_nodes)).astype(np.uint32)
    target, weight = pairs % n_nodes, weights[transition[first]]
    return Outline(
        node, first_arc, target.astype(np.uint32), weight.astype(np.float32), n_emissions
    )


def _nodes(graph: Graph, n_emissions: int) -> Array:
    """Null states are of one kind if they lead to the same emissions."""
    node = graph.arcs.emission.copy()
    marks = np.random.default_rng(0).integers(1 << 40, size=n_emissions)
    sums = np.zeros(len(node), np.int64)  # A sum of random marks names a set.
    for source, rows in _runs_of_arcs(graph):
        leaving = node[source] < 0
        pairs = np.unique(source[leaving] * n_emissions + node[graph.arcs.target[rows][leaving]])
        np.add.at(sums, pairs // n_emissions, marks[pairs % n_emissions])
    null = np.flatnonzero(node < 0)
    node[null] = n_emissions + np.unique(sums[null], return_inverse=True)[1]
    return node


def _runs_of_arcs(graph: Graph) -> Iterator[tuple[Array, slice]]:
    """The arcs of some states at a time, with their sources."""
    for begin in range(0, len(graph.state), _STATES_AT_ONCE):
        first = graph.arcs.first_arc[begin : begin + _STATES_AT_ONCE + 1].astype(np.int64)
        yield begin + owners_of(first - first[0]), slice(first[0], first[-1])
