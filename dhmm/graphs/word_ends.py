"""Where words end in a graph. Their labels come earlier, on the way into their last units."""

import numpy as np

from dhmm.arrays import take_rows
from dhmm.graphs.graph import Graph
from dhmm.graphs.topology import Topology
from dhmm.kernels.search.candidates import WordEnds


def word_ends_of(graph: Graph, topology: Topology) -> WordEnds:
    """Follow each label to the first arcs that leave a unit."""
    arcs = graph.arcs
    leaves_unit = np.append(topology.target < 0, False)[graph.transition]
    leaves_word, seen = np.zeros(len(arcs.target), bool), np.zeros(len(arcs.emission), bool)
    first_arc, reached = arcs.first_arc.astype(np.int64), arcs.target[arcs.label >= 0]
    while len(states := np.unique(reached[~seen[reached]]).astype(np.int64)):
        seen[states] = True
        own = take_rows(first_arc, states)[0]
        leaves_word[own] = leaves_unit[own]
        reached = arcs.target[own[~leaves_unit[own]]]
    transitions = np.log(np.append(topology.probability, 1.0)).astype(np.float32)
    return WordEnds(leaves_word, transitions[graph.transition])
