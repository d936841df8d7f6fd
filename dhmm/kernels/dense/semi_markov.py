"""Forward-backward for a hidden semi-Markov chain, in logarithms.

``table[state, d - 1]`` is the weight of a stay of ``d`` frames. From ``lengths[state]`` frames on,
each further frame adds ``tail[state]``. The last stay is cut off by the end of the sequence, and
is weighed by ``survival`` instead. Arrays over time are [state, frame].
"""

from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf

_NEGLIGIBLE = -40.0


class Stays(NamedTuple):
    """Log-probabilities of a chain. Integers are int64 and the rest float64."""

    start: Array
    transitions: Array
    table: Array
    survival: Array
    lengths: Array
    tail: Array


@leaf
def _log_sum(values: Array, count: int) -> float:
    best, total = -np.inf, 0.0
    for i in range(count):
        best = max(best, values[i])
    if best == -np.inf:
        return best
    for i in range(count):
        if values[i] - best > _NEGLIGIBLE:
            total += np.exp(values[i] - best)
    return best + np.log(total)


@kernel
def forward(chain: Stays, scores: Array, begin: Array, end: Array, long: Array) -> None:
    """The frames before a stay that begins at each frame, and those up to one that ends there.

    ``long`` is like ``end`` for the stays in the tail, without their weight in the table.
    """
    n_states, n_frames = scores.shape
    terms = np.empty(max(n_states, chain.table.shape[1]))
    for t in range(n_frames):
        table = chain.survival if t == n_frames - 1 else chain.table
        for j in range(n_states):
            for i in range(n_states if t else 0):
                terms[i] = end[i, t - 1] + chain.transitions[i, j]
            begin[j, t] = _log_sum(terms, n_states) if t else chain.start[j]
            count, inside = min(chain.lengths[j], t + 1), 0.0
            for d in range(count):
                inside += scores[j, t - d]
                terms[d] = begin[j, t - d] + inside + table[j, d]
            long[j, t] = -np.inf
            if count == chain.lengths[j]:
                older = long[j, t - 1] + chain.tail[j] + scores[j, t] if t else -np.inf
                long[j, t] = np.logaddexp(begin[j, t + 1 - count] + inside, older)
                terms[count - 1] = long[j, t] + table[j, count - 1]
            end[j, t] = _log_sum(terms, count)


@kernel
def backward(
    chain: Stays,
    scores: Array,
    begin: Array,
    end: Array,
    long: Array,
    total: float,
    changes: Array,
    transitions: Array,
    durations: Array,
    excess: Array,
) -> None:
    """Add expected counts. ``durations`` is [whether cut off, state, frames - 1].

    ``changes`` is the rise of each state's posterior at each frame, and ``excess`` [state] counts
    the frames by which stays outlast ``lengths``.
    """
    n_states, n_frames = scores.shape
    terms = np.empty(max(n_states, chain.table.shape[1]))
    after, onward = np.zeros((n_states, n_frames)), np.empty(n_states)
    # The frames to come, given a stay in the tail: if it ends in time, and if it is cut off.
    rest = np.full((2, n_states, n_frames), -np.inf)
    for t in range(n_frames - 1, -1, -1):
        last = t == n_frames - 1
        for i in range(0 if last else n_states):
            for j in range(n_states):
                terms[j] = chain.transitions[i, j] + onward[j]
                transitions[i, j] += np.exp(end[i, t] + terms[j] - total)
            after[i, t] = _log_sum(terms, n_states)
            changes[i, t + 1] -= np.exp(end[i, t] + after[i, t] - total)
        for j in range(n_states):
            width = chain.lengths[j]
            if last:
                rest[1, j, t] = chain.survival[j, width - 1]
            else:
                step = chain.tail[j] + scores[j, t + 1]
                staying = step + rest[0, j, t + 1]
                rest[0, j, t] = np.logaddexp(chain.table[j, width - 1] + after[j, t], staying)
                rest[1, j, t] = step + rest[1, j, t + 1]
                excess[j] += np.exp(long[j, t] + np.logaddexp(staying, rest[1, j, t]) - total)
            count, inside, before = min(width, n_frames - t), 0.0, begin[j, t] - total
            for d in range(count):
                inside += scores[j, t + d]
                if d == width - 1:
                    for cut in range(2):
                        durations[cut, j, d] += np.exp(before + inside + rest[cut, j, t + d])
                    terms[d] = inside + np.logaddexp(rest[0, j, t + d], rest[1, j, t + d])
                    continue
                cut = 1 if t + d == n_frames - 1 else 0
                lasting = chain.survival[j, d] if cut else chain.table[j, d]
                terms[d] = inside + lasting + after[j, t + d]
                if before + terms[d] > _NEGLIGIBLE:
                    durations[cut, j, d] += np.exp(before + terms[d])
            onward[j] = _log_sum(terms, count)
            changes[j, t] += np.exp(before + onward[j])


@kernel
def filter_stays(
    chain: Stays, scores: Array, ages: Array, predicted: Array, filtered: Array
) -> float:
    """Fill the log-probabilities [frame, state] before and after each frame of ``scores``.

    ``ages[state, d - 1]`` is the log-probability that the first frame is the ``d``th of a stay,
    the last age standing for all those in the tail. It is left as that of the frame after the
    last. Gives the log-likelihood.
    """
    n_frames, n_states = scores.shape
    terms = np.empty(max(n_states, chain.table.shape[1]))
    ending, total = np.empty(n_states), 0.0
    for t in range(n_frames):
        for j in range(n_states):
            predicted[t, j] = _log_sum(ages[j], chain.lengths[j])
            filtered[t, j] = predicted[t, j] + scores[t, j]
        mass = _log_sum(filtered[t], n_states)
        if mass == -np.inf:
            return mass
        total += mass
        for j in range(n_states):
            filtered[t, j] -= mass
            oldest = chain.lengths[j] - 1
            lingering = ages[j, oldest] + scores[t, j] - mass + chain.tail[j]
            for d in range(oldest, -1, -1):
                reached = -np.inf  # The weight of this age, but for the stay's own survival.
                if chain.survival[j, d] > -np.inf:
                    reached = ages[j, d] + scores[t, j] - mass - chain.survival[j, d]
                terms[d] = reached + chain.table[j, d]
                if d < oldest:
                    ages[j, d + 1] = reached + chain.survival[j, d + 1]
            ending[j] = _log_sum(terms, oldest + 1)
            ages[j, 0] = -np.inf
            ages[j, oldest] = np.logaddexp(ages[j, oldest], lingering)
        for j in range(n_states):
            for i in range(n_states):
                terms[i] = ending[i] + chain.transitions[i, j]
            ages[j, 0] = np.logaddexp(ages[j, 0], _log_sum(terms, n_states))
    return total
