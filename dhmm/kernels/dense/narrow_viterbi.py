"""Viterbi for at most 16 states, in the lanes and with the padded matrix of ``narrow``.

Only the best scores are in the chain from frame to frame. Where each came from is found beside
that chain, so the processor overlaps it with the next frame.
"""

from typing import Any

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf
from dhmm.kernels.dense.lanes import (
    either,
    fixed_plus,
    lane_of,
    load_like,
    load_some,
    maximum,
    plus,
    store,
    store_some,
    width_of,
    zeros_for,
)
from dhmm.kernels.dense.narrow import STATES, TILE


@leaf
def _arrival(current: Any, state: int, leaving: Array) -> Any:
    return fixed_plus(lane_of(current, state), load_like(leaving, state * STATES, current))


@leaf
def _later_if_equal(first: Any, first_origin: Any, second: Any, second_origin: Any) -> Any:
    return maximum(first, second), either(first, second, first_origin, second_origin)


@leaf
def _best_of_two(current: Any, state: int, last: int, leaving: Array) -> Any:
    """The best arrivals from two states, and their origins. A padded lane stands for the last."""
    first, second = _arrival(current, state, leaving), _arrival(current, state + 1, leaving)
    return _later_if_equal(first, float(min(state, last)), second, float(min(state + 1, last)))


@leaf
def _best_of_four(current: Any, state: int, last: int, leaving: Array) -> Any:
    """In pairs, which makes the chain shorter."""
    first, first_origin = _best_of_two(current, state, last, leaving)
    second, second_origin = _best_of_two(current, state + 2, last, leaving)
    return _later_if_equal(first, first_origin, second, second_origin)


@kernel
def viterbi(
    lanes: tuple[int, ...],
    scores: Array,
    bounds: Array,
    entering: Array,
    leaving: Array,
    tile: Array,
    predicted: Array,
    pointers: Array,
    best_scores: Array,
    last_states: Array,
) -> None:
    """As ``exact.viterbi``, to the last bit. ``leaving`` is padded with ``-inf``.

    ``pointers`` is flat, and ``tile`` has room for the pointers of ``TILE`` frames and one more.
    """
    n, zero = scores.shape[1], zeros_for(lanes)
    never = plus(zero, -np.inf)
    for piece in range(len(bounds) - 1):
        best = current = load_some(entering, 0, n, never)
        for first in range(bounds[piece], bounds[piece + 1], TILE):
            count = min(TILE, bounds[piece + 1] - first)
            for row in range(count):
                current = fixed_plus(best, load_some(scores, (first + row) * n, n, zero))
                best, origin = _best_of_four(current, 0, n - 1, leaving)
                for state in range(4, width_of(zero), 4):
                    more, their_origin = _best_of_four(current, state, n - 1, leaving)
                    best, origin = _later_if_equal(best, origin, more, their_origin)
                store(tile, row * n, origin)
            for k in range(count * n):
                pointers[np.uintp(first * n + k)] = np.int32(tile[np.uintp(k)])
        store_some(predicted, 0, n, best)
        store(tile, 0, current)
        last = 0
        for state in range(n):
            last = state if tile[state] > tile[last] else last
        best_scores[piece], last_states[piece] = tile[last], last
