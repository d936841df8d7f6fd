"""The transfer matrix of a stretch of frames: their probability from each state to each state.

It is the product of one factor for each frame, ``scores[t, i] + steps[t, i, j]`` in logarithms.
Most chains soon *forget*: the rows of the product become multiples of one another. Nothing on one
side of the stretch can then change the distribution on the other, and the product need not go on.
"""

import math

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf

_SAME = 1e-13  # Logarithms that differ by this share are equal but for rounding.
_LEAST_SIZE = 4.0  # A logarithm near 0 has the rounding of the larger ones that it came from.
_SAFE = 1e-200  # In a sum above this, terms that underflowed do not matter.
_UNDERFLOW = -700.0


@leaf
def _step_best(row: Array, steps: Array, out: Array) -> None:
    for j in range(len(row)):
        out[j] = -np.inf
    for i in range(len(row)):
        if row[i] > -np.inf:
            for j in range(len(row)):
                out[j] = max(out[j], row[i] + steps[i, j])


@leaf
def _step_sum(row: Array, steps: Array, probabilities: Array, out: Array) -> None:
    """``row`` has a peak of 0. What plain probabilities would lose is summed in logarithms."""
    n = len(row)
    for j in range(n):
        out[j] = 0.0
    for i in range(n):
        if row[i] > _UNDERFLOW:
            share = math.exp(row[i])
            for j in range(n):
                out[j] += share * probabilities[i, j]
    for j in range(n):
        if out[j] > _SAFE:
            out[j] = math.log(out[j])
            continue
        best, mass = -np.inf, 0.0
        for i in range(n):
            best = max(best, row[i] + steps[i, j])
        for i in range(n):
            if row[i] + steps[i, j] > best + _UNDERFLOW:
                mass += math.exp(row[i] + steps[i, j] - best)
        out[j] = best + math.log(mass) if mass > 1.0 else best


@leaf
def _lift(row: Array) -> float:
    """Give a row a peak of 0, unless it is impossible. Returns the peak that it had."""
    peak = -np.inf
    for j in range(len(row)):
        peak = max(peak, row[j])
    if peak > -np.inf:
        for j in range(len(row)):
            row[j] -= peak
    return peak


@leaf
def _rows_agree(rows: Array, heights: Array, highest: int) -> bool:
    for i in range(len(rows)):
        if heights[i] > -np.inf:
            for j in range(len(rows)):
                first, second = rows[i, j], rows[highest, j]
                size = _LEAST_SIZE - max(first, second)
                if first != second and abs(first - second) > _SAME * size:
                    return False
    return True


@kernel
def multiply(
    scores: Array,
    steps: Array,
    probabilities: Array,
    backwards: bool,
    best: bool,
    rows: Array,
    heights: Array,
    spare: Array,
) -> bool:
    """Multiply the matrix ``heights[:, None] + rows`` by each frame's factor, until it forgets.

    ``steps`` [frame or 1, from, to] are the logarithms of ``probabilities``. ``backwards`` takes a
    frame's step before its scores, for frames that are reversed and steps that are transposed.
    With ``best`` only the likeliest path counts. A constant factor is dropped. Gives whether the
    product has forgotten.
    """
    n = len(rows)
    for t in range(len(scores)):
        step, highest = min(t, len(steps) - 1), 0
        for i in range(n):
            if heights[i] == -np.inf:
                continue
            row, rise = rows[i], 0.0
            if not backwards:
                for j in range(n):
                    row[j] += scores[t, j]
                rise = _lift(row)
            if best:
                _step_best(row, steps[step], spare)
            else:
                _step_sum(row, steps[step], probabilities[step], spare)
            for j in range(n):
                row[j] = spare[j] + scores[t, j] if backwards else spare[j]
            heights[i] += rise + _lift(row)
            highest = i if heights[i] > heights[highest] else highest
        _lift(heights)
        if _rows_agree(rows, heights, highest):
            return True
    return False
