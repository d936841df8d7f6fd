"""The trellis of a chain whose states each stay for a time of their own distribution."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.family import Emissions
from dhmm.estimators.data.sequences import Sequences
from dhmm.estimators.trellises.trellis import Counts, Filtered, SequenceTrellis, choices, evaluate
from dhmm.graphs.segment_graphs import DurationWeights, unit_loop
from dhmm.graphs.topology import Topology, left_to_right
from dhmm.kernels.dense import semi_markov
from dhmm.kernels.segmental.explicit_durations import SegmentGraph, best_segments
from dhmm.models.durations import Durations


@dataclass(frozen=True, eq=False)
class SemiMarkovTrellis(SequenceTrellis):
    """A sequence begins with a stay, and its last stay may go on after its end.

    Its own counts are ``"durations"`` [state, ``width``], of stays shorter than the tail, and
    ``"long"`` [2, state]: the number of the other stays, and of their frames.
    """

    start: Array
    transitions: Array
    durations: Durations
    width: int

    @cached_property
    def _chain(self) -> semi_markov.Stays:
        own = self.durations
        with np.errstate(divide="ignore"):
            logs = np.log(self.start), np.log(self.transitions)
        tables = own.table, own.log_survival(), own.lengths, own.tail
        return semi_markov.Stays(*(np.array(each, order="C") for each in (*logs, *tables)))

    @cached_property
    def _graph(self) -> SegmentGraph:
        chain, n = self._chain, len(self.start)
        topology = Topology.from_matrices({str(state): left_to_right(1) for state in range(n)})
        links = np.pad(np.vstack([chain.transitions, chain.start]), ((0, 0), (0, 1)))
        graph = unit_loop(topology, np.arange(n), DurationWeights.of(self.durations), links)
        return graph._replace(weight=np.zeros(n), exit=np.zeros(n), last_duration=chain.survival)

    def _forward(self, scores: Array) -> tuple[float, float, tuple[Array, ...]]:
        """The sum of the frames' peaks, the rest of the log-likelihood, and the kernels' arrays."""
        peaks = np.nan_to_num(scores.max(axis=1), neginf=0.0)  # Small sums keep their digits.
        by_state = np.ascontiguousarray(scores.T - peaks, np.float64)
        begin, end, long = np.zeros((3, *by_state.shape))
        semi_markov.forward(self._chain, by_state, begin, end, long)
        return peaks.sum(), float(np.logaddexp.reduce(end[:, -1])), (by_state, begin, end, long)

    def score_one(self, scores: Array) -> float:
        peaks, total, _ = self._forward(scores)
        return total + peaks

    def smooth_one(self, scores: Array) -> tuple[float, Array, Counts]:
        chain, n = self._chain, len(self.start)
        peaks, total, forward = self._forward(scores)
        changes, transitions = np.zeros((n, len(scores))), np.zeros((n, n))
        stays, excess = np.zeros((2, *chain.table.shape)), np.zeros(n)
        if total > -np.inf:
            counts = changes, transitions, stays, excess
            semi_markov.backward(chain, *forward, total, *counts)
        posteriors = np.where(scores > -np.inf, np.maximum(changes.cumsum(axis=1).T, 0.0), 0.0)
        posteriors /= np.maximum(posteriors.sum(axis=1, keepdims=True), 1e-300)
        found = {"start": posteriors[0], "transitions": transitions}
        return total + peaks, posteriors, found | self._completed(stays, excess)

    def _completed(self, stays: Array, excess: Array) -> Counts:
        """A stay that was cut off counts as all the longer ones that it may have become."""
        chain, (ended, cut) = self._chain, stays
        tail = np.arange(ended.shape[1]) == chain.lengths[:, None] - 1
        tabled = np.arange(ended.shape[1]) < chain.lengths[:, None] - 1
        reached = np.cumsum(cut / np.maximum(np.exp(chain.survival), 1e-300), axis=1)
        foreseen = reached * np.exp(np.where(tail, chain.survival, chain.table))
        counts, stay = ended + foreseen, np.exp(chain.tail)
        frames = counts[tail] * chain.lengths + excess + foreseen[tail] * stay / (1 - stay)
        durations = np.pad(counts * tabled, ((0, 0), (0, self.width - ended.shape[1])))
        return {"durations": durations, "long": np.array([counts[tail], frames])}

    def filter(
        self, emissions: Emissions, sequences: Sequences, belief: Array | None = None
    ) -> Filtered:
        """The belief is the log-probability [state, age] of the next frame."""
        chain, scores = self._chain, evaluate(emissions, sequences, slice(None)).scores
        belief = self._first_belief() if belief is None else belief
        found, (predicted, filtered) = np.empty(len(sequences)), np.zeros((2, *scores.shape))
        for row in range(len(sequences)):
            rows, ages = slice(*sequences.offsets[row : row + 2]), belief.copy()
            out = predicted[rows], filtered[rows]
            found[row] = semi_markov.filter_stays(chain, scores[rows], ages, *out)
        return Filtered(found, np.exp(predicted), np.exp(filtered), ages)

    def best_path(self, scores: Array) -> tuple[float, Array]:
        states, edges, score = best_segments(self._graph, scores)
        if score == -np.inf:
            return score, np.zeros(len(scores), np.int64)
        return score, np.repeat(states, np.diff(edges))

    def _first_belief(self) -> Array:
        belief = np.full(self._chain.table.shape, -np.inf)
        belief[:, 0] = self._chain.start
        return belief

    def futures(
        self, belief: Array | None, frames: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        chain, paths = self._chain, []
        odds = np.exp(self._first_belief() if belief is None else belief)
        drawn = random.choice(odds.size, n_paths, p=odds.ravel() / odds.sum())
        states, ages = np.unravel_index(drawn, odds.shape)
        for _ in frames:
            paths.append(states)
            hazards = np.exp(chain.table[states, ages] - chain.survival[states, ages])
            ending = random.random(n_paths) < hazards
            ages = np.where(ending, 0, np.minimum(ages + 1, chain.lengths[states] - 1))
            states = np.where(ending, choices(self.transitions[states], random), states)
        return np.column_stack(paths)

    def walk(
        self, n_frames: int, random: np.random.Generator, state: int | None, frames: Any = None
    ) -> Array:
        path, filled, odds = np.empty(n_frames, np.int64), 0, self.start
        while filled < n_frames:
            if filled or state is None:
                state = int(random.choice(len(odds), p=odds / odds.sum()))
            stay = self.durations.sample(state, random)
            path[filled : filled + stay] = state
            filled, odds = filled + stay, self.transitions[state]
        return path
