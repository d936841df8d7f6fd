"""Normalisation and deltas, which run on every read of a store.

A frame is too short to fill the vector unit, so the loops run over a stretch of frames laid flat.
"""

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf

_TILE = 16


@kernel
def sum_moments(base: Array, offsets: Array, groups: Array, sums: Array) -> None:
    """Add each utterance's frames and their squares to its group's ``sums[group, 0 and 1]``."""
    width = base.shape[1]
    flat = base.reshape(-1)
    span = _TILE * width
    firsts = np.zeros(span)
    seconds = np.zeros(span)
    for utterance in range(len(groups)):
        end = offsets[utterance + 1] * width
        for start in range(offsets[utterance] * width, end, span):
            _add_moments(flat[start : min(start + span, end)], firsts, seconds)
        group = groups[utterance]
        if utterance + 1 == len(groups) or groups[utterance + 1] != group:
            for row in range(_TILE):
                for column in range(width):
                    sums[group, 0, column] += firsts[row * width + column]
                    sums[group, 1, column] += seconds[row * width + column]
            for i in range(span):
                firsts[i] = 0.0
                seconds[i] = 0.0


@leaf
def _add_moments(values: Array, firsts: Array, seconds: Array) -> None:
    for i in range(len(values)):
        value = np.float64(values[i])
        firsts[i] += value
        seconds[i] += value * value


@kernel
def finish_frames(
    base: Array, offsets: Array, shifts: Array, scales: Array, window: int, frames: Array
) -> None:
    """Fill ``frames`` with ``(base - shift) * scale`` and as many orders of deltas as fit.

    Each order is a regression over the one before, whose first and last frames are repeated.
    """
    width = base.shape[1]
    longest = 0
    for utterance in range(len(offsets) - 1):
        longest = max(longest, offsets[utterance + 1] - offsets[utterance])
    margin = window * width
    current = np.empty(longest * width + 2 * margin, np.float32)
    following = np.empty(longest * width + 2 * margin, np.float32)
    divisor = window * (window + 1) * (2 * window + 1) / 3
    for utterance in range(len(offsets) - 1):
        first, count = offsets[utterance], offsets[utterance + 1] - offsets[utterance]
        if count == 0:
            continue
        size = count * width
        for t in range(count):
            row = current[margin + t * width :]
            for column in range(width):
                value = base[first + t, column] - shifts[utterance, column]
                row[column] = value * scales[utterance, column]
        for order in range(frames.shape[1] // width):
            if order:
                for i in range(margin):
                    current[i] = current[margin + i % width]
                    current[margin + size + i] = current[margin + size - width + i % width]
                deltas = following[margin : margin + size]
                for i in range(size):
                    deltas[i] = 0.0
                for lag in range(1, window + 1):
                    later, earlier = (
                        current[margin + lag * width :],
                        current[margin - lag * width :],
                    )
                    _add_difference(later, earlier, np.float32(lag / divisor), deltas)
                current, following = following, current
            _spread(current[margin:], frames[first : first + count], order * width, width)


@leaf
def _add_difference(later: Array, earlier: Array, weight: float, into: Array) -> None:
    for i in range(len(into)):
        into[i] += weight * (later[i] - earlier[i])


@leaf
def _spread(flat: Array, frames: Array, first_column: int, width: int) -> None:
    for t in range(len(frames)):
        source, target = flat[t * width :], frames[t, first_column:]
        for column in range(width):
            target[column] = source[column]
