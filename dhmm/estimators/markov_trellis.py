"""The trellis of a Markov chain with a dense transition matrix.

Frames are taken in blocks that fit the processor's cache: several short sequences together, or a
stretch of a long one. Of a long sequence the forward pass keeps what fits a budget; the backward
pass filters the earlier blocks again from the distribution with which each was entered.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.family import Emissions
from dhmm.engine.memory import keep_freed_memory
from dhmm.estimators.sequences import Sequences, runs
from dhmm.estimators.trellis import Smoothed, Trellis, Wanted, evaluate
from dhmm.kernels.dense import exact as dense_exact
from dhmm.kernels.dense import narrow as dense_narrow
from dhmm.kernels.dense import scaled as dense_scaled
from dhmm.kernels.dense.lanes import aligned
from dhmm.kernels.dense.scaled import TRANSITION_FLOOR, in_strips
from dhmm.statistics import add

_VALUES_A_BLOCK = 1 << 16
_FEWEST_FRAMES_A_BLOCK = 256
_VALUES_KEPT = 1 << 25
_TOLERATED_DOUBT = 1e-12

#: Each piece's log-likelihood, the distribution after the block, and what ``backward`` can reuse.
_Filtering: TypeAlias = tuple[Array, Array, Array | None]

keep_freed_memory()  # Inference on one partition opens no engine.


@dataclass(frozen=True, eq=False)
class MarkovTrellis(Trellis):
    """``start`` is [state] and ``transitions`` is [from, to], both float64."""

    start: Array
    transitions: Array

    def __getstate__(self) -> dict[str, Any]:
        return {"start": self.start, "transitions": self.transitions}

    @cached_property
    def _scaled(self) -> "_Scaled":
        method = _Narrow if len(self.start) <= dense_narrow.STATES else _Scaled
        return method(self.start, self.transitions)

    @cached_property
    def _exact(self) -> "_Exact":
        return _Exact(self.start, self.transitions)

    def smooth(self, emissions: Emissions, sequences: Sequences, wanted: Wanted) -> Smoothed:
        size, counts = _block_size(emissions), None
        log_likelihoods = np.empty(len(sequences))
        shape = len(sequences.frames), len(self.start)
        posteriors = np.empty(shape) if wanted == "posteriors" else None
        for start, stop in runs(sequences.offsets, size):
            rows = slice(sequences.offsets[start], sequences.offsets[stop])
            out = None if posteriors is None else posteriors[rows]
            task = emissions, sequences.between(start, stop), size, wanted, out
            found = _sweep(self._scaled, *task) or _sweep(self._exact, *task)
            assert found is not None
            log_likelihoods[start:stop], counts = found.log_likelihoods, add(counts, found.counts)
        return Smoothed(log_likelihoods, posteriors, counts)

    def best_paths(self, emissions: Emissions, sequences: Sequences) -> tuple[Array, Array]:
        n, size, exact = len(self.start), _block_size(emissions), self._exact
        best, last = np.empty(len(sequences)), np.empty(len(sequences), np.int64)
        pointers = np.empty((len(sequences.frames), n), np.uint16)
        current, predicted, origins = np.empty(n), np.empty(n), np.zeros(n, np.int64)
        arcs = exact.leaving, exact.targets
        for start, stop in runs(sequences.offsets, size):
            run, entering = sequences.between(start, stop), exact.start
            for rows, bounds in _blocks(run, size):
                scores = evaluate(emissions, run, rows).scores
                out = pointers[sequences.offsets[start] :][rows], best[start:stop], last[start:stop]
                dense_exact.viterbi(
                    scores, bounds, entering, *arcs, current, predicted, origins, *out
                )
                entering = predicted.copy()
        path = np.empty(len(pointers), np.int64)
        dense_exact.trace_back(pointers, sequences.offsets, last, path)
        return best, path

    def walk(self, n_frames: int, random: np.random.Generator, state: int | None) -> Array:
        cumulative = np.cumsum(self.transitions, axis=1)
        path = np.empty(n_frames, np.int64)
        if state is None:
            state = random.choice(len(self.start), p=self.start / self.start.sum())
        path[0] = state
        dense_exact.walk(cumulative / cumulative[:, -1:], random.random(n_frames), path)
        return path


def _block_size(emissions: Emissions) -> int:
    # With few states, the calls for a block cost more than its falling out of the nearest cache.
    values = _VALUES_A_BLOCK * (4 if emissions.n_emissions <= dense_narrow.STATES else 1)
    return max(values // max(emissions.working_width, 16), _FEWEST_FRAMES_A_BLOCK)


def _blocks(run: Sequences, size: int) -> list[tuple[slice, Array]]:
    """The rows of each block, and the bounds of the pieces of sequences in it."""
    total = len(run.frames)
    if len(run) > 1 or total <= size:
        return [(slice(0, total), run.offsets)]
    return [
        (slice(at, at + size), np.array([0, min(size, total - at)], np.int64))
        for at in range(0, total, size)
    ]


def _sweep(
    method: "_Scaled | _Exact",
    emissions: Emissions,
    run: Sequences,
    size: int,
    wanted: Wanted,
    out: Array | None,
) -> Smoothed | None:
    """Forward-backward over a run of sequences; None if the method cannot vouch for the result."""
    blocks, n = _blocks(run, size), emissions.n_emissions
    first_kept = max(len(blocks) - max(_VALUES_KEPT // (size * n), 1), 0)
    kept = np.empty((max(len(run.frames) - first_kept * size, blocks[0][1][-1]), n))
    entries, log_likelihoods, certain = [method.start], np.zeros(len(run)), False
    for index, (rows, bounds) in enumerate(blocks):
        evaluation = evaluate(emissions, run, rows)
        at = 0 if certain else max(index - first_kept, 0) * size
        filtered = kept[at : at + bounds[-1]]
        found, leaving, priors = method.forward(evaluation.scores, bounds, entries[-1], filtered)
        log_likelihoods += found
        entries.append(leaving)
        if index == 0 and wanted == "likelihoods":
            certain = method.is_certain(filtered[bounds[:-1]])
    if certain:
        return Smoothed(log_likelihoods)

    following, flows, sums, doubt = None, np.zeros((n, n)), None, 0.0
    for index in reversed(range(len(blocks))):
        rows, bounds = blocks[index]
        at = max(index - first_kept, 0) * size
        filtered = kept[at : at + bounds[-1]]
        if index < first_kept:
            evaluation = evaluate(emissions, run, rows)
            priors = method.forward(evaluation.scores, bounds, entries[index], filtered)[2]
        posteriors = np.empty_like(filtered) if out is None else out[rows]
        doubt += method.backward(filtered, priors, bounds, following, posteriors, flows)
        following, priors = posteriors[0], None
        if wanted == "counts" and first_kept <= index < len(blocks) - 1:
            sums = add(sums, emissions.accumulate(run.frames[rows], posteriors).sums)
        elif wanted == "counts":
            sums = add(sums, evaluation.sums(posteriors))
    transitions, more_doubt = method.transitions_of(flows)
    if doubt + more_doubt > _TOLERATED_DOUBT:
        return None
    if sums is None:
        return Smoothed(log_likelihoods)
    start = posteriors[bounds[:-1]].sum(axis=0)
    counts = {"start": start, "transitions": transitions, "emissions": sums}
    return Smoothed(log_likelihoods, None, counts)


class _Scaled:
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

    def forward(self, scores: Array, bounds: Array, entering: Array, filtered: Array) -> _Filtering:
        n, found, priors = len(entering), np.empty(len(bounds) - 1), np.empty_like(filtered)
        current, predicted = aligned(n, 2)
        dense_scaled.forward(
            scores, bounds, entering, *self._onward, current, predicted, filtered, priors, found
        )
        return found, predicted[:n], priors

    def is_certain(self, first_frames: Array) -> bool:
        """Whether no floor can matter, because any state can follow the likeliest at once."""
        lowest = min(self._transitions.min(), first_frames.max(axis=1).min())
        return bool(lowest >= TRANSITION_FLOOR)

    def backward(
        self,
        filtered: Array,
        priors: Array | None,
        bounds: Array,
        following: Array | None,
        out: Array,
        flows: Array,
    ) -> float:
        n, ratios = filtered.shape[1], filtered @ self._matrix if priors is None else priors
        latest, *memory = aligned(n, 3)
        if following is not None:
            latest[:n] = following
        block = filtered, ratios, bounds, latest, following is not None
        doubt = dense_scaled.backward(*block, *self._backward, *memory, out)
        flows += filtered.T @ ratios
        return doubt

    def transitions_of(self, flows: Array) -> tuple[Array, float]:
        return flows * self._transitions, flows.flat[self._raised].sum() * TRANSITION_FLOOR


class _Narrow(_Scaled):
    """The fast method for few states."""

    def __init__(self, start: Array, transitions: Array) -> None:
        super().__init__(start, transitions)
        n, size = len(start), dense_narrow.STATES
        self._lanes = dense_narrow.lanes_for(n)
        self._padded, self._transposed = aligned(size, 2 * size).reshape(2, size, size)
        self._padded[:n, :n], self._transposed[:n, :n] = self._matrix, self._matrix.T

    def forward(self, scores: Array, bounds: Array, entering: Array, filtered: Array) -> _Filtering:
        found, leaving = np.empty(len(bounds) - 1), np.empty(len(entering))
        tile = np.empty(dense_narrow.TILE * dense_narrow.STATES)
        dense_narrow.forward(
            self._lanes, scores, bounds, entering, self._padded, tile, filtered, leaving, found
        )
        return found, leaving, None

    def backward(
        self,
        filtered: Array,
        priors: Array | None,
        bounds: Array,
        following: Array | None,
        out: Array,
        flows: Array,
    ) -> float:
        n, size = len(flows), dense_narrow.STATES
        memory = aligned(size, n + 2 + 2 * dense_narrow.TILE)
        found, ratios = memory[: n + 2], memory[n + 2 :]
        after = (np.zeros(n), False) if following is None else (following, True)
        matrices = self._padded, self._transposed
        doubt = dense_narrow.backward(
            self._lanes, filtered, bounds, *after, *matrices, ratios, found, out
        )
        flows += found[:n, :n]
        return doubt


class _Exact:
    """The log-domain method, which leaves no doubt."""

    def __init__(self, start: Array, transitions: Array) -> None:
        with np.errstate(divide="ignore"):
            self.start, self.leaving = np.log(start), np.log(transitions)
        self.targets = _ranges(transitions > 0)
        self._arcs = np.ascontiguousarray(self.leaving.T), _ranges(transitions.T > 0)

    def forward(self, scores: Array, bounds: Array, entering: Array, filtered: Array) -> _Filtering:
        predicted, found = np.empty_like(scores), np.empty(len(bounds) - 1)
        dense_exact.forward(scores, bounds, entering, *self._arcs, filtered, predicted, found)
        return found, predicted[-1].copy(), None

    def is_certain(self, first_frames: Array) -> bool:
        return True

    def backward(
        self,
        filtered: Array,
        priors: Array | None,
        bounds: Array,
        following: Array | None,
        out: Array,
        flows: Array,
    ) -> float:
        shares = np.empty(len(flows))
        after = (shares, False) if following is None else (following, True)
        out[:] = 0
        dense_exact.backward(filtered, bounds, *after, *self._arcs, shares, out, flows)
        return 0.0

    def transitions_of(self, flows: Array) -> tuple[Array, float]:
        return flows, 0.0


def _ranges(allowed: Array) -> Array:
    """The first column that is set in each row, and the one after the last."""
    stops = len(allowed) - allowed[:, ::-1].argmax(axis=1)
    return np.ascontiguousarray(np.stack([allowed.argmax(axis=1), stops], axis=1), np.int64)
