"""A graph reduced to its emissions, for acoustic look-ahead."""

import numpy as np

from dhmm.arrays import Array, offsets_of, owners_of
from dhmm.graphs.graph import Graph
from dhmm.graphs.topology import Topology
from dhmm.kernels.search.outlook import Outline


def outline_of(graph: Graph, topology: Topology, n_emissions: int, unit_cost: float) -> Outline:
    """It knows no words, so leaving a unit costs ``unit_cost`` in place of their weights."""
    arcs, source = graph.arcs, owners_of(graph.arcs.first_arc)
    node = _nodes(graph, source, n_emissions)
    n_nodes = int(node.max()) + 1
    # Arcs between two nodes hardly differ in their transitions, so any one stands for all.
    pairs = node[source].astype(np.int64) * n_nodes + node[arcs.target]
    n_transitions = len(topology.target) + 1
    keys = np.sort(pairs * n_transitions + graph.transition % n_transitions)
    pairs, transition = np.divmod(
        keys[np.diff(keys // n_transitions, prepend=-1) > 0], n_transitions
    )
    weights = np.append(np.log(topology.probability) - unit_cost * (topology.target < 0), 0.0)
    first_arc = offsets_of(np.bincount(pairs // n_nodes, minlength=n_nodes)).astype(np.uint32)
    target, weight = (pairs % n_nodes).astype(np.uint32), weights[transition].astype(np.float32)
    return Outline(node, first_arc, target, weight, n_emissions)


def _nodes(graph: Graph, source: Array, n_emissions: int) -> Array:
    """Null states are of one kind if they lead to the same emissions."""
    arcs, node = graph.arcs, graph.arcs.emission.copy()
    leaving = node[source] < 0
    pairs = np.unique(source[leaving].astype(np.int64) * n_emissions + node[arcs.target[leaving]])
    marks = np.random.default_rng(0).integers(1 << 40, size=n_emissions)
    sums = np.zeros(len(node), np.int64)  # A sum of random marks names a set.
    np.add.at(sums, pairs // n_emissions, marks[pairs % n_emissions])
    null = np.flatnonzero(node < 0)
    node[null] = n_emissions + np.unique(sums[null], return_inverse=True)[1]
    return node
