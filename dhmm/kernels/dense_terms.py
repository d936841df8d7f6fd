"""The terms of Gaussian frames, and the mixing of components, in float64."""

import numpy as np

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


@kernel
def subtract_best(scores: Array, offsets: Array, below: Array, best: Array) -> None:
    """Find each emission's ``best`` component, and how far each is ``below`` it, down to -230."""
    for t in range(len(scores)):
        for e in range(len(offsets) - 1):
            first, stop = np.uintp(offsets[e]), np.uintp(offsets[e + 1])
            highest, c = -np.inf, first
            while c < stop:
                highest = scores[t, c] if scores[t, c] > highest else highest
                c += np.uintp(1)
            best[t, e] = highest
            for c in range(first, stop):
                difference = scores[t, c] - highest
                below[t, c] = difference if difference > -230.0 else -230.0


@kernel
def scale_by_owner(shares: Array, factors: Array, owners: Array, out: Array) -> None:
    """Multiply each component's share by the factor [frame, emission] of its emission."""
    for t in range(len(shares)):
        for c in range(len(owners)):
            out[t, c] = shares[t, c] * factors[t, np.uintp(owners[c])]
