"""Normalisation and deltas, which run on every read of a store.

A frame is padded to a whole number of vectors. What lies in the padding is never used.
"""

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf
from dhmm.kernels.simd.lanes import LANES, Lanes, add_into, fma, load, splat, store


@leaf
def _load_within(flat: Array, index: int, spare: Array) -> Lanes:
    """A vector from ``index`` on, even where that passes the end of ``flat``."""
    if index + LANES <= len(flat):
        return load(flat, index)
    for i in range(len(flat) - index):
        spare[i] = flat[index + i]
    return load(spare, 0)


@kernel
def sum_moments(
    base: Array, offsets: Array, level: int, depth: float, peaks: Array, counts: Array, sums: Array
) -> None:
    """Sum each utterance's frames, less its first, and their squares in ``sums[u, 0 and 1]``.

    If ``level`` is a column, only frames within ``depth`` of its peak count.
    """
    width, padded = base.shape[1], sums.shape[2]
    flat, spare = base.reshape(-1), np.zeros(LANES, np.float32)
    for utterance in range(len(counts)):
        first, end = offsets[utterance], offsets[utterance + 1]
        if first == end:
            continue
        peak = base[first, level]
        if level >= 0:
            for t in range(first, end):
                peak = max(peak, base[t, level])
            peaks[utterance] = peak
        for column in range(0, width, LANES):
            origin = _load_within(flat, first * width + column, spare)
            count = 0
            for t in range(first, end):
                if level < 0 or base[t, level] >= peak - depth:
                    value = _load_within(flat, t * width + column, spare) - origin
                    add_into(sums, 2 * utterance * padded + column, value)
                    add_into(sums, (2 * utterance + 1) * padded + column, value * value)
                    count += 1
            counts[utterance] = count


@kernel
def finish_frames(
    base: Array, offsets: Array, shifts: Array, scales: Array, orders: int, window: int, out: Array
) -> None:
    """Write ``(base - shift) * scale`` and its deltas to ``out``, flat and a vector longer.

    Each order is a regression over the one before, whose first and last frames are repeated.
    """
    width, padded = base.shape[1], shifts.shape[1]
    flat, spare = base.reshape(-1), np.zeros(LANES, np.float32)
    longest = 0
    for utterance in range(len(offsets) - 1):
        longest = max(longest, offsets[utterance + 1] - offsets[utterance])
    # ``work`` has a row of ``stride`` values for each order: the frames between two margins.
    margin = window * padded
    stride = longest * padded + 2 * margin
    work = np.empty(orders * stride, np.float32)
    unit = splat(3 / (window * (window + 1) * (2 * window + 1)))  # 1 / (2 * sum of lag²)
    for utterance in range(len(offsets) - 1):
        first, count = offsets[utterance], offsets[utterance + 1] - offsets[utterance]
        if count == 0:
            continue
        size = count * padded
        for column in range(0, width, LANES):
            shift = load(shifts, utterance * padded + column)
            scale = load(scales, utterance * padded + column)
            for t in range(count):
                value = _load_within(flat, (first + t) * width + column, spare)
                store(work, margin + t * padded + column, (value - shift) * scale)
        for start in range(margin, (orders - 1) * stride, stride):
            for i in range(0, margin, LANES):  # Repeat the first and last frames in the margins.
                store(work, start - margin + i, load(work, start + i % padded))
                store(work, start + size + i, load(work, start + size - padded + i % padded))
            for i in range(start, start + size, LANES):
                delta, weight = splat(0.0), unit
                for lag in range(1, window + 1):
                    step = load(work, i + lag * padded) - load(work, i - lag * padded)
                    delta, weight = fma(weight, step, delta), weight + unit
                store(work, i + stride, delta)
        # Each store spills over the next one's place, so they go in rising order.
        target = first * orders * width
        for t in range(count):
            for order in range(orders):
                source = order * stride + margin + t * padded
                store(out, target, load(work, source))
                for column in range(LANES, width, LANES):
                    store(out, target + column, load(work, source + column))
                target += width
