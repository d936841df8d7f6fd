"""The kernels' three ways through a block of frames, behind one interface.

``Scaled`` and ``Narrow`` are fast, and report how much of their result is in doubt. ``Exact`` works
in logarithms. Probabilities that they take and give are in the method's own domain.
"""

from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.dense import exact, narrow, narrow_viterbi, scaled
from dhmm.kernels.dense.lanes import aligned
from dhmm.kernels.dense.scaled import TRANSITION_FLOOR, in_strips

#: Each piece's log-likelihood, the distribution after the block, and what ``backward`` can reuse.
Forward: TypeAlias = tuple[Array, Array, Array | None]


class Backward(NamedTuple):
    """What a backward pass over a block starts from."""

    filtered: Array  #: [frame, state]
    priors: Array | None  #: What ``forward`` gave for reuse.
    bounds: Array  #: [piece + 1]
    weights: Array  #: [piece]
    following: Array | None  #: The posteriors of the next frame, if the last piece goes on.


class Scaled:
    """The fast method. Rare transitions are raised to a floor too, and what they carry is doubt."""

    def __init__(self, start: Array, transitions: Array) -> None:
        self.start, self._transitions = start, transitions
        self._matrix = np.where(transitions > 0, np.maximum(transitions, TRANSITION_FLOOR), 0.0)
        self._raised = np.flatnonzero(self._matrix > transitions)

    @cached_property
    def _onward(self) -> tuple[Array, Array]:
        return in_strips(self._matrix)

    @cached_property
    def _backward(self) -> tuple[Array, Array]:
        return in_strips(self._matrix.T)

    def no_preference(self) -> Array:
        """A start that leaves the first frame's scores as they are."""
        return np.ones(len(self.start))

    def forward(self, scores: Array, bounds: Array, entering: Array, filtered: Array) -> Forward:
        n, found, priors = len(entering), np.empty(len(bounds) - 1), np.empty_like(filtered)
        current, predicted = aligned(n, 2)
        scaled.forward(
            scores, bounds, entering, *self._onward, current, predicted, filtered, priors, found
        )
        return found, predicted[:n], priors

    def is_certain(self, first_frames: Array) -> bool:
        """Whether no floor can matter, because any state can follow the likeliest at once."""
        lowest = min(self._transitions.min(), first_frames.max(axis=1).min())
        return bool(lowest >= TRANSITION_FLOOR)

    def backward(self, block: Backward, out: Array, flows: Array) -> float:
        filtered, priors, bounds, weights, following = block
        n, ratios = filtered.shape[1], filtered @ self._matrix if priors is None else priors
        latest, *memory = aligned(n, 3)
        if following is not None:
            latest[:n] = following
        given = filtered, ratios, bounds, weights, latest, following is not None
        doubt = scaled.backward(*given, *self._backward, *memory, out)
        flows += filtered.T @ ratios
        return doubt

    def transitions_of(self, flows: Array) -> tuple[Array, float]:
        """The expected transitions, and the doubt of those that were raised to the floor."""
        return flows * self._transitions, flows.flat[self._raised].sum() * TRANSITION_FLOOR


class Narrow(Scaled):
    """The fast method for few states."""

    def __init__(self, start: Array, transitions: Array) -> None:
        super().__init__(start, transitions)
        n, size = len(start), narrow.STATES
        self._lanes = narrow.lanes_for(n)
        self._padded, self._transposed = aligned(size, 2 * size).reshape(2, size, size)
        self._padded[:n, :n], self._transposed[:n, :n] = self._matrix, self._matrix.T

    def forward(self, scores: Array, bounds: Array, entering: Array, filtered: Array) -> Forward:
        found, leaving = np.empty(len(bounds) - 1), np.empty(len(entering))
        tile = np.empty(narrow.TILE * narrow.STATES)
        narrow.forward(
            self._lanes, scores, bounds, entering, self._padded, tile, filtered, leaving, found
        )
        return found, leaving, None

    def backward(self, block: Backward, out: Array, flows: Array) -> float:
        filtered, _, bounds, weights, following = block
        n, size = len(flows), narrow.STATES
        memory = aligned(size, n + 2 + 2 * narrow.TILE)
        found, ratios = memory[: n + 2], memory[n + 2 :]
        after = (np.zeros(n), False) if following is None else (following, True)
        matrices = self._padded, self._transposed
        doubt = narrow.backward(
            self._lanes, filtered, bounds, weights, *after, *matrices, ratios, found, out
        )
        flows += found[:n, :n]
        return doubt


class Exact:
    """The log-domain method, which leaves no doubt.

    ``steps`` [frame or 1, from, to] are the log-probabilities of the transitions after each frame.
    """

    def __init__(self, start: Array, steps: Array) -> None:
        with np.errstate(divide="ignore"):
            self.start, self.steps = np.log(start), steps
        allowed = steps[0] > -np.inf
        self._targets = _ranges(allowed)
        self._arcs = np.ascontiguousarray(steps.mT), _ranges(allowed.T)

    def no_preference(self) -> Array:
        return np.zeros(len(self.start))

    def forward(self, scores: Array, bounds: Array, entering: Array, filtered: Array) -> Forward:
        predicted, found = np.empty_like(scores), np.empty(len(bounds) - 1)
        exact.forward(scores, bounds, entering, *self._arcs, filtered, predicted, found)
        return found, predicted[-1].copy(), predicted

    def is_certain(self, first_frames: Array) -> bool:
        return True

    def backward(self, block: Backward, out: Array, flows: Array) -> float:
        filtered, _, bounds, weights, following = block
        shares = np.empty(len(self.start))
        after = (shares, False) if following is None else (following, True)
        out[:] = 0
        by_step = flows.reshape(self.steps.shape)
        exact.backward(filtered, bounds, weights, *after, *self._arcs, shares, out, by_step)
        return 0.0

    def transitions_of(self, flows: Array) -> tuple[Array, float]:
        return flows, 0.0

    @cached_property
    def _padded(self) -> Array:
        n, padded = len(self.start), aligned(narrow.STATES, narrow.STATES)
        padded[:] = -np.inf
        padded[:n, :n] = self.steps[0]
        return padded

    def viterbi(
        self,
        scores: Array,
        bounds: Array,
        entering: Array,
        pointers: Array,
        ends: tuple[Array, ...],
    ) -> Array:
        """Fill ``pointers`` [frame, state], and ``ends``: each piece's best score and last state.

        Gives the scores with which the frame after the last is entered.
        """
        n = len(entering)
        predicted = np.empty(n)
        if n <= narrow.STATES and len(self.steps) == 1:
            tile = np.empty((narrow.TILE + 1) * narrow.STATES)
            given = narrow.lanes_for(n), scores, bounds, entering, self._padded
            narrow_viterbi.viterbi(*given, tile, predicted, pointers.ravel(), *ends)
        else:
            memory = np.empty(n), predicted, np.zeros(n, np.int64)
            arcs = self.steps, self._targets
            exact.viterbi(scores, bounds, entering, *arcs, *memory, pointers, *ends)
        return predicted


def _ranges(allowed: Array) -> Array:
    """The first column that is set in each row, and the one after the last."""
    stops = len(allowed) - allowed[:, ::-1].argmax(axis=1)
    return np.ascontiguousarray(np.stack([allowed.argmax(axis=1), stops], axis=1), np.int64)
