"""Eight rival starts of one small model, raced side by side: each lane of a vector is one rival.

On a few hundred frames a pass of the estimators' EM is nearly all overhead, and trying starts takes
dozens. This race only chooses where that EM begins, so it is plain: a slight prior and no doubt.

A frame is its terms: ``[z, z[i] * z[j] for i, j in pairs, 1]`` for Gaussians, or with no pairs
``[counts, 1]`` for Poisson rates, which serve for symbols too. Every other array ends in an axis of
rivals.
"""

import math
from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf, subroutine
from dhmm.kernels.dense.exp import exp, log
from dhmm.kernels.dense.lanes import (
    WIDTH,
    fma,
    load,
    maximum,
    minus,
    over,
    plus,
    splat,
    store,
    times,
)

RIVALS = WIDTH
_PRIOR = 0.01  # Imagined frames of unit variance in each state, and imagined counts of everything.
_COLLAPSED = 1e-8  # A variance below this share of the data's has closed in on repeated values.
_LOG_FLOOR = -100.0


class Counts(NamedTuple):
    """Expected counts, or the parameters that are made of them."""

    start: Array  #: [state, rival]
    transitions: Array  #: [from, to, rival]
    emissions: Array  #: [state, term, rival]: sums of terms, or their coefficients


@subroutine
def _gaussian(sums: Array, pairs: Array, matrix: Array, out: Array) -> bool:
    """Coefficients from one state's sums. Gives whether it has collapsed."""
    width, count = len(matrix), sums[len(sums) - 1] + _PRIOR
    for i in range(width):
        for j in range(width):
            matrix[i, j] = _PRIOR / count if i == j else 0.0
    for k in range(len(pairs)):
        i, j = pairs[k, 0], pairs[k, 1]
        matrix[i, j] += (sums[width + k] - sums[i] * sums[j] / count) / count
        matrix[j, i] = matrix[i, j]
    constant, collapsed = 0.0, False
    for k in range(width):  # Gauss-Jordan in place. The pivots are conditional variances.
        pivot, matrix[k, k] = matrix[k, k], 1.0
        prior_part = (_PRIOR + _PRIOR * sums[k] ** 2 / count**2) / count
        collapsed |= pivot < prior_part * 1.01 + _COLLAPSED
        constant -= 0.5 * math.log(pivot)
        for j in range(width):
            matrix[k, j] /= pivot
        for i in range(width):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(width):
                    matrix[i, j] -= factor * matrix[k, j]
    for i in range(width):
        out[i] = 0.0
        for j in range(width):
            out[i] += matrix[i, j] * sums[j] / count
        constant -= 0.5 * out[i] * sums[i] / count
    for k in range(len(pairs)):
        i, j = pairs[k, 0], pairs[k, 1]
        out[width + k] = -matrix[i, j] * (0.5 if i == j else 1.0)
    out[len(out) - 1] = constant
    return collapsed


@subroutine
def _rates(sums: Array, out: Array) -> None:
    last = len(sums) - 1
    out[last] = 0.0
    for k in range(last):
        rate = (sums[k] + _PRIOR / last) / (sums[last] + _PRIOR)
        out[k] = math.log(rate)
        out[last] -= rate


@subroutine
def _shares(counts: Array, old: Array) -> None:
    """Replace probabilities. A zero stays a zero, and no other becomes one."""
    total = 0.0
    for k in range(len(old)):
        old[k] = counts[k] + _PRIOR if old[k] > 0 else 0.0
        total += old[k]
    for k in range(len(old)):
        old[k] /= total


@leaf
def _clear(values: Array) -> None:
    for at in range(0, values.size, WIDTH):
        store(values, at, splat(0.0))


@subroutine
def _forward(
    terms: Array, first: int, stop: int, model: Counts, weights: Array, filtered: Array, out: Array
) -> None:
    """``weights`` are each frame's likelihoods over its mass. ``out`` gains the log-likelihood."""
    n, size, total = len(model.start), terms.shape[1], splat(0.0)
    for t in range(first, stop):
        best, mass, row = splat(-np.inf), splat(1e-250), t * n * WIDTH
        for j in range(n):
            score = splat(0.0)
            for k in range(size):
                coefficient = load(model.emissions, (j * size + k) * WIDTH)
                score = fma(terms[np.uintp(t), np.uintp(k)], coefficient, score)
            store(weights, row + j * WIDTH, score)
            best = maximum(best, score)
        for j in range(n):
            prior = load(model.start, j * WIDTH) if t == first else splat(0.0)
            for i in range(0 if t == first else n):
                step = load(model.transitions, (i * n + j) * WIDTH)
                prior = fma(load(filtered, row + (i - n) * WIDTH), step, prior)
            likelihood = exp(maximum(minus(load(weights, row + j * WIDTH), best), _LOG_FLOOR))
            store(weights, row + j * WIDTH, likelihood)
            store(filtered, row + j * WIDTH, times(prior, likelihood))
            mass = fma(prior, likelihood, mass)
        scale, total = over(1.0, mass), plus(total, plus(best, log(mass)))
        for at in range(row, row + n * WIDTH, WIDTH):
            store(weights, at, times(load(weights, at), scale))
            store(filtered, at, times(load(filtered, at), scale))
    store(out, 0, plus(load(out, 0), total))


@subroutine
def _backward(
    terms: Array, first: int, stop: int, model: Counts, weights: Array, filtered: Array, out: Counts
) -> None:
    """Turn ``filtered`` into posteriors, and add the counts."""
    n, size = len(model.start), terms.shape[1]
    for t in range(stop - 1, first - 1, -1):
        row, is_last = t * n * WIDTH, t == stop - 1
        for i in range(n):
            at, later = row + i * WIDTH, splat(1.0 if is_last else 0.0)
            here = load(filtered, at)
            for j in range(0 if is_last else n):
                arc = (i * n + j) * WIDTH
                onward = times(load(model.transitions, arc), load(weights, row + (n + j) * WIDTH))
                later = plus(later, onward)
                store(out.transitions, arc, fma(here, onward, load(out.transitions, arc)))
            posterior = times(here, later)
            store(weights, at, times(load(weights, at), later))
            store(filtered, at, posterior)
            for k in range(size):
                place, term = (i * size + k) * WIDTH, terms[np.uintp(t), np.uintp(k)]
                store(out.emissions, place, fma(term, posterior, load(out.emissions, place)))
            if t == first:
                store(out.start, i * WIDTH, plus(load(out.start, i * WIDTH), posterior))


@kernel
def race(
    terms: Array,
    offsets: Array,
    pairs: Array,
    model: Counts,
    counts: Counts,
    passes: int,
    tolerance: float,
    matrix: Array,
    weights: Array,
    posteriors: Array,
    scores: Array,
    collapsed: Array,
) -> None:
    """EM from the emissions' ``counts`` and the ``model``'s chain, until no rival gains.

    It leaves the last pass's counts, ``posteriors`` [frame, state, rival] and log-likelihoods, but
    for a constant, in ``scores[0]``. The first state stays as it is given.
    """
    for done in range(passes):
        for rival in range(RIVALS):
            collapsed[rival] = False
            scores[1, rival], scores[0, rival] = scores[0, rival], 0.0
            for state in range(len(model.start)):
                sums, out = counts.emissions[state, :, rival], model.emissions[state, :, rival]
                if len(pairs):
                    collapsed[rival] |= _gaussian(sums, pairs, matrix, out)
                else:
                    _rates(sums, out)
                if done:
                    _shares(counts.transitions[state, :, rival], model.transitions[state, :, rival])
        _clear(counts.start)
        _clear(counts.transitions)
        _clear(counts.emissions)
        for sequence in range(len(offsets) - 1):
            first, stop = offsets[sequence], offsets[sequence + 1]
            _forward(terms, first, stop, model, weights, posteriors, scores)
            _backward(terms, first, stop, model, weights, posteriors, counts)
        gaining = done == 0
        for rival in range(RIVALS):
            gaining |= scores[0, rival] - scores[1, rival] > tolerance
        if not gaining:
            return
