"""The statistics of mixtures: sums of the terms that they score, a tile at a time.

The posteriors on a tile are first collected by emission. Each emission that has any is mixed once,
which shares them among its components. The tile is also transposed, so that a frame's terms lie
across the lanes, and each frame with a share above the floor is added to its component's sums.
"""

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf
from dhmm.kernels.mixtures.linear_form import LinearForm
from dhmm.kernels.mixtures.scoring import (
    Tile,
    aligned_zeros,
    checked_inputs,
    fill_tile,
    mix,
    new_tile,
)
from dhmm.kernels.simd import lanes
from dhmm.kernels.simd.lanes import LANES, add_into, fma, load, splat, store

_BLOCK = LANES * LANES


@leaf
def _add_rows(shares: Array, at: int, bits: int, rows: Array, sums: Array, component: int) -> None:
    """Add the rows of terms that ``bits`` names, weighted by their shares, to one component.

    ``rows`` is [block of sixteen terms, frame, term].
    """
    padded = sums.shape[1]
    k = 0
    # Five vectors of terms at a time, if there are so many: 39 values make 79 terms.
    while k < padded:
        five = padded - k >= 5 * LANES
        a = b = c = d = e = splat(0.0)
        left = bits
        while left:
            lane = lanes.lowest_bit(left)
            left &= left - 1
            share, row = splat(shares[np.uintp(at + lane)]), (k + lane) * LANES
            a = fma(share, load(rows, row), a)
            if five:
                b = fma(share, load(rows, row + _BLOCK), b)
                c = fma(share, load(rows, row + 2 * _BLOCK), c)
                d = fma(share, load(rows, row + 3 * _BLOCK), d)
                e = fma(share, load(rows, row + 4 * _BLOCK), e)
        to = component * padded + k
        add_into(sums, to, a)
        if five:
            add_into(sums, to + LANES, b)
            add_into(sums, to + 2 * LANES, c)
            add_into(sums, to + 3 * LANES, d)
            add_into(sums, to + 4 * LANES, e)
        k += 5 * LANES if five else LANES


@leaf
def _note(tile: Tile, stamp: int, emission: int, lane: int, weight: float, present: Array) -> None:
    """Add a posterior to ``tile.scores``, where rows without this ``stamp`` are an older tile's.

    ``present`` lists the emissions that have a row, and ends with their number.
    """
    e = np.uintp(emission)
    if tile.scored_at[e] != stamp:
        tile.scored_at[e] = stamp
        store(tile.scores, emission * LANES, splat(0.0))
        present[np.uintp(present[-1])] = emission
        present[-1] += 1
    tile.scores[np.uintp(emission * LANES + lane)] += weight


@kernel
def _accumulate(
    form: LinearForm,
    inputs: Array,
    frame: Array,
    emission: Array,
    weight: Array,
    gathering: bool,
    floor: float,
    tile: Tile,
    present: Array,
    gathered: Array,
    rows: Array,
    sums: Array,
) -> None:
    """A tile has sixteen frames in a row or, if ``gathering``, those of sixteen posteriors."""
    padded, width = sums.shape[1], inputs.shape[1]
    posteriors, shares = tile.scores, tile.components
    entry = 0
    while entry < len(frame):
        stamp, first = entry, np.int64(frame[entry])
        present[-1] = 0
        if gathering:
            entry = min(stamp + LANES, len(frame))
            for lane in range(entry - stamp):
                i = np.uintp(stamp + lane)
                ahead = frame[np.uintp(min(stamp + lane + LANES, len(frame) - 1))] * width
                lanes.prefetch(inputs, ahead + width - 1)
                _note(tile, stamp, emission[i], lane, weight[i], present)
                for block in range(0, width, LANES):
                    column = min(block, width - LANES)
                    lanes.prefetch(inputs, ahead + block)
                    store(gathered, lane * width + column, load(inputs, frame[i] * width + column))
            fill_tile(form, gathered, np.int64(0), entry - stamp, tile.terms)
        else:
            while entry < len(frame) and frame[np.uintp(entry)] < first + LANES:
                i, entry = np.uintp(entry), entry + 1
                _note(tile, stamp, emission[i], frame[i] - first, weight[i], present)
            fill_tile(form, inputs, first, len(inputs), tile.terms)
        for block in range(0, padded, LANES):
            lanes.transpose(tile.terms, block * LANES, LANES, rows, block * LANES)
        for place in range(present[-1]):
            start = form.offsets[present[place]]
            count = form.offsets[present[place] + 1] - start
            scale = load(posteriors, present[place] * LANES)
            if count == 1:
                store(shares, 0, splat(1.0))
            else:
                mixed = mix(form.coefficients, start, count, form.partitioned, tile.terms, shares)
                scale = scale / mixed[0]
            for m in range(count):
                share = load(shares, m * LANES) * scale
                bits = lanes.bits_above(share, splat(floor))
                if bits == 0:
                    continue
                store(shares, m * LANES, share)
                _add_rows(shares, m * LANES, bits, rows, sums, start + m)


def accumulate(
    form: LinearForm,
    inputs: Array,
    frame: Array,
    emission: Array,
    weight: Array,
    *,
    floor: float = 1e-4,
) -> Array:
    """Weighted sums of terms, float64 [component, term], from posteriors sorted by frame.

    A component's posterior under ``floor`` is left out.
    """
    n_components, n_terms = form.coefficients.shape
    padded = -(-n_terms // LANES) * LANES
    sums = np.zeros((n_components, padded))
    # An emission is mixed on all sixteen frames of a tile, so it pays to gather its own few.
    sparse, mixed = len(frame) < 2 * len(inputs), n_components > 2 * form.n_emissions
    if gathering := sparse and mixed and len(form.centre) >= LANES:
        order = np.argsort(emission.astype(np.uint16), kind="stable")  # Few bits sort quickly.
        frame, emission, weight = (each.take(order) for each in (frame, emission, weight))
    _accumulate(
        form,
        checked_inputs(form, inputs),
        np.require(frame, np.int32, ("C", "W")),
        np.require(emission, np.int32, ("C", "W")),
        np.require(weight, np.float32, ("C", "W")),
        gathering,
        float(floor),
        new_tile(form),
        np.empty(form.n_emissions + 1, np.int64),
        np.empty((LANES, len(form.centre)), np.float32),
        aligned_zeros(LANES * padded),
        sums,
    )
    return sums[:, :n_terms]
