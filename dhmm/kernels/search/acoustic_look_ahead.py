"""Acoustic look-ahead: how well the frames to come suit the state that a path is in.

Most paths in a beam have just entered a unit that was not said, and would take several frames to
fall behind. So a Viterbi pass first runs backwards over an *outline* of the graph, which has one
node for each emission and knows no words. Its scores join those of the paths while they are
pruned, and are taken off again, so the score of a complete path does not change.

That pass is a recursion in time. To vectorise it, a block of frames is cut into sixteen stretches,
one for each lane, and each starts a little beyond its end.
"""

from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf
from dhmm.kernels.mixtures.scoring import aligned_zeros, score_all
from dhmm.kernels.search.decodable import Decodable
from dhmm.kernels.simd.lanes import LANES, load, maximum, splat, store, transpose

_FRAMES = 32 * LANES  # of a block. Its tables should stay in the processor's last cache.
_RUN_UP = 16  # frames, by when the pass has forgotten where it began
_DEAD_END = -1e9  # Finite, so that it can be added and taken off again.


class Outline(NamedTuple):
    """Nodes are the emissions, and then the kinds of null state. Arcs join nodes as they do any
    of their states."""

    node: Array  #: int32 [state of the graph]
    first_arc: Array  #: uint32 [node + 1]
    target: Array  #: uint32 [arc]
    weight: Array  #: float32 [arc]
    n_emissions: int


class ScoresAhead(NamedTuple):
    """The frames of a batch from ``begin`` to ``stop``. Rows are padded to whole vectors."""

    score: Array  #: [frame, emission]
    #: [frame, node]: the best score from there on, with this frame's, less that of the best node
    prospect: Array
    begin: int
    stop: int


_NO_TABLE = np.zeros((0, 0), np.float32)
NO_SCORES_AHEAD = ScoresAhead(_NO_TABLE, _NO_TABLE, 0, 0)


@leaf
def _best_arcs(outline: Outline, begin: int, stop: int, after: Array, out: Array) -> None:
    """For these nodes, the best of an arc's weight and its target's value ``after``."""
    for node in range(np.uintp(begin), np.uintp(stop)):
        best = splat(_DEAD_END)
        for arc in range(outline.first_arc[node], outline.first_arc[node + np.uintp(1)]):
            value = load(after, np.intp(outline.target[arc]) * LANES)
            best = maximum(best, value + splat(outline.weight[arc]))
        store(out, np.intp(node) * LANES, best)


@kernel
def _look_back(outline: Outline, score: Array, length: int, work: Array, prospect: Array) -> None:
    """Lane ``i`` has the ``length`` frames from ``i * length``. ``work`` starts as zeros."""
    own, ahead, value, turned = work[0], work[1], work[2], work[3]
    n_emissions, n_nodes = outline.n_emissions, len(outline.first_arc) - 1
    width, wider = score.shape[1], prospect.shape[1]
    for t in range(length + _RUN_UP - 1, -1, -1):
        for column in range(0, width, LANES):
            transpose(score, t * width + column, length * width, own, column * LANES)
        best = splat(_DEAD_END)
        for at in range(0, n_emissions * LANES, LANES):
            best = maximum(best, load(own, at) + load(ahead, at))
        for at in range(0, n_emissions * LANES, LANES):
            store(value, at, load(own, at) + load(ahead, at) - best)
        _best_arcs(outline, n_emissions, n_nodes, value, value)
        _best_arcs(outline, 0, n_emissions, value, ahead)
        if t >= length:
            continue
        for column in range(0, wider, LANES):
            transpose(value, column * LANES, LANES, turned, 0)
            for lane in range(LANES):
                store(prospect, (lane * length + t) * wider + column, load(turned, lane * LANES))


def scores_ahead_at(decodable: Decodable, outline: Outline, frame: int) -> ScoresAhead:
    """A block that holds the frame. It is cut at fixed places of the frame's utterance."""
    utterance = decodable.offsets.searchsorted(frame, side="right") - 1
    first, end = decodable.offsets[utterance : utterance + 2].tolist()
    begin = int(frame - (frame - first) % _FRAMES)
    stop = min(begin + _FRAMES, end)
    seen = min(stop + _RUN_UP, end)
    length = _vectors(stop - begin)
    score = np.zeros((LANES * length + _RUN_UP, LANES * _vectors(outline.n_emissions)), np.float32)
    known = score[: seen - begin, : outline.n_emissions]
    found = score_all(decodable.form, decodable.inputs[begin:seen])
    if decodable.table is not None:
        found += decodable.table(begin, seen)
    np.maximum(found, _DEAD_END, out=known)
    wider = LANES * _vectors(len(outline.first_arc) - 1)
    prospect = np.empty((LANES * length, wider), np.float32)
    _look_back(outline, score, length, aligned_zeros(4 * wider * LANES).reshape(4, -1), prospect)
    return ScoresAhead(score, prospect, begin, stop)


def _vectors(n_values: int) -> int:
    return -(-n_values // LANES)
