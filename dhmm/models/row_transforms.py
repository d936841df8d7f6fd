"""Linear transforms of frames that diagonal Gaussians find likeliest, a row at a time.

fMLLR and MLLT both maximise ``count * log|det A| + sum over rows w of (w·k - w G w / 2)``, where
``A`` is the square part of the transform (Gales, 1998).
"""

import numpy as np

from dhmm.arrays import Array

_BLOCK = 256  # frames whose products stay in the processor's cache


def weighted_scatters(vectors: Array, weights: Array) -> Array:
    """``sum(weights[t, d] * outer(vectors[t], vectors[t]))`` for each ``d``: [d, value, value]."""
    size = vectors.shape[1]
    rows, columns = np.triu_indices(size)
    first = np.searchsorted(rows, np.arange(size + 1)).tolist()
    packed = np.zeros((len(rows), weights.shape[1]))
    products = np.empty((len(rows), _BLOCK), vectors.dtype)
    for start in range(0, len(vectors), _BLOCK):
        block = np.ascontiguousarray(vectors[start : start + _BLOCK].T)
        out = products[:, : block.shape[1]]
        for i in range(size):
            np.multiply(block[i], block[i:], out=out[first[i] : first[i + 1]])
        packed += out @ weights[start : start + _BLOCK]
    scatters = np.empty((weights.shape[1], size, size))
    scatters[:, rows, columns] = scatters[:, columns, rows] = packed.T
    return scatters


def best_rows(scatters: Array, linear: Array, counts: Array, *, iterations: int = 10) -> Array:
    """Transforms [n, row, value], from ``G`` [n, row, value, value] and ``k`` [n, row, value]."""
    n, width, size = linear.shape
    ridge = 1e-7 * np.trace(scatters, axis1=2, axis2=3)[..., None, None] / size * np.eye(size)
    inverses = np.linalg.inv(scatters + ridge)
    unforced = (inverses @ linear[..., None])[..., 0]
    transforms = np.tile(np.eye(width, size), (n, 1, 1))
    for _ in range(iterations):
        cofactors = np.linalg.inv(transforms[:, :, :width]).transpose(0, 2, 1).copy()
        for row in range(width):
            cofactor = cofactors[:, row]
            direction = (inverses[:, row, :, :width] @ cofactor[..., None])[..., 0]
            square = np.vecdot(direction[:, :width], cofactor)
            cross = np.vecdot(direction, linear[:, row])
            step = (np.sqrt(cross**2 + 4 * square * counts) - cross) / (2 * square)
            new = step[:, None] * direction + unforced[:, row]
            moved = cofactors @ (new - transforms[:, row])[:, :width, None]
            cofactors -= moved * (cofactor / (1 + moved[:, row]))[:, None]
            transforms[:, row] = new
    return transforms
