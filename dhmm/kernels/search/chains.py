"""Forward-backward along chains of states, in a band round a path that is known.

A chain is a row of *slots*, each of which may be stayed in, left for the next, or left for the one
after. Column ``j`` of a band's row ``t`` is the slot ``first[t] + j``. Unlike the passes over a
graph, these take their scores ready-made, and can favour some frames for entering a slot.
"""

from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array, owners_of
from dhmm.kernels.compiler import kernel, leaf

_RANGE = 80.0  # nats either way, which float32 can raise e to
# Of a frame's best slot. One with less is dropped, unless it is in the middle of the band. That is
# the known path, which is kept at so much: however long the sound is against it, it is a way.
_LEAST_SHARE = 1e-140


class Starts(NamedTuple):
    """The posterior of the frame at which each slot starts, counted from its utterance's start."""

    mean: Array
    spread: Array  #: The standard deviation.


@leaf
def _at(values: Array, row: int, column: int) -> float:
    return values[row, column] if 0 <= column < values.shape[1] else 0.0


@leaf
def _rescale(values: Array, row: int, begin: int, stop: int, best: float) -> None:
    scale = 1 / best if best > 0 else 0.0
    for j in range(begin, stop):
        share = values[row, j] * scale
        if 0 < share < _LEAST_SHARE:
            share = _LEAST_SHARE if j == values.shape[1] // 2 else 0.0
        values[row, j] = share


@leaf
def _forward(
    likelihoods: Array, first: Array, low: int, high: int, steps: Array, bonus: Array, alpha: Array
) -> None:
    """For one utterance, of the slots ``low`` to ``high``. Each row has its own scale."""
    n_frames, width = likelihoods.shape
    for t in range(n_frames):
        begin, stop = max(low - first[t], 0), min(high + 1 - first[t], width)
        best = 0.0
        for j in range(width):
            alpha[t, j] = 0.0
        for j in range(begin, stop):
            slot = first[t] + j
            arriving = 1.0 if t == 0 and slot == low else 0.0
            if t > 0:
                column = slot - first[t - 1]
                for step in range(1, min(3, slot - low + 1)):
                    arriving += _at(alpha, t - 1, column - step) * steps[slot - step, step]
                arriving = arriving * bonus[t, j] + _at(alpha, t - 1, column) * steps[slot, 0]
            alpha[t, j] = arriving * likelihoods[t, j]
            best = max(best, alpha[t, j])
        _rescale(alpha, t, begin, stop, best)


@leaf
def _backward(
    likelihoods: Array,
    first: Array,
    low: int,
    high: int,
    steps: Array,
    bonus: Array,
    alpha: Array,
    beta: Array,
    sums: Array,
) -> None:
    """Add each slot's posteriors to ``sums``: as they are, and times their frames' middles.

    ``beta`` has two rows, which the frames take in turn.
    """
    n_frames, width = likelihoods.shape
    for t in range(n_frames - 1, -1, -1):
        begin, stop = max(low - first[t], 0), min(high + 1 - first[t], width)
        row, best, total = t % 2, 0.0, 0.0
        for j in range(width):
            beta[row, j] = 0.0
        for j in range(begin, stop):
            slot = first[t] + j
            onward = 1.0 if t == n_frames - 1 and slot == high else 0.0
            if t < n_frames - 1:
                column = slot - first[t + 1]
                onward = _at(beta, 1 - row, column) * steps[slot, 0]
                for step in range(1, min(3, high - slot + 1)):
                    way = _at(beta, 1 - row, column + step) * steps[slot, step]
                    onward += way * _at(bonus, t + 1, column + step)
            beta[row, j] = onward
            best = max(best, onward)
        _rescale(beta, row, begin, stop, best)
        for j in range(begin, stop):
            total += alpha[t, j] * beta[row, j]
        scale = 1 / total if total > 0 else 0.0
        for j in range(begin, stop):
            posterior = alpha[t, j] * beta[row, j] * scale
            sums[first[t] + j, 0] += posterior
            sums[first[t] + j, 1] += posterior * (t + 0.5)
            beta[row, j] *= likelihoods[t, j]


@kernel
def _add_posteriors(
    likelihoods: Array,
    first: Array,
    offsets: Array,
    first_slot: Array,
    steps: Array,
    bonus: Array,
    alpha: Array,
    beta: Array,
    sums: Array,
) -> None:
    for row in range(len(offsets) - 1):
        begin, stop = offsets[row], offsets[row + 1]
        low, high = first_slot[row], first_slot[row + 1] - 1
        if high >= low:
            own, own_first, own_bonus = (
                likelihoods[begin:stop],
                first[begin:stop],
                bonus[begin:stop],
            )
            _forward(own, own_first, low, high, steps, own_bonus, alpha)
            _backward(own, own_first, low, high, steps, own_bonus, alpha, beta, sums)


def posterior_starts(
    scores: Array,
    first: Array,
    offsets: Array,
    first_slot: Array,
    steps: Array,
    bonus: Array,
) -> Starts:
    """When each slot starts. One that is skipped starts with the next.

    Utterances own frames by ``offsets`` and slots by ``first_slot``. ``steps`` [slot, 3] has the
    probabilities of moving on by 0, 1 and 2. ``bonus`` is a band of logarithms like ``scores``, and
    is earned on entering a slot. The middle of the band must be a path, if there are slots.
    """
    middle = scores.shape[1] // 2
    likelihoods, bonus = (
        np.exp(np.clip(each, -_RANGE, _RANGE), dtype=np.float32, order="C")
        for each in (scores - scores[:, middle, None], bonus)
    )
    first, offsets, first_slot = (
        np.require(each, np.int64, ("C", "W")) for each in (first, offsets, first_slot)
    )
    steps, sums = np.require(steps, np.float64, ("C", "W")), np.zeros((len(steps), 2))
    alpha, beta = (np.empty((n, scores.shape[1])) for n in (np.diff(offsets).max(), 2))
    _add_posteriors(likelihoods, first, offsets, first_slot, steps, bonus, alpha, beta, sums)
    # A slot starts after the frames of those before it, and the square of a count of frames is
    # twice the sum of their middles.
    before = np.cumsum(sums, axis=0) - sums
    mean, half_square = (before - before[first_slot[owners_of(first_slot)]]).T
    return Starts(mean, np.sqrt(np.maximum(2 * half_square - mean**2, 0)))
