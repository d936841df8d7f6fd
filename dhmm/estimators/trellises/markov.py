"""The trellis of a Markov chain with a dense transition matrix.

Frames are taken in blocks that fit the processor's cache: several short sequences together, or a
stretch of a long one. Of a long sequence the forward pass keeps what fits a budget; the backward
pass filters the earlier blocks again from the distribution with which each was entered.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.family import Emissions, floored_log
from dhmm.engine.memory import keep_freed_memory
from dhmm.estimators.data.sequences import Sequences, runs
from dhmm.estimators.trellises.methods import Backward, Exact, Narrow, Scaled
from dhmm.estimators.trellises.trellis import (
    Counts,
    Filtered,
    Smoothed,
    Trellis,
    Wanted,
    choices,
    evaluate,
)
from dhmm.kernels.dense import exact, narrow
from dhmm.statistics import add

_VALUES_A_BLOCK = 1 << 16
_FEWEST_FRAMES_A_BLOCK = 256
_VALUES_KEPT = 1 << 25
_TOLERATED_DOUBT = 1e-12

keep_freed_memory()  # Inference on one partition opens no engine.


@dataclass(frozen=True, eq=False)
class MarkovTrellis(Trellis):
    """``start`` is [state] and ``transitions`` is [from, to], both float64."""

    start: Array
    transitions: Array

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def _scaled(self) -> Scaled:
        method = Narrow if len(self.start) <= narrow.STATES else Scaled
        return method(self.start, self.transitions)

    @cached_property
    def _exact(self) -> Exact:
        with np.errstate(divide="ignore"):
            return Exact(self.start, np.log(self.transitions)[None])

    def steps_into(self, frames: Array) -> Array:
        """The log-probabilities [frame or 1, from, to] of the transitions into these frames."""
        return self._exact.steps

    def _exact_for(self, run: Sequences) -> Exact:
        return self._exact

    def _block_size(self, emissions: Emissions, sequences: Sequences) -> tuple[int, int]:
        """The frames of a run of short sequences, and of a block of a long one."""
        # With few states, the calls for a block cost more than its leaving the nearest cache.
        values = _VALUES_A_BLOCK * (4 if emissions.n_emissions <= narrow.STATES else 1)
        size = max(values // max(emissions.working_width, 16), _FEWEST_FRAMES_A_BLOCK)
        return size, size

    def smooth(self, emissions: Emissions, sequences: Sequences, wanted: Wanted) -> Smoothed:
        (gathered, size), counts = self._block_size(emissions, sequences), None
        log_likelihoods = np.empty(len(sequences))
        shape = len(sequences.frames), len(self.start)
        posteriors = np.empty(shape) if wanted == "posteriors" else None
        for start, stop in runs(sequences.offsets, gathered):
            rows = slice(sequences.offsets[start], sequences.offsets[stop])
            out = None if posteriors is None else posteriors[rows]
            found = self._smooth_run(emissions, sequences.between(start, stop), size, wanted, out)
            log_likelihoods[start:stop], counts = found.log_likelihoods, add(counts, found.counts)
        return Smoothed(log_likelihoods, posteriors, counts)

    def _smooth_run(
        self, emissions: Emissions, run: Sequences, size: int, wanted: Wanted, out: Array | None
    ) -> Smoothed:
        task = emissions, run, size, wanted, out
        found = sweep(self._scaled, *task) or sweep(self._exact, *task)
        assert found is not None
        return found

    def best_paths(self, emissions: Emissions, sequences: Sequences) -> tuple[Array, Array]:
        gathered, size = self._block_size(emissions, sequences)
        best, last = np.empty(len(sequences)), np.empty(len(sequences), np.int64)
        pointers = np.empty((len(sequences.frames), len(self.start)), np.uint16)
        for start, stop in runs(sequences.offsets, gathered):
            run = sequences.between(start, stop)
            method = self._exact_for(run)
            entering, ends = _entering(method, run), (best[start:stop], last[start:stop])
            for rows, bounds in _blocks(run, size):
                scores = evaluate(emissions, run, rows).scores
                out = pointers[sequences.offsets[start] :][rows]
                entering = method.viterbi(scores, bounds, entering, out, ends)
        path = np.empty(len(pointers), np.int64)
        exact.trace_back(pointers, sequences.offsets, last, path)
        return best, path

    def filter(
        self, emissions: Emissions, sequences: Sequences, belief: Array | None = None
    ) -> Filtered:
        """The belief is the log-probability of each state at the last frame."""
        if belief is not None:
            arrivals = belief[:, None] + self.steps_into(sequences.frames[:1])[0]
            sequences = replace(sequences, before=np.logaddexp.reduce(arrivals))
        gathered, size = self._block_size(emissions, sequences)
        parts = [
            self._filter_run(emissions, sequences.between(*run), size)
            for run in runs(sequences.offsets, gathered)
        ]
        found, predicted, filtered, _ = zip(*parts, strict=True)
        by_frame = np.concatenate(predicted), np.concatenate(filtered)
        joined = Filtered(np.concatenate(found), *by_frame, parts[-1].belief)
        first = self.start if sequences.before is None else np.exp(sequences.before)
        joined.predicted[sequences.offsets[:-1]] = first / (first.sum() or 1)
        return joined

    def _filter_run(self, emissions: Emissions, run: Sequences, size: int) -> Filtered:
        """What is predicted for the first frame of each sequence is left to the caller."""
        filtered, found = forward(self._scaled, emissions, run, size)
        if self._scaled.is_certain(filtered[run.offsets[:-1]]):
            filtered /= np.maximum(filtered @ np.ones(len(self.start)), 1e-300)[:, None]
            with np.errstate(divide="ignore"):
                belief = np.log(filtered[-1])
        else:
            filtered, found = forward(self._exact, emissions, run, size)
            filtered, belief = np.exp(filtered), filtered[-1]
        return Filtered(found, np.roll(filtered @ self.transitions, 1, axis=0), filtered, belief)

    def walk(
        self, n_frames: int, random: np.random.Generator, state: int | None, frames: Any = None
    ) -> Array:
        matrices = self.transitions[None]
        if frames is not None:
            matrices = np.exp(self.steps_into(np.roll(frames, -1, axis=0)))
        cumulative, path = np.cumsum(matrices, axis=2), np.empty(n_frames, np.int64)
        if state is None:
            state = random.choice(len(self.start), p=self.start / self.start.sum())
        path[0] = state
        exact.walk(cumulative / cumulative[..., -1:], random.random(n_frames), path)
        return path

    def futures(
        self, belief: Array | None, frames: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        matrices = np.exp(self.steps_into(frames))
        first = self.start if belief is None else np.exp(belief) @ matrices[0]
        states = [choices(np.tile(first, (n_paths, 1)), random)]
        for t in range(1, len(frames)):
            states.append(choices(matrices[min(t, len(matrices) - 1), states[-1]], random))
        return np.column_stack(states)

    def coefficients(self) -> Counts:
        """Those whose dot product with the chain's counts is its auxiliary function."""
        return {"start": floored_log(self.start), "transitions": floored_log(self.transitions)}


def _entering(method: Scaled | Exact, run: Sequences) -> Array:
    return method.start if run.before is None else method.no_preference()


def _blocks(run: Sequences, size: int) -> list[tuple[slice, Array]]:
    """The rows of each block, and the bounds of the pieces of sequences in it."""
    total = len(run.frames)
    if len(run) > 1 or total <= size:
        return [(slice(0, total), run.offsets)]
    return [
        (slice(at, at + size), np.array([0, min(size, total - at)], np.int64))
        for at in range(0, total, size)
    ]


def forward(
    method: Scaled | Exact, emissions: Emissions, run: Sequences, size: int
) -> tuple[Array, Array]:
    """The method's filtered values [frame, state], and the log-likelihoods [sequence]."""
    filtered = np.empty((len(run.frames), emissions.n_emissions))
    entering, log_likelihoods = _entering(method, run), np.zeros(len(run))
    for rows, bounds in _blocks(run, size):
        scores = evaluate(emissions, run, rows).scores
        found, entering, _ = method.forward(scores, bounds, entering, filtered[rows])
        log_likelihoods += found
    return filtered, log_likelihoods


def sweep(
    method: Scaled | Exact,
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
    entries, log_likelihoods, certain = [_entering(method, run)], np.zeros(len(run)), False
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

    weights = run.weighting() if wanted == "counts" else np.ones(len(run))
    flows = np.zeros(method.steps.shape if isinstance(method, Exact) else (1, n, n))
    flows = flows[0] if len(flows) == 1 else flows
    following, sums, doubt = None, None, 0.0
    for index in reversed(range(len(blocks))):
        rows, bounds = blocks[index]
        at = max(index - first_kept, 0) * size
        filtered = kept[at : at + bounds[-1]]
        if index < first_kept:
            evaluation = evaluate(emissions, run, rows)
            priors = method.forward(evaluation.scores, bounds, entries[index], filtered)[2]
        posteriors = np.empty_like(filtered) if out is None else out[rows]
        block = Backward(filtered, priors, bounds, weights, following)
        doubt += method.backward(block, posteriors, flows)
        following, priors = posteriors[0].copy(), None
        if wanted != "counts":
            continue
        if run.after is not None and index == len(blocks) - 1:
            posteriors[-1] = 0  # That frame belongs to the next piece.
        if first_kept <= index < len(blocks) - 1:
            sums = add(sums, emissions.accumulate(run.frames[rows], posteriors).sums)
        else:
            sums = add(sums, evaluation.sums(posteriors))
    transitions, more_doubt = method.transitions_of(flows)
    if doubt + more_doubt > _TOLERATED_DOUBT * weights.max():
        return None
    if sums is None:
        return Smoothed(log_likelihoods)
    start = posteriors[bounds[:-1]].sum(axis=0) * (run.before is None)
    counts = {"start": start, "transitions": transitions, "emissions": sums}
    return Smoothed(log_likelihoods, None, counts)
