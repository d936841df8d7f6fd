"""The segmental Viterbi search of Baghdasaryan's thesis (3.3.2), which guesses boundaries.

It advances a segment at a time, not a frame at a time. Each node keeps its best predecessor, and
finds its own segment near the frame where that one ended.
"""

import numpy as np

from dhmm.arrays import Array, offsets_of, owners_of
from dhmm.kernels.segmental.explicit_durations import SegmentGraph, prefix_scores
from dhmm.methods.segmental.segmentations import Segmentation


def thesis_search(
    graph: SegmentGraph, scores: Array, limits: Array, *, rho: int, tau: float, ending: str
) -> Segmentation:
    """Search a loop whose nodes last between ``limits`` [node, 2] frames.

    A segment starts within ``rho`` frames of the last one's end. The ``ending`` ``"scaled"`` takes
    the path with the best score for each segment, and ``"max"`` the one that was most often the
    best of its step. Where segments overlap, the later one has the frames.
    """
    n = len(graph.tail)
    links, nodes = graph.link.reshape(n, n), np.arange(n)
    arriving, after, led = graph.initial, np.zeros(n, np.int64), np.zeros(n)
    previous, steps, chosen = nodes, [], (-np.inf, -1, 0, -np.inf)
    while True:
        fit, start, stop = _guess(graph, scores, limits, after, rho, tau)
        best = arriving + fit
        if best.max() == -np.inf:
            break
        led = np.where(best > -np.inf, led[previous] + (nodes == best.argmax()), -np.inf)
        steps.append((previous, start, stop))
        merit = led if ending == "max" else best / len(steps)
        node = int(np.lexsort((best, merit))[-1])
        if merit[node] > chosen[0]:
            chosen = merit[node], len(steps) - 1, node, float(best[node])
        onward = np.where(stop < len(scores), best, -np.inf)[:, None] + links
        previous, arriving = onward.argmax(axis=0), onward.max(axis=0)
        after = stop[previous]
    _, last, node, score = chosen
    path = []
    for previous, start, stop in steps[: last + 1][::-1]:
        path.append((node, start[node], stop[node]))
        node = previous[node]
    found, start, stop = np.array(path[::-1], np.int64).reshape(-1, 3).T
    stop = np.minimum(stop, np.minimum.accumulate(np.append(start[1:], len(scores))[::-1])[::-1])
    return Segmentation(found[stop > start], start[stop > start], stop[stop > start], score)


def _guess(
    graph: SegmentGraph, scores: Array, limits: Array, after: Array, rho: int, tau: float
) -> tuple[Array, Array, Array]:
    """Each node's best score a frame, where that begins, and where the score has fallen by tau."""
    n, width = len(after), 2 * rho + 1
    starts = after[:, None] + np.arange(-rho, rho + 1)
    room = np.where(starts < 0, 0, np.clip(len(scores) - starts, 0, limits[:, 1:])).ravel()
    prefixes = prefix_scores(graph, scores, np.arange(n).repeat(width), starts.ravel(), room)
    offsets, lengths = offsets_of(room), np.arange(1, max(room.max(), 1) + 1)
    owner, means = owners_of(offsets), np.full((n * width, len(lengths)), -np.inf)
    means[owner, np.arange(len(owner)) - offsets[owner]] = prefixes
    means = means.reshape(n, width, -1) / lengths
    shortest = np.maximum(limits[:, :1], after[:, None] - starts + 1)  # It must gain a frame.
    means[lengths < shortest[:, :, None]] = -np.inf
    place = means.max(axis=2).argmax(axis=1)
    course, start = means[np.arange(n), place], starts[np.arange(n), place]
    fit, peak = course.max(axis=1), course.argmax(axis=1)
    with np.errstate(invalid="ignore"):
        fallen = (lengths > peak[:, None] + 1) & ~(course >= (fit - tau * np.abs(fit))[:, None])
    return fit, start, start + np.where(fallen.any(axis=1), fallen.argmax(axis=1), len(lengths))
