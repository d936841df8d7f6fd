"""The hidden chain of an estimator, as the passes over sequences see it."""

from abc import ABC, abstractmethod
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.family import Emissions, Evaluation
from dhmm.estimators.data.sequences import Sequences
from dhmm.statistics import add

#: Expected counts by name, which add: ``"start"`` [state], ``"transitions"`` [state, state],
#: ``"emissions"`` [component, term], and whatever else a trellis re-estimates.
Counts: TypeAlias = dict[str, Array]
Wanted: TypeAlias = Literal["likelihoods", "posteriors", "counts"]


class Smoothed(NamedTuple):
    """What forward-backward found. Only what was wanted need be filled in."""

    log_likelihoods: Array  #: [sequence], without the emissions' ``log_base``
    posteriors: Array | None = None  #: [frame, state]
    counts: Counts | None = None


class Filtered(NamedTuple):
    """What is known of each frame's state without the frames after it."""

    log_likelihoods: Array  #: [sequence], without the emissions' ``log_base``
    predicted: Array  #: [frame, state], from the earlier frames
    probabilities: Array  #: [frame, state], from those and the frame itself
    belief: Array  #: All that the trellis needs to go on with the last sequence.


class Trellis(ABC):
    """Forward-backward, Viterbi, filtering and sampling. Workers are sent it once a pass."""

    @abstractmethod
    def smooth(self, emissions: Emissions, sequences: Sequences, wanted: Wanted) -> Smoothed:
        """Forward-backward. A sequence that is impossible has a log-likelihood of ``-inf``.

        Counts are multiplied by the sequences' weights, and log-likelihoods are not.
        """

    @abstractmethod
    def filter(
        self, emissions: Emissions, sequences: Sequences, belief: Array | None = None
    ) -> Filtered:
        """The forward pass alone. With a ``belief``, the one sequence goes on from an earlier."""

    @abstractmethod
    def best_paths(self, emissions: Emissions, sequences: Sequences) -> tuple[Array, Array]:
        """The log-probability [sequence] of each best path, and the states [frame] on them."""

    @abstractmethod
    def walk(
        self, n_frames: int, random: np.random.Generator, state: int | None, frames: Any = None
    ) -> Array:
        """A random path, from ``state`` if one is given. ``frames`` hold any covariates."""

    @abstractmethod
    def futures(
        self, belief: Array | None, frames: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        """Random paths [path, frame] through blank frames, which follow on from a belief."""


class SequenceTrellis(Trellis):
    """A trellis that is written for the scores [frame, state] of one whole sequence."""

    @abstractmethod
    def score_one(self, scores: Array) -> float:
        """The log-likelihood."""

    @abstractmethod
    def smooth_one(self, scores: Array) -> tuple[float, Array, Counts]:
        """The log-likelihood, the posteriors [frame, state] and the counts of the chain."""

    @abstractmethod
    def best_path(self, scores: Array) -> tuple[float, Array]:
        """The log-probability of the best path, and its states [frame]."""

    def smooth(self, emissions: Emissions, sequences: Sequences, wanted: Wanted) -> Smoothed:
        scores, sums = evaluate(emissions, sequences, slice(None))
        if wanted == "likelihoods":
            pieces = np.split(scores, sequences.offsets[1:-1])
            return Smoothed(np.array([self.score_one(each) for each in pieces]))
        log_likelihoods, posteriors = np.empty(len(sequences)), np.empty_like(scores)
        counts: Counts = {}
        for row in range(len(sequences)):
            rows = slice(*sequences.offsets[row : row + 2])
            log_likelihoods[row], smoothed, found = self.smooth_one(scores[rows])
            posteriors[rows] = smoothed
            if wanted == "counts":
                weight = sequences.weighting()[row]
                posteriors[rows] *= weight
                found = {name: weight * each for name, each in found.items()}
            counts = add(counts, found)
        if wanted == "counts":
            return Smoothed(log_likelihoods, None, counts | {"emissions": sums(posteriors)})
        return Smoothed(log_likelihoods, posteriors)

    def best_paths(self, emissions: Emissions, sequences: Sequences) -> tuple[Array, Array]:
        scores = evaluate(emissions, sequences, slice(None)).scores
        found = [self.best_path(each) for each in np.split(scores, sequences.offsets[1:-1])]
        return np.array([each[0] for each in found]), np.concatenate([each[1] for each in found])


def choices(probabilities: Array, random: np.random.Generator) -> Array:
    """One random column for each row."""
    below = probabilities.cumsum(axis=1)
    return (random.random((len(below), 1)) * below[:, -1:] >= below[:, :-1]).sum(axis=1)


def evaluate(emissions: Emissions, sequences: Sequences, rows: slice) -> Evaluation:
    """Score some frames by state. A labelled frame is impossible in any other state.

    What lies beyond the ends of a piece of a sequence is folded into the scores at those ends.
    """
    evaluation = emissions.mix(sequences.frames[rows])
    if sequences.states is not None:
        labels = sequences.states[rows, None]
        evaluation.scores[(labels >= 0) & (labels != np.arange(emissions.n_emissions))] = -np.inf
    start, stop, _ = rows.indices(len(sequences.frames))
    if sequences.before is not None and start == 0:
        evaluation.scores[0] += sequences.before
    if sequences.after is not None and stop == len(sequences.frames):
        evaluation.scores[-1] = sequences.after
    return evaluation
