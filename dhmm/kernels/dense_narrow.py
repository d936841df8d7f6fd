"""The method of ``dense_scaled`` for at most 16 states, whose probabilities stay in two registers.

Each frame waits for the one before, so whatever need not wait is kept out of that chain. Matrices
are padded with zeros to 16 by 16.
"""

import math
from typing import Any

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf
from dhmm.kernels.dense_lanes import (
    WIDTH,
    exp,
    fixed_plus,
    fma,
    greatest,
    if_above,
    load,
    load_some,
    maximum,
    minus,
    over,
    plus,
    splat,
    splat_lane,
    store,
    store_some,
    times,
    total,
)
from dhmm.kernels.dense_scaled import FLOOR, LEAST_PRIOR, LOG_FLOOR, NEGLIGIBLE

STATES = 2 * WIDTH
TILE = 64  # Frames whose likelihoods, or flows, are found together.
_LEAST_MASS = 1e-10  # Probabilities are scaled up only once their sum falls below this.


@leaf
def _load_row(values: Array, at: int, n: int, rest: Any) -> tuple[Any, Any]:
    return load_some(values, at, n, rest), load_some(values, at + WIDTH, n - WIDTH, rest)


@leaf
def _store_row(values: Array, at: int, stop: int, low: Any, high: Any) -> None:
    """It may spill over later rows, up to ``stop``: some processors are slow to store less."""
    if at + STATES <= stop:
        store(values, at, low)
        store(values, at + WIDTH, high)
    else:
        store_some(values, at, stop - at, low)
        store_some(values, at + WIDTH, stop - at - WIDTH, high)


@leaf
def _two_rows(vector: Any, row: int, matrix: Array) -> tuple[Any, Any]:
    x, y, at = splat_lane(vector, row % WIDTH), splat_lane(vector, row % WIDTH + 1), row * STATES
    low = fma(y, load(matrix, at + STATES), times(x, load(matrix, at)))
    return low, fma(y, load(matrix, at + STATES + WIDTH), times(x, load(matrix, at + WIDTH)))


@leaf
def _add(first: tuple[Any, Any], second: tuple[Any, Any]) -> tuple[Any, Any]:
    return fixed_plus(first[0], second[0]), fixed_plus(first[1], second[1])


@leaf
def _four_rows(vector: Any, row: int, matrix: Array) -> tuple[Any, Any]:
    return _add(_two_rows(vector, row, matrix), _two_rows(vector, row + 2, matrix))


@leaf
def _multiply(low: Any, high: Any, matrix: Array, n: int) -> tuple[Any, Any]:
    first = _four_rows(low, 0, matrix)
    if n <= 4:
        return first
    second = _four_rows(low, 4, matrix)
    if n > 12:
        second = _add(second, _four_rows(high, 12, matrix))
    if n > 10:
        first = _add(first, _four_rows(high, 8, matrix))
    elif n > 8:
        first = _add(first, _two_rows(high, 8, matrix))
    return _add(first, second)


@leaf
def _exponentiate(scores: Array, first: int, count: int, out: Array) -> float:
    """Likelihoods, flat, as shares of each frame's best. Gives the sum of the best scores."""
    n, never, logarithm = scores.shape[1], splat(-np.inf), 0.0
    for row in range(count):
        low, high = _load_row(scores, (first + row) * n, n, never)
        best = greatest(maximum(low, maximum(high, never)))
        store(out, row * n, minus(low, splat(best)))
        store(out, row * n + WIDTH, minus(high, splat(best)))
        logarithm += best
    for k in range(0, count * n, WIDTH):
        score = load(out, k)
        store(out, k, if_above(score, never, exp(maximum(score, splat(LOG_FLOOR)))))
    return logarithm


@leaf
def _joint(prior: Any, likelihood: Any) -> Any:
    zero = splat(0.0)
    floor = if_above(prior, zero, if_above(likelihood, zero, splat(FLOOR)))
    return maximum(times(prior, likelihood), floor)


@kernel
def forward(
    scores: Array,
    bounds: Array,
    entering: Array,
    matrix: Array,
    tile: Array,
    filtered: Array,
    leaving: Array,
    log_likelihoods: Array,
) -> None:
    """Filter log-densities [frame, state]. Each piece begins with the distribution ``entering``.

    ``leaving`` is given the distribution of the frame after the last.
    """
    n, zero = scores.shape[1], splat(0.0)
    for piece in range(len(bounds) - 1):
        low, high = _load_row(entering, 0, n, zero)
        logarithm, mass, stop = 0.0, 1.0, bounds[piece + 1]
        for first in range(bounds[piece], stop, TILE):
            count = min(TILE, stop - first)
            logarithm += _exponentiate(scores, first, count, tile)
            for row in range(count):
                if mass < _LEAST_MASS:
                    scale = splat(1 / max(mass, FLOOR))
                    low, high = times(low, scale), times(high, scale)
                    logarithm += math.log(mass)
                a, b = _load_row(tile, row * n, n, zero)
                a, b = _joint(low, a), _joint(high, b)
                _store_row(filtered, (first + row) * n, stop * n, a, b)
                low, high = _multiply(a, b, matrix, n)
                mass = total(plus(a, b))
        log_likelihoods[piece] = logarithm + math.log(mass)
        scale = splat(1 / max(mass, FLOOR))
        _store_row(leaving, 0, n, times(low, scale), times(high, scale))


@leaf
def _invert_priors(filtered: Array, first: int, count: int, matrix: Array, out: Array) -> None:
    """``1 / (filtered[first:][:count] @ matrix)``, four vectors at a time: more would not stay in
    AVX2's registers."""
    last, n = first + count - 1, filtered.shape[1]
    for half in range(0, n, WIDTH):
        for row in range(0, count, 4):
            t = first + row
            j, k, m = min(t + 1, last), min(t + 2, last), min(t + 3, last)
            a = b = c = d = splat(0.0)
            for state in range(n):
                x = load(matrix, state * STATES + half)
                a = fma(splat(filtered[np.uintp(t), np.uintp(state)]), x, a)
                b = fma(splat(filtered[np.uintp(j), np.uintp(state)]), x, b)
                c = fma(splat(filtered[np.uintp(k), np.uintp(state)]), x, c)
                d = fma(splat(filtered[np.uintp(m), np.uintp(state)]), x, d)
            at = row * STATES + half
            for prior in (a, b, c, d):
                store(out, at, over(splat(1.0), maximum(prior, splat(LEAST_PRIOR))))
                at += STATES


@leaf
def _add_flows(filtered: Array, first: int, count: int, ratios: Array, flows: Array) -> None:
    """Add ``filtered[first:][:count].T @ ratios``, likewise."""
    last = filtered.shape[1] - 1
    for half in range(0, last + 1, WIDTH):
        for i in range(0, last + 1, 4):
            j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
            a = b = c = d = splat(0.0)
            for row in range(count):
                x, t = load(ratios, row * STATES + half), np.uintp(first + row)
                a = fma(splat(filtered[t, np.uintp(i)]), x, a)
                b = fma(splat(filtered[t, np.uintp(j)]), x, b)
                c = fma(splat(filtered[t, np.uintp(k)]), x, c)
                d = fma(splat(filtered[t, np.uintp(m)]), x, d)
            at = i * STATES + half
            for flow in (a, b, c, d):
                store(flows, at, plus(load(flows, at), flow))
                at += STATES


@kernel
def backward(
    filtered: Array,
    bounds: Array,
    following: Array,
    continues: bool,
    matrix: Array,
    transposed: Array,
    ratios: Array,
    flows: Array,
    posteriors: Array,
) -> float:
    """Fill ``posteriors``, and give the doubt.

    If the last piece ``continues``, ``following`` holds the posteriors of its next frame.
    The expected transitions are the matrix multiplied, element by element, with ``flows``,
    whose rows past the last state mean nothing. ``ratios`` is room for two tiles, of zeros.
    """
    n, negligible, floored = filtered.shape[1], splat(NEGLIGIBLE), splat(2 * FLOOR)
    zero = doubt = splat(0.0)
    low, high = _load_row(following, 0, n, zero)
    for piece in range(len(bounds) - 1):
        first, last = bounds[piece], bounds[piece + 1] - 1
        for stop in range(last + 1, first, -TILE):
            start = max(stop - TILE, first)
            _invert_priors(filtered, start, stop - start, matrix, ratios)
            for t in range(stop - 1, start - 1, -1):
                at = (t - start) * STATES
                x, y = times(low, load(ratios, at)), times(high, load(ratios, at + WIDTH))
                a, b = _load_row(filtered, t * n, n, zero)
                if t == last and not continues:
                    x = y = zero
                    low = high = splat(1 / max(total(plus(a, b)), FLOOR))
                else:
                    low, high = _multiply(x, y, transposed, n)
                store(ratios, at, x)
                store(ratios, at + WIDTH, y)
                low, high = times(a, low), times(b, high)
                low, high = if_above(low, negligible, low), if_above(high, negligible, high)
                store(ratios, at + TILE * STATES, low)
                store(ratios, at + TILE * STATES + WIDTH, high)
                doubt = plus(doubt, plus(if_above(floored, a, low), if_above(floored, b, high)))
            for t in range(start, stop):
                at = (TILE + t - start) * STATES
                _store_row(posteriors, t * n, stop * n, load(ratios, at), load(ratios, at + WIDTH))
            _add_flows(filtered, start, stop - start, ratios, flows)
    return total(doubt)
