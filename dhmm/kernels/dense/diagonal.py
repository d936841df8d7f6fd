"""Scoring and summing for diagonal Gaussians in float64, without ever storing the terms.

``shares`` are those of ``dense_mixing``; they are empty if each emission is one Gaussian.
"""

import math

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf
from dhmm.kernels.dense.lanes import (
    WIDTH,
    aligned,
    bits_above,
    fma,
    load,
    load_column,
    load_some,
    minus,
    ones,
    plus,
    splat,
    store,
    times,
    total,
)
from dhmm.kernels.dense.mixing import mix_lanes, new_shares
from dhmm.kernels.simd.lanes import lowest_bit, prefetch

_PAIR = 2 * WIDTH
_TILE = 64  # Frames that are summed together: a bit for each fills a word.
_ROUNDING = 2.0**-53


def score(
    frames: Array, centre: Array, scale: Array, coefficients: Array, offsets: Array
) -> tuple[Array, Array] | None:
    """The scores [frame, emission] and the shares; None if a value is missing."""
    n, (n_components, n_terms) = len(frames), coefficients.shape
    shares = new_shares(n if n_components >= len(offsets) else 0, n_components)
    out = np.empty((n, len(offsets) - 1))
    terms, lanes = aligned(max(n_terms, n_components + 2) * _PAIR, 2)
    complete = _score(frames, centre, scale, coefficients, offsets, terms, lanes, shares, out)
    return (out, shares) if complete else None


def sums(
    frames: Array, centre: Array, scale: Array, offsets: Array, shares: Array, posteriors: Array
) -> Array:
    """The sums [component, term] under ``posteriors`` [frame, emission]."""
    n, width = int(offsets[-1]), len(centre)
    rows, occupancy = aligned(width, _TILE + 2 * n), aligned(WIDTH, n)
    memory = rows[:_TILE], aligned(_TILE, n), np.zeros(n, np.int64)
    _sum(frames, centre, scale, offsets, shares, posteriors, *memory, occupancy, rows[_TILE:])
    return np.column_stack([rows[_TILE:, :width].reshape(n, -1), occupancy.sum(axis=1)])


@leaf
def _multiply(coefficients: Array, terms: Array, lanes: Array, frames: Array, ahead: int) -> None:
    """Sixteen frames, three components at a time. Two rows past the last may be written.

    Meanwhile the next sixteen, from the flat index ``ahead``, are fetched from memory.
    """
    half, step = len(lanes) // 2, WIDTH // ((len(coefficients) + 2) // 3) + 1
    last, one = len(coefficients) - 1, np.uintp(coefficients.shape[1] - 1)
    for first in range(0, last + 1, 3):
        i, j, k = np.uintp(first), np.uintp(min(first + 1, last)), np.uintp(min(first + 2, last))
        a = b = splat(coefficients[i, one])
        c = d = splat(coefficients[j, one])
        e = f = splat(coefficients[k, one])
        for term in range(one):
            prefetch(frames, ahead)
            ahead += step
            x, y = load(terms, term * _PAIR), load(terms, term * _PAIR + WIDTH)
            factor = splat(coefficients[i, term])
            a, b = fma(factor, x, a), fma(factor, y, b)
            factor = splat(coefficients[j, term])
            c, d = fma(factor, x, c), fma(factor, y, d)
            factor = splat(coefficients[k, term])
            e, f = fma(factor, x, e), fma(factor, y, f)
        at = first * WIDTH
        store(lanes, at, a)
        store(lanes, at + WIDTH, c)
        store(lanes, at + _PAIR, e)
        store(lanes, half + at, b)
        store(lanes, half + at + WIDTH, d)
        store(lanes, half + at + _PAIR, f)


@kernel
def _score(
    frames: Array,
    centre: Array,
    scale: Array,
    coefficients: Array,
    offsets: Array,
    terms: Array,
    lanes: Array,
    shares: Array,
    out: Array,
) -> bool:
    (n, width), half = frames.shape, len(lanes) // 2
    for t in range(0, n, _PAIR):
        for lane in range(0, _PAIR, WIDTH):
            for d in range(width):
                z = minus(load_column(frames, t + lane, d), splat(centre[d]))
                z = times(z, splat(scale[d]))
                store(terms, d * _PAIR + lane, z)
                store(terms, (width + d) * _PAIR + lane, times(z, z))
        _multiply(coefficients, terms, lanes, frames, (t + _PAIR) * width)
        if math.isnan(total(plus(load(lanes, 0), load(lanes, half)))):
            return False
        for side in range(2 if t + WIDTH < n else 1):
            mix_lanes(lanes, side * half, offsets, False, t + side * WIDTH, shares, out)
    return True


@leaf
def _add_rows(weights: Array, bits: int, rows: Array, component: int, out: Array) -> None:
    """Add the rows whose bits are set, and their squares, to a component's two rows."""
    size = rows.shape[1]
    at = 2 * component * size
    for k in range(0, size, _PAIR):
        a, b = load(out, at + k), load(out, at + k + WIDTH)
        c, d = load(out, at + size + k), load(out, at + size + k + WIDTH)
        remaining = bits
        while remaining:
            row = lowest_bit(remaining)
            remaining &= remaining - 1
            weight = splat(weights[np.uintp(component), np.uintp(row)])
            x, y = load(rows, row * size + k), load(rows, row * size + k + WIDTH)
            a, c = plus(times(weight, x), a), fma(times(weight, x), x, c)
            b, d = plus(times(weight, y), b), fma(times(weight, y), y, d)
        store(out, at + k, a)
        store(out, at + k + WIDTH, b)
        store(out, at + size + k, c)
        store(out, at + size + k + WIDTH, d)


@leaf
def _weigh(weight: object, c: int, row: int, weights: Array, occupancy: Array, bits: Array) -> None:
    """A frame whose weight would not change a component's occupancy is left out of its sums."""
    mass = plus(load(occupancy, c * _PAIR), weight)
    store(occupancy, c * _PAIR, mass)
    store(weights, c * _TILE + row, weight)
    bits[np.uintp(c)] |= bits_above(weight, times(mass, splat(_ROUNDING))) << row


@kernel
def _sum(
    frames: Array,
    centre: Array,
    scale: Array,
    offsets: Array,
    shares: Array,
    posteriors: Array,
    rows: Array,
    weights: Array,
    bits: Array,
    occupancy: Array,
    out: Array,
) -> None:
    (n, width), zero = frames.shape, splat(0.0)
    for t in range(0, n, _TILE):
        count = min(_TILE, n - t)
        for d in range(0, width, WIDTH):
            origin = load_some(centre, d, width - d, zero)
            unit = load_some(scale, d, width - d, zero)
            for row in range(count):
                prefetch(frames, (t + _TILE + row) * width + d)
                x = load_some(frames, (t + row) * width + d, width - d, zero)
                store(rows, row * rows.shape[1] + d, times(minus(x, origin), unit))
        for row in range(0, count, WIDTH):
            present = ones(count - row)
            for e in range(posteriors.shape[1]):
                weight = times(load_column(posteriors, t + row, e), present)
                if not shares.size:
                    _weigh(weight, e, row, weights, occupancy, bits)
                    continue
                c, stop = offsets[np.uintp(e)], offsets[np.uintp(e + 1)]
                while c < stop:
                    share = load(shares, (t + row) * len(bits) + c * WIDTH)
                    _weigh(times(weight, share), c, row, weights, occupancy, bits)
                    c += 1
        for c in range(len(bits)):
            if bits[c]:
                _add_rows(weights, bits[c], rows, c, out)
                bits[c] = 0
