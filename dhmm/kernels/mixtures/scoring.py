"""Scoring mixtures, a tile of sixteen frames at a time.

The frames of a tile lie across the lanes of a vector, and components are broadcast against them.
The product with the coefficients and the log-sum over components are therefore fused, need no
sum across lanes, and work for any number of components.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf, subroutine
from dhmm.kernels.mixtures.linear_form import LinearForm
from dhmm.kernels.simd import lanes
from dhmm.kernels.simd.lanes import LANES, Lanes, fma, load, splat, store

_Four: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]


class Tile(NamedTuple):
    """Working memory for the frames at hand. Emissions are scored when first asked for."""

    terms: Array  #: [term, lane], with zeros up to a multiple of sixteen terms
    components: Array  #: [component of one emission, lane]
    scores: Array  #: [emission, lane]
    scored_at: Array  #: [emission]: the first frame of the tile that its scores belong to


def aligned_zeros(size: int) -> Array:
    """Zeros that begin on a cache line, so that no vector straddles two."""
    memory = np.zeros(size + LANES, np.float32)
    return memory[-memory.ctypes.data % 64 // 4 :][:size]


def new_tile(form: LinearForm) -> Tile:
    """A tile for this family."""
    return Tile(
        aligned_zeros(-(-form.coefficients.shape[1] // LANES) * LANES * LANES),
        aligned_zeros(int(np.diff(form.offsets).max()) * LANES),
        aligned_zeros(form.n_emissions * LANES),
        np.full(form.n_emissions, -1, np.int64),
    )


@subroutine
def fill_tile(form: LinearForm, inputs: Array, first: int, stop: int, terms: Array) -> None:
    """Lay out the terms of the frames from ``first``; lanes past ``stop`` repeat the last."""
    width = inputs.shape[1]
    if width >= LANES and first + LANES <= stop:
        for block in range(0, width, LANES):
            column = min(block, width - LANES)  # The last block overlaps the one before.
            lanes.transpose(inputs, first * width + column, width, terms, column * LANES)
    else:
        for lane in range(LANES):
            frame = np.uintp(min(first + lane, stop - 1))
            for d in range(width):
                terms[np.uintp(d * LANES + lane)] = inputs[frame, np.uintp(d)]
    for d in range(width):
        lanes.prefetch(inputs, (first + LANES) * width + d * LANES)
        z = (load(terms, d * LANES) - splat(form.centre[d])) * splat(form.scale[d])
        store(terms, d * LANES, z)
        if form.squares:
            store(terms, (width + d) * LANES, z * z)
    store(terms, (form.coefficients.shape[1] - 1) * LANES, splat(1.0))


@leaf
def _four_sums(coefficients: Array, g: int, k: int, terms: Array, sums: _Four) -> _Four:
    """Add term ``k`` to the sums of the four components from ``g``."""
    x = load(terms, k * LANES)
    return (
        fma(splat(coefficients[g, k]), x, sums[0]),
        fma(splat(coefficients[g + np.uintp(1), k]), x, sums[1]),
        fma(splat(coefficients[g + np.uintp(2), k]), x, sums[2]),
        fma(splat(coefficients[g + np.uintp(3), k]), x, sums[3]),
    )


@leaf
def _multiply(coefficients: Array, first: int, count: int, terms: Array, out: Array) -> None:
    """The matrix product of ``count`` components and a tile, into ``out`` [component, lane].

    Four sums are always under way, since each addition must wait for the last one to its sum:
    those of four components, then two each of the next two, then four of the last one. Where a
    sum is only one register, four components sum their odd and even terms apart.
    """
    n_terms = np.uintp(coefficients.shape[1])
    one, two, three = np.uintp(1), np.uintp(2), np.uintp(3)
    for i in range(0, count - 3, 4):
        g, zero = np.uintp(first + i), splat(0.0)
        even = odd = zero, zero, zero, zero
        paired = n_terms & ~one if lanes.WIDE else np.uintp(0)
        for k in range(np.uintp(0), paired, two):
            even = _four_sums(coefficients, g, k, terms, even)
            odd = _four_sums(coefficients, g, k + one, terms, odd)
        for k in range(paired, n_terms):
            even = _four_sums(coefficients, g, k, terms, even)
        store(out, i * LANES, even[0] + odd[0])
        store(out, (i + 1) * LANES, even[1] + odd[1])
        store(out, (i + 2) * LANES, even[2] + odd[2])
        store(out, (i + 3) * LANES, even[3] + odd[3])
    if count & 2:
        i = count & ~3
        g = np.uintp(first + i)
        a = b = c = d = splat(0.0)
        for k in range(np.uintp(0), n_terms - one, two):
            x, y = load(terms, k * LANES), load(terms, (k + one) * LANES)
            a = fma(splat(coefficients[g, k]), x, a)
            b = fma(splat(coefficients[g + one, k]), x, b)
            c = fma(splat(coefficients[g, k + one]), y, c)
            d = fma(splat(coefficients[g + one, k + one]), y, d)
        if n_terms & one:
            x = load(terms, (n_terms - one) * LANES)
            a = fma(splat(coefficients[g, n_terms - one]), x, a)
            b = fma(splat(coefficients[g + one, n_terms - one]), x, b)
        store(out, i * LANES, a + c)
        store(out, (i + 1) * LANES, b + d)
    if count & 1:
        i = count - 1
        g = np.uintp(first + i)
        a = b = c = d = splat(0.0)
        for k in range(np.uintp(0), n_terms - n_terms % np.uintp(4), np.uintp(4)):
            a = fma(splat(coefficients[g, k]), load(terms, k * LANES), a)
            b = fma(splat(coefficients[g, k + one]), load(terms, (k + one) * LANES), b)
            c = fma(splat(coefficients[g, k + two]), load(terms, (k + two) * LANES), c)
            d = fma(splat(coefficients[g, k + three]), load(terms, (k + three) * LANES), d)
        for k in range(n_terms - n_terms % np.uintp(4), n_terms):
            a = fma(splat(coefficients[g, k]), load(terms, k * LANES), a)
        store(out, i * LANES, (a + b) + (c + d))


@subroutine
def mix(
    coefficients: Array, first: int, count: int, partitioned: bool, terms: Array, shares: Array
) -> tuple[Lanes, Lanes]:
    """One emission on a tile. Gives the sum of its ``shares``, and the best component's score.

    A component's share [component, lane] is its density over that of the best.
    """
    _multiply(coefficients, first, count, terms, shares)
    best = load(shares, 0)
    for i in range(1, count):
        best = lanes.maximum(best, load(shares, i * LANES))
    total = splat(0.0)
    for i in range(count):
        score = load(shares, i * LANES)
        share = lanes.at_least(score, best) if partitioned else lanes.exp(score - best)
        store(shares, i * LANES, share)
        total = total + share
    return total, best


@leaf
def density_of(form: LinearForm, tile: Tile, emission: int) -> tuple[Lanes, Lanes]:
    """An emission's densities on the tile are the first of these times ``exp`` of the second."""
    first = form.offsets[emission]
    count = form.offsets[emission + 1] - first
    total, best = mix(
        form.coefficients, first, count, form.partitioned, tile.terms, tile.components
    )
    return splat(1.0) if form.partitioned else total, best


@kernel
def _score_all(form: LinearForm, inputs: Array, tile: Tile, out: Array) -> None:
    for first in range(0, len(inputs), LANES):
        fill_tile(form, inputs, first, len(inputs), tile.terms)
        for emission in range(out.shape[1]):
            total, best = density_of(form, tile, emission)
            store(tile.scores, emission * LANES, best + lanes.log(total))
        for lane in range(min(LANES, len(inputs) - first)):
            for emission in range(out.shape[1]):
                out[first + lane, emission] = tile.scores[emission * LANES + lane]


def score_all(form: LinearForm, inputs: Array) -> Array:
    """The log-density of every frame under every emission, float32 [frame, emission]."""
    out = np.empty((len(inputs), form.n_emissions), np.float32)
    _score_all(form, checked_inputs(form, inputs), new_tile(form), out)
    return out


def checked_inputs(form: LinearForm, inputs: Array) -> Array:
    """Inputs of the one type that kernels are compiled for, and of the width that they assume."""
    if inputs.ndim != 2 or inputs.shape[1] != len(form.centre):
        raise ValueError(f"the emissions take {len(form.centre)} values, not {inputs.shape[1:]}")
    return np.require(inputs, np.float32, ("C", "W"))
