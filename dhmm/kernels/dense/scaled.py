"""Forward-backward over a dense transition matrix, with no logarithm in the loop.

A *block* is consecutive frames, cut by ``bounds`` into pieces of sequences. The forward pass leaves
each frame's *filtered* state probabilities, on a scale of its own. The backward pass turns those
into posteriors without looking at the emissions again.

A scaled pass that lets an unlikely state underflow is wrong if that state later proves to be the
right one. Here a possible state is held at ``FLOOR`` instead, and the backward pass adds up the
posterior that flowed through such values. That *doubt* bounds the error; where it is not
negligible, ``dense_exact`` does the work again.
"""

import math

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf
from dhmm.kernels.dense.exp import exp
from dhmm.kernels.dense.lanes import (
    WIDTH,
    aligned,
    fma,
    greatest,
    if_above,
    load,
    load_some,
    maximum,
    over,
    plus,
    splat,
    store,
    store_some,
    times,
    total,
)

# Products of these stay clear of the denormal numbers, which are slow.
FLOOR = 1e-150
TRANSITION_FLOOR = 1e-50
LOG_FLOOR = math.log(FLOOR)
NEGLIGIBLE = 1e-100
LEAST_PRIOR = 1e-250
_STRIP = 2 * WIDTH


def in_strips(matrix: Array) -> tuple[Array, Array]:
    """A matrix as strips of 16 columns, and the range of rows in which each strip is not zero."""
    n = len(matrix)
    padded = np.zeros((n + n % 2, n + -n % _STRIP))
    padded[:n, :n] = matrix
    strips = aligned(n, len(padded)).reshape(-1, len(padded), _STRIP)
    strips[:] = padded.reshape(len(padded), -1, _STRIP).transpose(1, 0, 2)
    used = np.asarray(strips.any(axis=2))
    rows = np.empty((len(strips), 2), np.int64)
    rows[:, 0], rows[:, 1] = used.argmax(axis=1) & ~1, len(padded) - used[:, ::-1].argmax(axis=1)
    return strips, rows


@leaf
def _multiply(vector: Array, strips: Array, rows: Array, out: Array) -> None:
    for strip in range(len(strips)):
        a = b = c = d = splat(0.0)
        row, stop = rows[np.uintp(strip), 0], rows[np.uintp(strip), 1]
        while row < stop:
            at = (strip * strips.shape[1] + row) * _STRIP
            first, second = splat(vector[np.uintp(row)]), splat(vector[np.uintp(row + 1)])
            a = fma(first, load(strips, at), a)
            b = fma(first, load(strips, at + WIDTH), b)
            c = fma(second, load(strips, at + 2 * WIDTH), c)
            d = fma(second, load(strips, at + 3 * WIDTH), d)
            row += 2
        store(out, strip * _STRIP, plus(a, c))
        store(out, strip * _STRIP + WIDTH, plus(b, d))


@kernel
def forward(
    scores: Array,
    bounds: Array,
    entering: Array,
    strips: Array,
    rows: Array,
    current: Array,
    predicted: Array,
    filtered: Array,
    priors: Array,
    log_likelihoods: Array,
) -> None:
    """Filter log-densities [frame, state]. Each piece begins with the distribution ``entering``.

    ``priors`` are ``filtered`` times the matrix. ``predicted`` is left with the distribution of the
    frame after the last.
    """
    n = scores.shape[1]
    zero, never = splat(0.0), splat(-np.inf)
    for piece in range(len(bounds) - 1):
        for k in range(n):
            predicted[k] = entering[k]
        logarithm, product, mass = 0.0, 1.0, 1.0
        for t in range(bounds[piece], bounds[piece + 1]):
            highest, masses = never, zero
            for k in range(0, n, WIDTH):
                highest = maximum(load_some(scores, t * n + k, n - k, never), highest)
            best, scale = greatest(highest), splat(1 / mass)
            for k in range(0, n, WIDTH):
                score, prior = load_some(scores, t * n + k, n - k, never), load(predicted, k)
                likelihood = exp(maximum(plus(score, splat(-best)), splat(LOG_FLOOR)))
                joint = maximum(times(times(prior, likelihood), scale), splat(FLOOR))
                joint = if_above(prior, zero, if_above(score, never, joint))
                store(current, k, joint)
                store_some(filtered, t * n + k, n - k, joint)
                masses = plus(masses, joint)
            _multiply(current, strips, rows, predicted)
            for k in range(0, n, WIDTH):
                store_some(priors, t * n + k, n - k, load(predicted, k))
            mass = total(masses)
            logarithm += best
            product *= mass
            if product < NEGLIGIBLE:
                logarithm += math.log(product)
                product, mass = 1.0, max(mass, FLOOR)
        log_likelihoods[piece] = logarithm + math.log(product)
        for k in range(n):
            predicted[k] /= mass


@kernel
def backward(
    filtered: Array,
    ratios: Array,
    bounds: Array,
    weights: Array,
    following: Array,
    continues: bool,
    strips: Array,
    rows: Array,
    current: Array,
    support: Array,
    posteriors: Array,
) -> float:
    """Fill ``posteriors``, and give the doubt. ``strips`` are those of the transposed matrix.

    The posteriors of a piece are multiplied by its weight.
    If the last piece ``continues``, ``following`` holds the posteriors of its next frame.
    ``ratios`` come as the forward pass's priors. Afterwards the expected transitions are the matrix
    multiplied, element by element, with ``filtered.T @ ratios``.
    """
    n = filtered.shape[1]
    zero = doubt = splat(0.0)
    for piece in range(len(bounds) - 1):
        last = bounds[piece + 1] - 1
        for t in range(last, bounds[piece] - 1, -1):
            if t == last and not continues:
                mass = 0.0
                for k in range(n):
                    mass += filtered[t, k]
                    ratios[t, k] = 0.0
                for k in range(0, n, WIDTH):
                    store(support, k, splat(weights[piece] / max(mass, FLOOR)))
            else:
                for k in range(0, n, WIDTH):
                    prior = maximum(load_some(ratios, t * n + k, n - k, zero), splat(LEAST_PRIOR))
                    ratio = times(load(following, k), over(splat(1.0), prior))
                    store(current, k, ratio)
                    store_some(ratios, t * n + k, n - k, ratio)
                _multiply(current, strips, rows, support)
            for k in range(0, n, WIDTH):
                joint = load_some(filtered, t * n + k, n - k, zero)
                posterior = times(joint, load(support, k))
                posterior = if_above(posterior, splat(NEGLIGIBLE), posterior)
                store(following, k, posterior)
                store_some(posteriors, t * n + k, n - k, posterior)
                doubt = plus(doubt, if_above(splat(2 * FLOOR), joint, posterior))
    return total(doubt)
