"""Searches over segments, each of which is one unit's HMM for an explicit duration.

``scores`` is [frame, emission] throughout, so an emission is scored once a frame however many
segments cover it. Weights are natural logarithms.
"""

from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array, offsets_of
from dhmm.kernels.compiler import kernel, leaf

_FRAMES_A_CALL = 1024  # Between calls of the kernel, Python can act on Ctrl-C.


class SegmentGraph(NamedTuple):
    """Nodes, each with states of its own and a duration. Integers are int64, weights float64."""

    first_state: Array  #: [node + 1]
    emission: Array  #: [state]
    entry: Array  #: [state]: the weight of beginning a segment here
    exit: Array  #: [state]: the weight of ending it here
    first_arc: Array  #: [state + 1]: the arcs that lead into each state
    source: Array  #: [arc]
    weight: Array  #: [arc]
    duration: Array  #: [node, frames - 1]
    last_duration: Array  #: The same for the segment that ends the utterance.
    tabled: Array  #: [node]: from this duration on, each further frame adds ``tail``
    tail: Array  #: [node]
    initial: Array  #: [node]
    final: Array  #: [node]
    first_link: Array  #: [node + 1]
    successor: Array  #: [node]: its links lead to consecutive nodes, from this one
    link: Array  #: [link]: a weight


class _Trellis(NamedTuple):
    """A state has a *cell* for each age of its segment, up to ``tabled``; the last cell holds the
    best of all that are older too. Frames take the two rows of ``cells`` and ``oldest`` in turn."""

    first_cell: Array  #: [state + 1]
    cells: Array  #: [2, cell]: the best score, without the segment's duration
    oldest: Array  #: [2, state]: the age of the segment in its last cell
    entering: Array  #: [node]: the best score of beginning it at the next frame
    leaving: Array  #: [node]: the best score of ending it at this frame
    previous: Array  #: [boundary, node]: the best node before it, if it begins there
    lasted: Array  #: [boundary, node]: its best duration, if it ends there


def best_segments(graph: SegmentGraph, scores: Array) -> tuple[Array, Array, float]:
    """The nodes and the boundaries [nodes + 1] of the best of all segmentations, and its score.

    If no path fits the frames there are no nodes, and the score is ``-inf``.
    """
    kind = np.float32 if scores.dtype == np.float32 else np.float64
    scores = np.require(scores, kind, ("C", "W"))
    n_frames, n_nodes = len(scores), len(graph.tail)
    first_cell = offsets_of(np.repeat(graph.tabled, np.diff(graph.first_state)))
    cells = np.full((2, first_cell[-1]), -np.inf)
    oldest = np.zeros((2, len(graph.emission)), np.int64)
    entering, leaving = graph.initial.copy(), np.full(n_nodes, -np.inf)
    previous, lasted = np.zeros((2, n_frames + 1, n_nodes), np.int32)
    trellis = _Trellis(first_cell, cells, oldest, entering, leaving, previous, lasted)
    for begin in range(0, n_frames, _FRAMES_A_CALL):
        _search(graph, scores, begin, min(begin + _FRAMES_A_CALL, n_frames), trellis)
    leaving += graph.final
    node = int(leaving.argmax())
    score, nodes, boundaries = float(leaving[node]), [], [n_frames]
    while boundaries[-1] and score > -np.inf:
        nodes.append(node)
        boundaries.append(boundaries[-1] - int(lasted[boundaries[-1], node]))
        node = int(previous[boundaries[-1], node])
    return np.array(nodes[::-1], np.int64), np.array(boundaries[::-1]), score


@kernel
def _search(graph: SegmentGraph, scores: Array, begin: int, stop: int, trellis: _Trellis) -> None:
    """Viterbi over states and ages, through the frames from ``begin`` to ``stop``."""
    first_cell, cells, ages, entering, leaving, previous, lasted = trellis
    for t in range(begin, stop):
        old, old_age = cells[t % 2], ages[t % 2]
        new, new_age = cells[1 - t % 2], ages[1 - t % 2]
        durations = graph.last_duration if t == len(scores) - 1 else graph.duration
        for node in range(len(leaving)):
            width, best, frames = graph.tabled[node], -np.inf, 0
            for state in range(graph.first_state[node], graph.first_state[node + 1]):
                # A segment begins in the first cell,
                score, to = scores[t, graph.emission[state]], first_cell[state]
                new[to] = entering[node] + graph.entry[state] + score
                for d in range(1, width):
                    new[np.uintp(to + d)] = -np.inf
                # or grows a frame older along an arc, which leaves the oldest in the last cell.
                oldest, age = -np.inf, 0
                for arc in range(graph.first_arc[state], graph.first_arc[state + 1]):
                    source, weight = graph.source[arc], graph.weight[arc] + score
                    _age(old, first_cell[source], new, to + 1, width - 1, weight)
                    staying = old[first_cell[source] + width - 1] + weight + graph.tail[node]
                    if staying > oldest:
                        oldest, age = staying, old_age[source] + 1
                new_age[state] = width
                if oldest > new[to + width - 1]:
                    new[to + width - 1], new_age[state] = oldest, age
                # It may end at any age, and only then pays for its duration.
                if graph.exit[state] > -np.inf:
                    to_beat, at = best - graph.exit[state], -1
                    for d in range(width):
                        total = new[np.uintp(to + d)] + durations[np.uintp(node), np.uintp(d)]
                        if total > to_beat:
                            to_beat, at = total, d
                    if at >= 0:
                        best = to_beat + graph.exit[state]
                        frames = new_age[state] if at == width - 1 else at + 1
            leaving[node], lasted[t + 1, node] = best, frames
        for node in range(len(entering)):
            entering[node] = -np.inf
        for node in range(len(leaving)):
            _follow_links(graph, node, leaving[node], entering, previous[t + 1])


@leaf
def _age(old: Array, source: int, new: Array, target: int, count: int, weight: float) -> None:
    """Move ``count`` cells along an arc, each to where it is the better."""
    for d in range(count):
        value, held = old[np.uintp(source + d)] + weight, new[np.uintp(target + d)]
        new[np.uintp(target + d)] = value if value > held else held


@leaf
def _follow_links(
    graph: SegmentGraph, node: int, score: float, entering: Array, previous: Array
) -> None:
    first, successor = graph.first_link[node], graph.successor[node]
    for i in range(graph.first_link[node + 1] - first):
        value, target = score + graph.link[np.uintp(first + i)], np.uintp(successor + i)
        if value > entering[target]:
            entering[target], previous[target] = value, node


def prefix_scores(
    graph: SegmentGraph, scores: Array, nodes: Array, starts: Array, lengths: Array
) -> Array:
    """For each request, the Viterbi scores of its first 1, 2… ``length`` frames in its node.

    They come one request after another. Durations play no part.
    """
    nodes, starts, lengths = (np.array(each, np.int64) for each in (nodes, starts, lengths))
    out = np.empty(lengths.sum())
    cells = np.empty((2, len(graph.emission)))
    _prefixes(graph, np.require(scores, np.float64, ("C", "W")), nodes, starts, lengths, cells, out)
    return out


@kernel
def _prefixes(
    graph: SegmentGraph,
    scores: Array,
    nodes: Array,
    starts: Array,
    lengths: Array,
    cells: Array,
    out: Array,
) -> None:
    written = 0
    for i in range(len(nodes)):
        for d in range(lengths[i]):
            best = -np.inf
            for state in range(graph.first_state[nodes[i]], graph.first_state[nodes[i] + 1]):
                value = -np.inf if d else graph.entry[state]
                for arc in range(graph.first_arc[state], graph.first_arc[state + 1] if d else 0):
                    value = max(value, cells[d % 2, graph.source[arc]] + graph.weight[arc])
                value += scores[starts[i] + d, graph.emission[state]]
                cells[1 - d % 2, state] = value
                best = max(best, value + graph.exit[state])
            out[written] = best
            written += 1
