"""A smaller graph with the same paths, for one that is walked many times.

Each context of a unit has its own copy of the unit's states, though most of them are tied. States
that are reached in the same ways become one, and then those that go on in the same ways.
"""

from dataclasses import replace

import numpy as np

from dhmm.arrays import Array, offsets_of
from dhmm.graphs.graph import Graph
from dhmm.kernels.graphs.equivalence import representatives


def merged(graph: Graph) -> Graph:
    """Every path keeps its emissions, states, transitions, labels and weights."""
    return _merge_endings(_merge_beginnings(graph))


def _merge_beginnings(graph: Graph) -> Graph:
    arcs, source = graph.arcs, _sources(graph)
    order = np.argsort(arcs.target, kind="stable").astype(np.int32)
    first = offsets_of(np.bincount(arcs.target, minlength=len(arcs.emission)))
    kept_as = representatives(
        _kinds(graph), first, source[order], _marks(graph, order), backwards=False
    )
    kept = np.flatnonzero(kept_as[arcs.target] == arcs.target)
    return _renumbered(
        graph, kept_as, source, kept[np.argsort(kept_as[source[kept]], kind="stable")]
    )


def _merge_endings(graph: Graph) -> Graph:
    arcs, source = graph.arcs, _sources(graph)
    marks = _marks(graph, slice(None))
    kept_as = representatives(_kinds(graph), arcs.first_arc, arcs.target, marks, backwards=True)
    return _renumbered(graph, kept_as, source, np.flatnonzero(kept_as[source] == source))


def _sources(graph: Graph) -> Array:
    return np.repeat(np.arange(len(graph.state), dtype=np.int32), np.diff(graph.arcs.first_arc))


def _kinds(graph: Graph) -> Array:
    """Negative for null states, which stay as they are."""
    return graph.arcs.emission.astype(np.int64) << 32 | graph.state


def _marks(graph: Graph, rows: Array | slice) -> Array:
    columns = graph.fixed_weight.view(np.int32), graph.transition, graph.arcs.label
    return np.stack([column[rows] for column in columns], axis=1)


def _renumbered(graph: Graph, kept_as: Array, source: Array, kept: Array) -> Graph:
    """With each state's representative in its place, and the arcs ``kept``, sorted by source."""
    arcs, stays = graph.arcs, kept_as == np.arange(len(kept_as))
    number = (np.cumsum(stays, dtype=np.uint32) - 1)[kept_as]
    distance = arcs.distance[stays]
    np.minimum.at(distance, number, arcs.distance)
    first_arc = offsets_of(np.bincount(number[source[kept]], minlength=len(distance)))
    smaller = arcs._replace(
        emission=arcs.emission[stays],
        first_arc=first_arc.astype(np.uint32),
        target=number[arcs.target[kept]],
        weight=arcs.weight[kept],
        label=arcs.label[kept],
        distance=distance,
        start=number[arcs.start].astype(np.int64),
        end=number[arcs.end].astype(np.int64),
    )
    return replace(
        graph,
        arcs=smaller,
        state=graph.state[stays],
        transition=graph.transition[kept],
        fixed_weight=graph.fixed_weight[kept],
    )
