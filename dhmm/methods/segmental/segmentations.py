"""Segmental searches of one utterance's ``scores`` [frame, emission], besides the exact one."""

from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array, offsets_of, owners_of
from dhmm.kernels.segmental.explicit_durations import SegmentGraph, best_segments, prefix_scores


class Segmentation(NamedTuple):
    """Nodes of a graph, each from a ``start`` frame to before a ``stop``. There may be none."""

    nodes: Array
    start: Array
    stop: Array
    score: float


def exact(graph: SegmentGraph, scores: Array) -> Segmentation:
    """The best of all strings of nodes, under all boundaries."""
    nodes, edges, score = best_segments(graph, scores)
    return Segmentation(nodes, edges[:-1], edges[1:], score)


def stretched(start: Array, stop: Array, least: Array | int) -> tuple[Array, Array]:
    """The frames of segments and their offsets. In one shorter than ``least``, frames repeat."""
    lengths = np.maximum(stop - start, least)
    offsets = offsets_of(lengths)
    owner = owners_of(offsets)
    shares = (np.arange(offsets[-1]) - offsets[owner] + 0.5) / lengths[owner]
    return start[owner] + (shares * (stop - start)[owner]).astype(np.int64), offsets


def duration_weights(graph: SegmentGraph, nodes: Array, frames: Array) -> Array:
    """What the graph adds for ``nodes`` that last ``frames``, which broadcast."""
    tabled = np.clip(frames, 1, graph.tabled[nodes])
    return graph.duration[nodes, tabled - 1] + (frames - tabled) * graph.tail[nodes]


def segment_scores(
    graph: SegmentGraph, scores: Array, start: Array, stop: Array, least: int
) -> Array:
    """Each segment under each node, with its duration: [segment, node].

    ``least`` frames must be enough for every node.
    """
    rows, offsets = stretched(start, stop, least)
    nodes, found = np.arange(len(graph.tail)), np.empty((len(start), len(graph.tail)))
    for i, own in enumerate(np.split(rows, offsets[1:-1])):
        prefixes = prefix_scores(graph, scores[own], nodes, 0 * nodes, 0 * nodes + len(own))
        found[i] = prefixes[len(own) - 1 :: len(own)]
    return found + duration_weights(graph, nodes, (stop - start)[:, None])


def best_string(graph: SegmentGraph, by_segment: Array) -> tuple[Array, float]:
    """The best node of a loop for each segment, given their scores [segment, node]."""
    links = graph.link.reshape(len(graph.tail), -1)
    best, pointers = graph.initial + by_segment[0], []
    for own in by_segment[1:]:
        arriving = best[:, None] + links
        pointers.append(arriving.argmax(axis=0))
        best = arriving.max(axis=0) + own
    nodes = [int((best + graph.final).argmax())]
    for previous in reversed(pointers):
        nodes.append(previous[nodes[-1]])
    return np.array(nodes[::-1]), float((best + graph.final).max())


def expected_boundaries(
    graph: SegmentGraph, scores: Array, edges: Array, *, reach: int, scale: float
) -> Array:
    """The posterior means of the boundaries of a string, each within ``reach`` of ``edges``.

    Scores are multiplied by ``scale``, since frames are far from independent.
    """
    places = edges[:, None] + np.arange(-reach, reach + 1)
    allowed = (places > 0) & (places < edges[-1])
    allowed[[0, -1]] = places[[0, -1]] == edges[[0, -1], None]
    lengths = places[1:, None, :] - places[:-1, :, None]  # [node, start, stop]
    valid = allowed[1:, None, :] & allowed[:-1, :, None] & (lengths > 0)
    longest = np.where(valid, lengths, 0).max(axis=2)
    nodes = np.arange(len(longest))[:, None, None]
    prefixes = prefix_scores(
        graph, scores, nodes.repeat(places.shape[1]), places[:-1].ravel(), longest.ravel()
    )
    first = offsets_of(longest.ravel())[:-1].reshape(*longest.shape, 1)
    weights = prefixes[np.where(valid, first + lengths - 1, 0)]
    weights = np.where(valid, scale * (weights + duration_weights(graph, nodes, lengths)), -np.inf)
    forward, backward = np.zeros((2, *places.shape))
    for i, j in zip(nodes.ravel(), nodes.ravel()[::-1], strict=True):
        forward[i + 1] = np.logaddexp.reduce(forward[i, :, None] + weights[i], axis=0)
        backward[j] = np.logaddexp.reduce(weights[j] + backward[j + 1], axis=1)
    both = forward + backward
    posteriors = np.exp(both - both.max(axis=1, keepdims=True))
    return (posteriors * places).sum(axis=1) / posteriors.sum(axis=1)
