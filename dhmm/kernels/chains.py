"""Forward-backward along one path's visits to states, in a band round that path.

Column ``j`` of a band's row ``t`` is the visit ``first[t] + j``. Unlike the passes over a graph,
these take their scores ready-made, and can favour some frames for leaving a visit.
"""

import math
from typing import Any

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf
from dhmm.kernels.lanes import LANES
from dhmm.kernels.mixtures import Tile, checked_inputs, fill_tile, new_tile, score_of

_NEVER = -1e30


@kernel
def _score_band(form: Any, inputs: Array, emission: Array, tile: Tile, out: Array) -> None:
    for start in range(0, len(inputs), LANES):
        fill_tile(form, inputs, start, len(inputs), tile.terms)
        for t in range(start, min(start + LANES, len(inputs))):
            for j in range(out.shape[1]):
                out[t, j] = score_of(form, tile, emission[t, j], start, t - start)


def score_band(form: Any, inputs: Array, emission: Array) -> Array:
    """The log-density of frame ``t`` under ``emission[t, j]``."""
    out, emission = np.empty(emission.shape, np.float32), np.require(emission, np.int32, "CW")
    _score_band(form, checked_inputs(form, inputs), emission, new_tile(form), out)
    return out


@leaf
def _log_sum(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high if high - low > 20.0 else high + math.log1p(math.exp(low - high))


@leaf
def _at(values: Array, row: int, column: int) -> float:
    return values[row, column] if 0 <= column < values.shape[1] else _NEVER


@kernel
def _add_lengths(
    scores: Array,
    first: Array,
    low: int,
    high: int,
    weights: Array,
    bonus: Array,
    alpha: Array,
    beta: Array,
    lengths: Array,
) -> None:
    """One utterance, whose visits are ``low`` to ``high``. ``beta`` has two rows."""
    n_frames, width = scores.shape
    for t in range(n_frames):
        for j in range(width):
            visit, arriving = first[t] + j, _NEVER
            if t == 0 and visit == low:
                arriving = 0.0
            elif t > 0 and low <= visit <= high:
                column = visit - first[t - 1]
                arriving = _at(alpha, t - 1, column) + weights[visit, 0]
                if visit > low:
                    entering = _at(alpha, t - 1, column - 1) + weights[visit, 1] * bonus[t]
                    arriving = _log_sum(arriving, entering)
            alpha[t, j] = arriving + scores[t, j]
    total = alpha[n_frames - 1, high - first[n_frames - 1]]
    for t in range(n_frames - 1, -1, -1):
        for j in range(width):
            visit, onward = first[t] + j, _NEVER
            if t == n_frames - 1 and visit == high:
                onward = 0.0
            elif t < n_frames - 1 and low <= visit <= high:
                column = visit - first[t + 1]
                onward = _at(beta, 1 - t % 2, column) + weights[visit, 0]
                if visit < high:
                    entering = weights[visit + 1, 1] * bonus[t + 1]
                    onward = _log_sum(onward, _at(beta, 1 - t % 2, column + 1) + entering)
            beta[t % 2, j] = onward + scores[t, j]
            if alpha[t, j] + onward - total > -25.0:
                lengths[visit] += math.exp(alpha[t, j] + onward - total)


def expected_lengths(
    scores: Array,
    first: Array,
    offsets: Array,
    first_visit: Array,
    self_loop: Array,
    marked: Array,
    bonus: Array,
) -> Array:
    """Each visit's posterior mean number of frames.

    Utterances own frames by ``offsets`` and visits by ``first_visit``. Entering a ``marked`` visit
    at frame ``t`` earns ``bonus[t]``. The band must hold a path for each utterance with visits.
    """
    weights = np.column_stack([np.log(np.maximum(self_loop, 1e-12)), marked])
    scores, first = np.require(scores, np.float32, "CW"), np.require(first, np.int64, "CW")
    bonus, lengths = np.require(bonus, np.float64, "CW"), np.zeros(len(self_loop))
    alpha, beta = (np.empty((n, scores.shape[1])) for n in (np.diff(offsets).max(), 2))
    for row in np.flatnonzero(np.diff(first_visit)):
        own, low, stop = slice(*offsets[row : row + 2]), *first_visit[row : row + 2].tolist()
        _add_lengths(
            scores[own], first[own], low, stop - 1, weights, bonus[own], alpha, beta, lengths
        )
    return lengths
