"""Passes over a dense transition matrix in the log domain, where nothing underflows.

Blocks and pieces are those of ``dense_scaled``. ``arriving`` is the logarithm of the transposed
matrix, and ``sources[state]`` is the range of the states from which a state can be reached.
Matrices and expected transitions have a first axis: one for all frames, or one after each frame.
"""

import math

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel


@kernel
def forward(
    scores: Array,
    bounds: Array,
    entering: Array,
    arriving: Array,
    sources: Array,
    filtered: Array,
    predicted: Array,
    log_likelihoods: Array,
) -> None:
    """Fill each frame's ``filtered`` log-probabilities, and those ``predicted`` for the next."""
    n = scores.shape[1]
    for piece in range(len(bounds) - 1):
        log_likelihoods[piece] = 0.0
        for t in range(bounds[piece], bounds[piece + 1]):
            step = min(t, len(arriving) - 1)
            best, mass = -np.inf, 0.0
            for j in range(n):
                prior = entering[j] if t == bounds[piece] else predicted[t - 1, j]
                filtered[t, j] = prior + scores[t, j]
                best = max(best, filtered[t, j])
            if best > -np.inf:
                for j in range(n):
                    filtered[t, j] -= best
                    mass += math.exp(filtered[t, j])
            log_mass = math.log(max(mass, 1.0))
            log_likelihoods[piece] += best + log_mass
            for j in range(n):
                filtered[t, j] -= log_mass
            for j in range(n):
                best, mass = -np.inf, 0.0
                for i in range(sources[j, 0], sources[j, 1]):
                    best = max(best, filtered[t, i] + arriving[step, j, i])
                for i in range(sources[j, 0], sources[j, 1]):
                    if filtered[t, i] + arriving[step, j, i] > best - 40:
                        mass += math.exp(filtered[t, i] + arriving[step, j, i] - best)
                predicted[t, j] = best + math.log(max(mass, 1.0))


@kernel
def backward(
    filtered: Array,
    bounds: Array,
    weights: Array,
    following: Array,
    continues: bool,
    arriving: Array,
    sources: Array,
    shares: Array,
    posteriors: Array,
    transitions: Array,
) -> None:
    """Add to ``posteriors`` and to the expected ``transitions``, which come as zeros.

    Both are multiplied by the piece's weight.
    """
    n = filtered.shape[1]
    for piece in range(len(bounds) - 1):
        last = bounds[piece + 1] - 1
        for t in range(last, bounds[piece] - 1, -1):
            step = min(t, len(arriving) - 1)
            for j in range(n):
                if t == last and not continues:
                    posteriors[t, j] = weights[piece] * math.exp(filtered[t, j])
                    continue
                posterior = following[j] if t == last else posteriors[t + 1, j]
                if posterior < 1e-100:
                    continue
                best, mass = -np.inf, 0.0
                for i in range(sources[j, 0], sources[j, 1]):
                    shares[i] = filtered[t, i] + arriving[step, j, i]
                    best = max(best, shares[i])
                for i in range(sources[j, 0], sources[j, 1]):
                    shares[i] = math.exp(shares[i] - best) if shares[i] > best - 230 else 0.0
                    mass += shares[i]
                for i in range(sources[j, 0], sources[j, 1]):
                    flow = shares[i] * (posterior / max(mass, 1.0))
                    posteriors[t, i] += flow
                    transitions[step, i, j] += flow


@kernel
def viterbi(
    scores: Array,
    bounds: Array,
    entering: Array,
    leaving: Array,
    targets: Array,
    current: Array,
    predicted: Array,
    origins: Array,
    pointers: Array,
    best_scores: Array,
    last_states: Array,
) -> None:
    """Fill ``pointers[t, j]`` with the best state at ``t`` from which to go on to ``j``.

    ``leaving`` is the logarithm of the matrix, and ``targets`` are the ranges of its rows.
    """
    n = scores.shape[1]
    for piece in range(len(bounds) - 1):
        for j in range(n):
            predicted[j] = entering[j]
        for t in range(bounds[piece], bounds[piece + 1]):
            step = min(t, len(leaving) - 1)
            for j in range(n):
                current[j] = predicted[j] + scores[t, j]
                predicted[j] = -np.inf
            for i in range(n):
                here = current[i]
                for j in range(np.uintp(targets[i, 0]), np.uintp(targets[i, 1])):
                    arrival = here + leaving[step, i, j]
                    better = arrival >= predicted[j]
                    predicted[j] = arrival if better else predicted[j]
                    origins[j] = i if better else origins[j]
            for j in range(n):
                pointers[t, j] = origins[j]
        state = 0
        for j in range(n):
            state = j if current[j] > current[state] else state
        best_scores[piece], last_states[piece] = current[state], state


@kernel
def trace_back(pointers: Array, bounds: Array, last_states: Array, path: Array) -> None:
    """Follow the pointers back from the last state of each sequence."""
    for sequence in range(len(bounds) - 1):
        state = path[bounds[sequence + 1] - 1] = last_states[sequence]
        for t in range(bounds[sequence + 1] - 2, bounds[sequence] - 1, -1):
            state = path[np.uintp(t)] = np.int64(pointers[np.uintp(t), np.uintp(state)])


@kernel
def walk(cumulative: Array, draws: Array, path: Array) -> None:
    """Go on from ``path[0]``, choosing by uniform ``draws`` in rows of cumulative probability."""
    for t in range(1, len(path)):
        state = 0
        while cumulative[min(t, len(cumulative)) - 1, path[t - 1], state] <= draws[t]:
            state += 1
        path[t] = state
