"""The hidden chain of an estimator, as the passes over sequences see it."""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.family import Emissions, Evaluation
from dhmm.estimators.sequences import Sequences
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


class Trellis(ABC):
    """Forward-backward, Viterbi and sampling. It is pickled for the workers once a pass."""

    @abstractmethod
    def smooth(self, emissions: Emissions, sequences: Sequences, wanted: Wanted) -> Smoothed:
        """Forward-backward. A sequence that is impossible has a log-likelihood of ``-inf``."""

    @abstractmethod
    def best_paths(self, emissions: Emissions, sequences: Sequences) -> tuple[Array, Array]:
        """The log-probability [sequence] of each best path, and the states [frame] on them."""

    @abstractmethod
    def walk(self, n_frames: int, random: np.random.Generator, state: int | None) -> Array:
        """A random path, from ``state`` if one is given."""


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
            log_likelihoods[row], posteriors[rows], found = self.smooth_one(scores[rows])
            counts = add(counts, found)
        if wanted == "counts":
            return Smoothed(log_likelihoods, None, counts | {"emissions": sums(posteriors)})
        return Smoothed(log_likelihoods, posteriors)

    def best_paths(self, emissions: Emissions, sequences: Sequences) -> tuple[Array, Array]:
        scores = evaluate(emissions, sequences, slice(None)).scores
        found = [self.best_path(each) for each in np.split(scores, sequences.offsets[1:-1])]
        return np.array([each[0] for each in found]), np.concatenate([each[1] for each in found])


def evaluate(emissions: Emissions, sequences: Sequences, rows: slice) -> Evaluation:
    """Score some frames by state. A labelled frame is impossible in any other state."""
    evaluation = emissions.mix(sequences.frames[rows])
    if sequences.states is not None:
        labels = sequences.states[rows, None]
        evaluation.scores[(labels >= 0) & (labels != np.arange(emissions.n_emissions))] = -np.inf
    return evaluation
