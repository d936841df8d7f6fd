"""Forward-backward along chains of states, in a band round a path that is known.

A chain is a row of *slots*, each of which may be stayed in, left for the next, or left for the one
after. Column ``j`` of a band's row ``t`` is the slot ``first[t] + j``. Unlike the passes over a
graph, these take their scores ready-made, and can favour some frames for entering a slot.
"""

import math

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf

_NEVER = -1e30  # The logarithm of zero; finite, so that the difference of two is not NaN.
_SUM_RANGE, _POSTERIOR_RANGE = 20.0, 25.0  # nats, beyond which a term is too small to add


@leaf
def _log_sum(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high if high - low > _SUM_RANGE else high + math.log1p(math.exp(low - high))


@leaf
def _at(values: Array, row: int, column: int) -> float:
    return values[row, column] if 0 <= column < values.shape[1] else _NEVER


@kernel
def _add_lengths(
    scores: Array,
    first: Array,
    low: int,
    high: int,
    steps: Array,
    bonus: Array,
    alpha: Array,
    beta: Array,
    lengths: Array,
) -> None:
    """Add the posteriors to ``lengths``, for one utterance of the slots ``low`` to ``high``.

    ``alpha`` and ``beta`` are logarithms, and both include their own frame's score. ``beta`` has
    two rows, which the frames take in turn.
    """
    n_frames, width = scores.shape
    for t in range(n_frames):
        for j in range(width):
            slot = first[t] + j
            arriving = 0.0 if t == 0 and slot == low else _NEVER
            if t > 0 and slot <= high:
                for step in range(min(3, slot - low + 1)):
                    way = _at(alpha, t - 1, slot - step - first[t - 1]) + steps[slot - step, step]
                    arriving = _log_sum(arriving, way + bonus[t, j] * (step > 0))
            alpha[t, j] = arriving + scores[t, j]
    total = alpha[n_frames - 1, high - first[n_frames - 1]]
    for t in range(n_frames - 1, -1, -1):
        for j in range(width):
            slot = first[t] + j
            onward = 0.0 if t == n_frames - 1 and slot == high else _NEVER
            if t < n_frames - 1 and slot >= low:
                for step in range(min(3, high - slot + 1)):
                    column = slot + step - first[t + 1]
                    way = _at(beta, 1 - t % 2, column) + steps[slot, step]
                    way += _at(bonus, t + 1, column) if step else 0.0
                    onward = _log_sum(onward, way)
            beta[t % 2, j] = onward + scores[t, j]
            if alpha[t, j] + onward - total > -_POSTERIOR_RANGE:
                lengths[slot] += math.exp(alpha[t, j] + onward - total)


def expected_lengths(
    scores: Array,
    first: Array,
    offsets: Array,
    first_slot: Array,
    steps: Array,
    bonus: Array,
) -> Array:
    """Each slot's posterior mean number of frames.

    Utterances own frames by ``offsets`` and slots by ``first_slot``. ``steps`` [slot, 3] has the
    probabilities of moving on by 0, 1 and 2. ``bonus`` is a band like ``scores``, and is earned on
    entering a slot. The band must hold a path for each utterance that has slots.
    """
    steps = np.where(steps > 0, np.log(np.maximum(steps, 1e-300), dtype=np.float64), _NEVER)
    scores, bonus = (np.require(each, np.float32, ("C", "W")) for each in (scores, bonus))
    first = np.require(first, np.int64, ("C", "W"))
    lengths = np.zeros(len(steps))
    alpha, beta = (np.empty((n, scores.shape[1])) for n in (np.diff(offsets).max(), 2))
    for row in np.flatnonzero(np.diff(first_slot)):
        own = slice(*offsets[row : row + 2])
        low, stop = first_slot[row : row + 2].tolist()
        _add_lengths(
            scores[own], first[own], low, stop - 1, steps, bonus[own], alpha, beta, lengths
        )
    return lengths
