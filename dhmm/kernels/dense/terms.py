"""The terms of Gaussian frames, in float64."""

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel


@kernel
def diagonal_terms(frames: Array, centre: Array, scale: Array, terms: Array) -> None:
    """Fill ``terms`` with ``[z, z², 1]``, where ``z = (frame - centre) * scale``."""
    width = len(centre)
    for t in range(len(frames)):
        for d in range(width):
            z = (frames[t, d] - centre[d]) * scale[d]
            terms[t, d] = z
            terms[t, width + d] = z * z
        terms[t, 2 * width] = 1.0


@kernel
def full_terms(frames: Array, centre: Array, scale: Array, terms: Array) -> None:
    """Fill ``terms`` with ``z``, the upper triangle of its outer product row by row, and 1."""
    width = len(centre)
    for t in range(len(frames)):
        row = terms[t]
        for d in range(width):
            row[d] = (frames[t, d] - centre[d]) * scale[d]
        at = width
        for d in range(width):
            z, source, target = row[d], row[d:width], row[at:]
            for e in range(width - d):
                target[e] = z * source[e]
            at += width - d
        row[at] = 1.0
