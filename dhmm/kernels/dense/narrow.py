"""The method of ``dense_scaled`` for at most 16 states, whose probabilities stay in registers.

Each frame waits for the one before, so whatever need not wait is kept out of that chain. Matrices
are padded with zeros to 16 by 16. A frame's states are one vector of 4, 8, 12 or 16 lanes; each
width is compiled apart, and is given as the length of the tuple ``lanes``.
"""

import math
from typing import Any

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf
from dhmm.kernels.dense.exp import exp
from dhmm.kernels.dense.lanes import (
    WIDTH,
    fixed_plus,
    fma,
    greatest,
    if_above,
    lane_of,
    load,
    load_like,
    load_some,
    maximum,
    minus,
    over,
    plus,
    store,
    store_some,
    times,
    total,
    width_of,
    zeros_for,
)
from dhmm.kernels.dense.scaled import FLOOR, LEAST_PRIOR, LOG_FLOOR, NEGLIGIBLE

STATES = 2 * WIDTH
TILE = 64  # Frames whose likelihoods, or flows, are found together.
_LEAST_MASS = 1e-10  # Probabilities are scaled up only once their sum falls below this.


def lanes_for(n_states: int) -> tuple[int, ...]:
    """The ``lanes`` that hold so many states."""
    return (0,) * (n_states + -n_states % 4)


@leaf
def _store_row(values: Array, at: int, stop: int, row: Any) -> None:
    """It may spill over later rows, up to ``stop``: some processors are slow to store less."""
    if at + width_of(row) <= stop:
        store(values, at, row)
    else:
        store_some(values, at, stop - at, row)


@leaf
def _two_rows(vector: Any, row: int, matrix: Array) -> Any:
    first = times(lane_of(vector, row), load_like(matrix, row * STATES, vector))
    return fma(lane_of(vector, row + 1), load_like(matrix, (row + 1) * STATES, vector), first)


@leaf
def _four_rows(vector: Any, row: int, matrix: Array) -> Any:
    return fixed_plus(_two_rows(vector, row, matrix), _two_rows(vector, row + 2, matrix))


@leaf
def _multiply(vector: Any, matrix: Array, n: int) -> Any:
    first, width = _four_rows(vector, 0, matrix), width_of(vector)
    if width == 4:
        return first
    second = _four_rows(vector, 4, matrix)
    if width == 16:
        second = fixed_plus(second, _four_rows(vector, 12, matrix))
    if width > 8:
        first = fixed_plus(first, _two_rows(vector, 8, matrix))
        if n > 10:
            second = fixed_plus(second, _two_rows(vector, 10, matrix))
    return fixed_plus(first, second)


@leaf
def _exponentiate(scores: Array, first: int, count: int, zero: Any, out: Array) -> float:
    """Likelihoods, flat, as shares of each frame's best. Gives the sum of the best scores."""
    n, never, logarithm = scores.shape[1], plus(zero, -np.inf), 0.0
    for row in range(count):
        values = load_some(scores, (first + row) * n, n, never)
        best = greatest(maximum(values, never))
        store(out, row * n, minus(values, best))
        logarithm += best
    for k in range(0, count * n, WIDTH):
        score = load(out, k)
        store(out, k, if_above(score, -np.inf, exp(maximum(score, LOG_FLOOR))))
    return logarithm


@kernel
def forward(
    lanes: tuple[int, ...],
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
    n, zero = scores.shape[1], zeros_for(lanes)
    for piece in range(len(bounds) - 1):
        prior = load_some(entering, 0, n, zero)
        logarithm, mass, stop = 0.0, 1.0, bounds[piece + 1]
        for first in range(bounds[piece], stop, TILE):
            count = min(TILE, stop - first)
            logarithm += _exponentiate(scores, first, count, zero, tile)
            for row in range(count):
                if mass < _LEAST_MASS:
                    prior = times(prior, 1 / max(mass, FLOOR))
                    logarithm += math.log(mass)
                likelihood = load_some(tile, row * n, n, zero)
                floor = if_above(prior, zero, if_above(likelihood, zero, FLOOR))
                joint = maximum(times(prior, likelihood), floor)
                _store_row(filtered, (first + row) * n, stop * n, joint)
                prior, mass = _multiply(joint, matrix, n), total(joint)
        log_likelihoods[piece] = logarithm + math.log(mass)
        _store_row(leaving, 0, n, times(prior, 1 / max(mass, FLOOR)))


@leaf
def _invert_priors(
    filtered: Array, first: int, count: int, matrix: Array, zero: Any, out: Array
) -> None:
    """``1 / (filtered[first:][:count] @ matrix)``, three rows at a time: more would not stay in
    AVX2's registers. Two rows past the last may be written."""
    last = first + count - 1
    for t in range(first, last + 1, 3):
        i, j, k = np.uintp(t), np.uintp(min(t + 1, last)), np.uintp(min(t + 2, last))
        a = b = c = zero
        for state in range(filtered.shape[1]):
            x, column = load_like(matrix, state * STATES, zero), np.uintp(state)
            a, b = fma(filtered[i, column], x, a), fma(filtered[j, column], x, b)
            c = fma(filtered[k, column], x, c)
        at = (t - first) * STATES
        store(out, at, over(1.0, maximum(a, LEAST_PRIOR)))
        store(out, at + STATES, over(1.0, maximum(b, LEAST_PRIOR)))
        store(out, at + 2 * STATES, over(1.0, maximum(c, LEAST_PRIOR)))


@leaf
def _add_flows(
    filtered: Array, first: int, count: int, ratios: Array, zero: Any, flows: Array
) -> None:
    """Add ``filtered[first:][:count].T @ ratios``, likewise."""
    last = filtered.shape[1] - 1
    for state in range(0, last + 1, 3):
        i, j, k = np.uintp(state), np.uintp(min(state + 1, last)), np.uintp(min(state + 2, last))
        a = b = c = zero
        for row in range(count):
            x, t = load_like(ratios, row * STATES, zero), np.uintp(first + row)
            a, b, c = (
                fma(filtered[t, i], x, a),
                fma(filtered[t, j], x, b),
                fma(filtered[t, k], x, c),
            )
        at = state * STATES
        for flow in (a, b, c):
            store(flows, at, plus(load_like(flows, at, zero), flow))
            at += STATES


@kernel
def backward(
    lanes: tuple[int, ...],
    filtered: Array,
    bounds: Array,
    weights: Array,
    following: Array,
    continues: bool,
    matrix: Array,
    transposed: Array,
    ratios: Array,
    flows: Array,
    posteriors: Array,
) -> float:
    """Fill ``posteriors``, multiplied by the weight of their piece, and give the doubt.

    If the last piece ``continues``, ``following`` holds the posteriors of its next frame.
    The expected transitions are the matrix multiplied, element by element, with ``flows``,
    which has two more rows that mean nothing. ``ratios`` is room for two tiles.
    """
    n = filtered.shape[1]
    zero = doubt = zeros_for(lanes)
    posterior = load_some(following, 0, n, zero)
    for piece in range(len(bounds) - 1):
        first, last = bounds[piece], bounds[piece + 1] - 1
        for stop in range(last + 1, first, -TILE):
            start = max(stop - TILE, first)
            _invert_priors(filtered, start, stop - start, matrix, zero, ratios)
            for t in range(stop - 1, start - 1, -1):
                at, joint = (t - start) * STATES, load_some(filtered, t * n, n, zero)
                if t == last and not continues:
                    ratio = zero
                    posterior = times(joint, weights[piece] / max(total(joint), FLOOR))
                else:
                    ratio = times(posterior, load_like(ratios, at, zero))
                    posterior = times(joint, _multiply(ratio, transposed, n))
                posterior = if_above(posterior, NEGLIGIBLE, posterior)
                store(ratios, at, ratio)
                store(ratios, at + TILE * STATES, posterior)
                doubt = plus(doubt, if_above(2 * FLOOR, joint, posterior))
            for t in range(start, stop):
                row = load_like(ratios, (TILE + t - start) * STATES, zero)
                _store_row(posteriors, t * n, stop * n, row)
            _add_flows(filtered, start, stop - start, ratios, zero, flows)
    return total(doubt)
