"""The terms of Gaussian frames, and the scores of symbols, in float64."""

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel
from dhmm.kernels.dense.lanes import load_some, store_some, zeros_for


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
def look_up(table: Array, symbols: Array, scores: Array) -> bool:
    """Fill ``scores`` with each symbol's row of the table. Gives whether they all have one."""
    n, four = table.shape[1], zeros_for((0, 0, 0, 0))
    for t in range(len(symbols)):
        symbol = symbols[np.uintp(t)]
        if np.uintp(symbol) >= np.uintp(len(table)):
            return False
        if n <= 4:  # A loop would cost more than so short a row.
            store_some(scores, t * n, n, load_some(table, symbol * n, n, four))
            continue
        for state in range(n):
            scores[t, state] = table[symbol, state]
    return True
