"""The M-step of a chain that starts from its stationary distribution."""

import numpy as np

from dhmm.arrays import Array
from dhmm.estimators.chain import stationary_distribution
from dhmm.estimators.parameters import reestimated

_ROUNDS, _SETTLED = 100, 1e-10


def stationary_start(transitions: Array) -> Array:
    """The long run from an even start, which decides only if the chain has several."""
    return stationary_distribution(np.ones(len(transitions)), transitions)


def with_stationary_start(old: Array, counts: Array, starts: Array, floor: float) -> Array:
    """The transitions that make both their ``counts`` and the first states ``starts`` likeliest.

    The first states pull on each transition by the gradient of their log-probability. That pull is
    added to the counts until they stand still. A row's least pull is taken off, which moves no
    fixed point and keeps the counts positive.
    """
    n, transitions = len(old), reestimated(old, counts + old, floor)
    for _ in range(_ROUNDS):
        shares = stationary_start(transitions)
        fundamental = np.linalg.pinv(np.eye(n) - transitions + shares)
        pull = np.outer(shares, fundamental @ (starts / np.maximum(shares, 1e-100)))
        pull -= pull.min(axis=1, keepdims=True)
        before, transitions = transitions, reestimated(old, counts + transitions * pull, floor)
        if np.abs(transitions - before).max() < _SETTLED:
            break
    return transitions
