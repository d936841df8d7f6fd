"""Linear transforms of frames that diagonal Gaussians find likeliest, a row at a time.

fMLLR and MLLT both maximise ``count * log|det A| + sum over rows w of (w·k - w G w / 2)``, where
``A`` is the square part of the transform (Gales, 1998).
"""

import math
from functools import cache

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf
from dhmm.kernels.mixtures.scoring import aligned_zeros
from dhmm.kernels.simd.lanes import (
    LANES,
    add_into,
    fma,
    load,
    maximum,
    splat,
    store,
    total,
    transpose,
)

_BLOCK = 128  # frames that stay in the processor's first cache
_RIDGE = 1e-5


@kernel
def _scatter(vectors: Array, weights: Array, sums: Array) -> None:
    """``sums`` is [value, value, weight], and is summed on and above the diagonal, six values at a
    time: as many as AVX2 has registers for. The arrays are padded to whole blocks and vectors."""
    size, n_weights = vectors.shape[1], weights.shape[1]
    for first in range(0, len(vectors), _BLOCK):
        frames = range(np.uintp(first), np.uintp(min(first + _BLOCK, len(vectors))))
        for lane in range(0, n_weights, LANES):
            for row in range(len(sums)):
                for column in range(row - row % 6, size, 6):
                    a = b = c = d = e = f = splat(0.0)
                    for t in frames:
                        u = load(weights, np.intp(t) * n_weights + lane)
                        u = u * splat(vectors[t, np.uintp(row)])
                        a = fma(u, splat(vectors[t, np.uintp(column)]), a)
                        b = fma(u, splat(vectors[t, np.uintp(column + 1)]), b)
                        c = fma(u, splat(vectors[t, np.uintp(column + 2)]), c)
                        d = fma(u, splat(vectors[t, np.uintp(column + 3)]), d)
                        e = fma(u, splat(vectors[t, np.uintp(column + 4)]), e)
                        f = fma(u, splat(vectors[t, np.uintp(column + 5)]), f)
                    at = (row * size + column) * n_weights + lane
                    for each in (a, b, c, d, e, f):
                        add_into(sums, at, each)
                        at += n_weights
    for row in range(len(sums)):
        for column in range(row):
            below, above = sums[row, column], sums[column, row]
            for d in range(np.uintp(n_weights)):
                below[d] = above[d]


def weighted_scatters(vectors: Array, weights: Array) -> Array:
    """``sum(weights[t, d] * outer(vectors[t], vectors[t]))`` for each ``d``: [d, value, value]."""
    size, n_weights = vectors.shape[1], weights.shape[1]
    vectors, weights = _padded(vectors, 6), _padded(weights, LANES)
    sums = np.zeros((size, vectors.shape[1], weights.shape[1]))
    _scatter(vectors, weights, sums)
    return sums[:, :size, :n_weights].transpose(2, 0, 1)


def _padded(array: Array, multiple: int) -> Array:
    width = array.shape[1] + -array.shape[1] % multiple
    padded = aligned_zeros(len(array) * width).reshape(len(array), width)
    padded[:, : array.shape[1]] = array
    return padded


@leaf
def _dot(a: Array, b: Array) -> float:
    sums = splat(0.0)
    for lane in range(0, len(a), LANES):
        sums = fma(load(a, lane), load(b, lane), sums)
    return total(sums)


@leaf
def _combine(weights: Array, matrix: Array, out: Array) -> None:
    """``out = weights @ matrix``, for an even number of rows."""
    padded = len(out)
    for lane in range(0, padded, LANES):
        even = odd = splat(0.0)
        for i in range(0, len(matrix), 2):
            at = i * padded + lane
            even = fma(splat(weights[np.uintp(i)]), load(matrix, at), even)
            odd = fma(splat(weights[np.uintp(i + 1)]), load(matrix, at + padded), odd)
        store(out, lane, even + odd)


@leaf
def _add_outer(matrix: Array, column: Array, row: Array, factor: float) -> None:
    padded = len(row)
    for lane in range(0, padded, LANES):
        scaled = load(row, lane) * splat(factor)
        for i in range(len(matrix)):
            at = i * padded + lane
            store(matrix, at, fma(splat(column[np.uintp(i)]), scaled, load(matrix, at)))


@leaf
def _place(i: int, j: int) -> int:
    """Where an element of sixteen symmetric matrices lies. Only the lower triangle is kept."""
    row, column = max(i, j), min(i, j)
    return (row * (row + 1) // 2 + column) * LANES


@leaf
def _sweep(matrices: Array, size: int, column: Array) -> None:
    """Turn positive definite matrices, one a lane, into minus their inverses, after adding a ridge.

    This is the sweep operator: Gauss-Jordan elimination in place, on each pivot in turn.
    """
    trace = splat(0.0)
    for i in range(size):
        trace = trace + load(matrices, _place(i, i))
    least = fma(trace, splat(_RIDGE / size), splat(1e-12))
    for i in range(size):
        store(matrices, _place(i, i), fma(load(matrices, _place(i, i)), splat(1 + _RIDGE), least))
    for pivot in range(size):
        for i in range(size):
            store(column, i * LANES, load(matrices, _place(i, pivot)))
        reciprocal = splat(1.0) / maximum(load(column, pivot * LANES), least)
        for i in range(size):
            factor, at = splat(0.0) - load(column, i * LANES) * reciprocal, _place(i, 0)
            for j in range(0, (i + 1) * LANES, LANES):
                store(matrices, at + j, fma(factor, load(column, j), load(matrices, at + j)))
        for i in range(size):
            store(matrices, _place(i, pivot), load(column, i * LANES) * reciprocal)
        store(matrices, _place(pivot, pivot), splat(0.0) - reciprocal)


@kernel
def _invert(triangles: Array, size: int, column: Array, turned: Array, out: Array) -> None:
    """From ``G`` [sixteen rows, element and row] to ``-G⁻¹`` [row, value, value]."""
    for block in range(len(triangles)):
        matrices = triangles[block]
        _sweep(matrices, size, column)
        for i in range(size):
            for first in range(0, size, LANES):
                for j in range(LANES):
                    inside = first + j < size
                    own = load(matrices, _place(i, first + j)) if inside else splat(0.0)
                    store(column, j * LANES, own)
                transpose(column, 0, LANES, turned, 0)
                for lane in range(min(LANES, len(out) - block * LANES)):
                    store(out[block * LANES + lane, i], first, load(turned, lane * LANES))


@kernel
def _best_rows(
    scatters: Array,
    linear: Array,
    iterations: int,
    transform: Array,
    inverse: Array,
    work: Array,
) -> None:
    """For a count of one. ``scatters`` are ``-G⁻¹``, and ``linear`` becomes ``-G⁻¹ k``.

    With the other rows fixed, the best row is ``G⁻¹ (step * c + k)``, where ``c`` has its cofactors
    (a column of the inverse, up to scale), and ``step`` is the positive root of a quadratic.
    """
    width, padded = linear.shape
    cofactor, solved, change, moved = work[0], work[1], work[2], work[3]
    for row in range(width):
        _combine(linear[row], scatters[row], solved)
        for lane in range(0, padded, LANES):
            store(linear[row], lane, load(solved, lane))
    for turn in range(iterations * width):
        row = turn % width
        for i in range(width):
            cofactor[i] = inverse[i, row]
        _combine(cofactor, scatters[row], solved)
        square, cross = max(-_dot(cofactor, solved), 1e-30), -_dot(cofactor, linear[row])
        step = (math.sqrt(cross**2 + 4 * square) - cross) / (2 * square)
        for lane in range(0, padded, LANES):
            best = splat(-step) * load(solved, lane) - load(linear[row], lane)
            store(change, lane, best - load(transform[row], lane))
            store(transform[row], lane, best)
        _combine(change, inverse, moved)  # Sherman and Morrison keep the inverse.
        _add_outer(inverse, cofactor, moved, -1 / (1 + moved[row]))


def best_rows(scatters: Array, linear: Array, count: float, *, iterations: int = 10) -> Array:
    """The transform [row, value], from ``G`` [row, value, value] and ``k`` [row, value].

    The work is in float32, as were the products that ``G`` was summed from.
    """
    width, size = linear.shape
    linear, transform = _padded(linear / count, LANES), _padded(np.eye(width, size), LANES)
    rows, padded = size + size % 2, linear.shape[1]
    lower = _padded(scatters.transpose(1, 2, 0)[_lower_triangle(size)], LANES)
    by_block = lower.reshape(len(lower), -1, LANES).transpose(1, 0, 2)
    triangles = aligned_zeros(lower.size).reshape(by_block.shape)
    np.multiply(by_block, np.float32(1 / count), out=triangles)
    matrices = aligned_zeros(width * rows * padded).reshape(width, rows, padded)
    column, turned = aligned_zeros(padded * LANES), aligned_zeros(LANES * LANES)
    _invert(triangles.reshape(len(triangles), -1), size, column, turned, matrices)
    inverse = aligned_zeros(rows * padded).reshape(rows, padded)
    inverse[:width, :width] = np.eye(width)
    work = aligned_zeros(4 * padded).reshape(4, padded)
    _best_rows(matrices, linear, iterations, transform, inverse, work)
    return transform[:, :size].astype(np.float64)


@cache
def _lower_triangle(size: int) -> tuple[Array, Array]:
    return np.tril_indices(size)
