"""Linear transforms of frames that diagonal Gaussians find likeliest, a row at a time.

fMLLR and MLLT both maximise ``count * log|det A| + sum over rows w of (w·k - w G w / 2)``, where
``A`` is the square part of the transform (Gales, 1998).
"""

import math

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf
from dhmm.kernels.lanes import LANES, add_into, fma, load, splat

_BLOCK = 128  # frames that stay in the processor's first cache
_RIDGE = 1e-7


@kernel
def _scatter(vectors: Array, weights: Array, sums: Array) -> None:
    """``sums`` is [value, value, weight], and is filled in blocks of 2 × 4 on and above the
    diagonal. The arrays are padded to whole blocks and vectors."""
    size, n_weights = vectors.shape[1], weights.shape[1]
    one, two, three = np.uintp(1), np.uintp(2), np.uintp(3)
    for first in range(0, len(vectors), _BLOCK):
        frames = range(np.uintp(first), np.uintp(min(first + _BLOCK, len(vectors))))
        for lane in range(0, n_weights, LANES):
            for row in range(0, size, 2):
                for column in range(row - row % 4, size, 4):
                    i, j = np.uintp(row), np.uintp(column)
                    a = b = c = d = e = f = g = h = splat(0.0)
                    for t in frames:
                        weight = load(weights, np.intp(t) * n_weights + lane)
                        u, v = splat(vectors[t, i]) * weight, splat(vectors[t, i + one]) * weight
                        x, y = splat(vectors[t, j]), splat(vectors[t, j + one])
                        a, b, e, f = fma(u, x, a), fma(u, y, b), fma(v, x, e), fma(v, y, f)
                        x, y = splat(vectors[t, j + two]), splat(vectors[t, j + three])
                        c, d, g, h = fma(u, x, c), fma(u, y, d), fma(v, x, g), fma(v, y, h)
                    at = (row * size + column) * n_weights + lane
                    for upper, lower in ((a, e), (b, f), (c, g), (d, h)):
                        add_into(sums, at, upper)
                        add_into(sums, at + size * n_weights, lower)
                        at += n_weights


def weighted_scatters(vectors: Array, weights: Array) -> Array:
    """``sum(weights[t, d] * outer(vectors[t], vectors[t]))`` for each ``d``: [d, value, value]."""
    size, n_weights = vectors.shape[1], weights.shape[1]
    vectors, weights = _padded(vectors, 4), _padded(weights, LANES)
    sums = np.zeros((vectors.shape[1], vectors.shape[1], weights.shape[1]))
    _scatter(vectors, weights, sums)
    rows, columns = np.indices((size, size))
    whole = sums[np.minimum(rows, columns), np.maximum(rows, columns), :n_weights]
    return np.ascontiguousarray(whole.transpose(2, 0, 1))


def _padded(array: Array, multiple: int) -> Array:
    padded = np.zeros((len(array), array.shape[1] + -array.shape[1] % multiple), np.float32)
    padded[:, : array.shape[1]] = array
    return padded


@leaf
def _dot(a: Array, b: Array, n: int) -> float:
    total = 0.0
    for i in range(np.uintp(n)):
        total += a[i] * b[i]
    return total


@leaf
def _factor(matrix: Array) -> None:
    """Cholesky's factor in place: below the diagonal, and transposed above it."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            left = matrix[i, j] - _dot(matrix[i], matrix[j], j)
            root = math.sqrt(max(left, 1e-30)) if i == j else left / matrix[j, j]
            matrix[i, j] = matrix[j, i] = root


@kernel
def _best_rows(
    scatters: Array,
    linear: Array,
    count: float,
    iterations: int,
    transform: Array,
    cofactors: Array,
    work: Array,
) -> None:
    """``scatters`` become their factors ``L``, and ``linear`` becomes ``L⁻¹ k``."""
    width, size = linear.shape
    cofactor, whitened, change = work[0], work[1], work[2]
    for row in range(width):
        factor = scatters[row]
        _factor(factor)
        for i in range(size):
            linear[row, i] = (linear[row, i] - _dot(factor[i], linear[row], i)) / factor[i, i]
    for turn in range(iterations * width):
        row = turn % width
        factor = scatters[row]
        for i in range(size):
            cofactor[i] = cofactors[row, i] if i < width else 0.0
            whitened[i] = (cofactor[i] - _dot(factor[i], whitened, i)) / factor[i, i]
        square, cross = _dot(whitened, whitened, size), _dot(whitened, linear[row], size)
        step = (math.sqrt(cross**2 + 4 * square * count) - cross) / (2 * square)
        for i in range(size - 1, -1, -1):
            later = _dot(factor[i, i + 1 :], whitened[i + 1 :], size - 1 - i)
            whitened[i] = (step * whitened[i] + linear[row, i] - later) / factor[i, i]
            change[i], transform[row, i] = whitened[i] - transform[row, i], whitened[i]
        divisor = 1 + _dot(cofactor, change, width)  # Sherman and Morrison keep the inverse.
        for other in range(width):
            moved = _dot(cofactors[other], change, width) / divisor
            for i in range(np.uintp(width)):
                cofactors[other, i] -= moved * cofactor[i]


def best_rows(scatters: Array, linear: Array, count: float, *, iterations: int = 10) -> Array:
    """The transform [row, value], from ``G`` [row, value, value] and ``k`` [row, value]."""
    width, size = linear.shape
    ridge = _RIDGE * np.trace(scatters, axis1=1, axis2=2)[:, None, None] / size * np.eye(size)
    transform = np.eye(width, size)
    _best_rows(
        np.ascontiguousarray(scatters + ridge, np.float64),
        np.array(linear, np.float64, order="C"),
        float(count),
        iterations,
        transform,
        np.eye(width),
        np.empty((3, size)),
    )
    return transform
