"""Linear transforms of frames that diagonal Gaussians find likeliest, a row at a time.

fMLLR and MLLT both maximise ``count * log|det A| + sum over rows w of (w·k - w G w / 2)``, where
``A`` is the square part of the transform (Gales, 1998).
"""

import math

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf
from dhmm.kernels.simd.lanes import LANES, add_into, fma, load, splat, store, total

_BLOCK = 128  # frames that stay in the processor's first cache
_RIDGE = 1e-5


@kernel
def _scatter(vectors: Array, weights: Array, sums: Array) -> None:
    """``sums`` is [value, value, weight], and is filled on and above the diagonal, six values at a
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


def weighted_scatters(vectors: Array, weights: Array) -> Array:
    """``sum(weights[t, d] * outer(vectors[t], vectors[t]))`` for each ``d``: [d, value, value]."""
    size, n_weights = vectors.shape[1], weights.shape[1]
    vectors, weights = _padded(vectors, 6), _padded(weights, LANES)
    sums = np.zeros((size, vectors.shape[1], weights.shape[1]))
    _scatter(vectors, weights, sums)
    rows, columns = np.indices((size, size))
    return sums[np.minimum(rows, columns), np.maximum(rows, columns), :n_weights].transpose(2, 0, 1)


def _padded(array: Array, multiple: int) -> Array:
    padded = np.zeros((len(array), array.shape[1] + -array.shape[1] % multiple), np.float32)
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
def _sweep(matrix: Array, size: int, least: float, row: Array) -> None:
    """Turn a positive definite matrix into minus its inverse, after adding a ridge.

    This is the sweep operator: Gauss-Jordan elimination in place, on each pivot in turn.
    """
    for i in range(size):
        matrix[i, i] += _RIDGE * matrix[i, i] + least
    for p in range(size):
        for lane in range(0, len(row), LANES):
            store(row, lane, load(matrix[p], lane))
        reciprocal = 1 / max(row[p], least)
        _add_outer(matrix, row, row, -reciprocal)
        for i in range(np.uintp(size)):
            matrix[p, i] = matrix[i, p] = row[i] * reciprocal
        matrix[p, p] = -reciprocal


@kernel
def _best_rows(
    scatters: Array,
    least: Array,
    linear: Array,
    size: int,
    iterations: int,
    transform: Array,
    inverse: Array,
    work: Array,
) -> None:
    """For a count of one. ``scatters`` become ``-G⁻¹``, and ``linear`` becomes ``-G⁻¹ k``.

    With the other rows fixed, the best row is ``G⁻¹ (step * c + k)``, where ``c`` has its cofactors
    (a column of the inverse, up to scale), and ``step`` is the positive root of a quadratic.
    """
    width, padded = linear.shape
    cofactor, solved, change, moved = work[0], work[1], work[2], work[3]
    for row in range(width):
        _sweep(scatters[row], size, least[row], change)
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
    matrices = np.zeros((width, rows, padded), np.float32)
    np.divide(scatters, count, out=matrices[:, :size, :size], casting="same_kind")
    least = np.trace(matrices, axis1=1, axis2=2) * np.float32(_RIDGE / size) + np.float32(1e-12)
    inverse = np.zeros((rows, padded), np.float32)
    inverse[:width, :width] = np.eye(width)
    work = np.zeros((4, padded), np.float32)
    _best_rows(matrices, least, linear, size, iterations, transform, inverse, work)
    return transform[:, :size].astype(np.float64)
