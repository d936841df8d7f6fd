"""Mixing the components of emissions, in float64. Here the lanes are eight frames.

``shares`` are the posteriors of components within their emission, as [frame // 8, component, 8].
"""

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf
from dhmm.kernels.dense.exp import exp, log
from dhmm.kernels.dense.lanes import (
    WIDTH,
    if_above,
    load,
    load_column,
    maximum,
    minus,
    over,
    plus,
    splat,
    store,
    store_column,
    times,
)

_LOG_LEAST_SHARE = -230.0


def new_shares(n_frames: int, n_components: int) -> Array:
    """Room for the shares of so many frames."""
    return np.empty((-(-n_frames // WIDTH), n_components, WIDTH))


@leaf
def mix_lanes(
    lanes: Array, at: int, offsets: Array, nearest: bool, t: int, shares: Array, out: Array
) -> None:
    """From the components' scores at ``lanes[at:]``, eight rows of ``shares`` and ``out``.

    The lanes are overwritten. If ``nearest``, only an emission's best component counts. Each step
    is a loop of its own, so that the processor can overlap the turns.
    """
    n_emissions, place = out.shape[1], t * shares.shape[1]
    if shares.size:
        for e in range(n_emissions):
            c, stop = offsets[np.uintp(e)], offsets[np.uintp(e + 1)]
            highest, k = splat(-np.inf), c
            while k < stop:
                highest = maximum(load(lanes, at + k * WIDTH), highest)
                k += 1
            while c < stop:
                store(shares, place + c * WIDTH, minus(load(lanes, at + c * WIDTH), highest))
                c += 1
            store(lanes, at + e * WIDTH, highest)
        for c in range(shares.shape[1]):
            below = maximum(load(shares, place + c * WIDTH), splat(_LOG_LEAST_SHARE))
            share = if_above(below, splat(-1e-300), splat(1.0)) if nearest else exp(below)
            store(shares, place + c * WIDTH, share)
        for e in range(n_emissions):
            c, stop = offsets[np.uintp(e)], offsets[np.uintp(e + 1)]
            total, k = splat(0.0), c
            while k < stop:
                total = plus(total, load(shares, place + k * WIDTH))
                k += 1
            scale = over(splat(1.0), total)
            while c < stop:
                store(shares, place + c * WIDTH, times(load(shares, place + c * WIDTH), scale))
                c += 1
            if not nearest:
                store(lanes, at + e * WIDTH, plus(load(lanes, at + e * WIDTH), log(total)))
    for e in range(n_emissions):
        store_column(out, t, e, load(lanes, at + e * WIDTH))


@kernel
def mix(
    scores: Array, offsets: Array, nearest: bool, lanes: Array, shares: Array, out: Array
) -> None:
    """From ``scores`` [frame, component], fill ``shares`` and ``out`` [frame, emission]."""
    n, width = scores.shape
    for t in range(0, n, WIDTH):
        for c in range(width):
            store(lanes, c * WIDTH, load_column(scores, t, c))
        mix_lanes(lanes, 0, offsets, nearest, t, shares, out)


@kernel
def divide_among(posteriors: Array, owners: Array, shares: Array, out: Array) -> None:
    """From the ``posteriors`` [frame, emission], those of the components [frame, component]."""
    for t in range(len(out)):
        for c in range(len(owners)):
            out[t, c] = shares[t // WIDTH, c, t % WIDTH] * posteriors[t, np.uintp(owners[c])]
