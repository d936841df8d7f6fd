"""Scores that a hook computed, as emissions; and the lattices that hmmlearn passes to its hooks."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.family import Emissions, Evaluation, MixtureStatistics, Update
from dhmm.estimators.trellises.methods import Exact

_ARCS_AT_ONCE = 1 << 20


@dataclass(frozen=True, eq=False)
class GivenScores(Emissions):
    """A frame is its own log-density in each state. There is nothing to learn or to draw."""

    offsets: Array

    def terms(self, frames: Array) -> Array:
        return np.column_stack([frames, np.ones(len(frames))])

    def coefficients(self) -> Array:
        return np.eye(self.n_emissions, self.n_emissions + 1)

    def evaluate(self, frames: Array) -> Evaluation:
        return Evaluation(frames.copy(), lambda shares: shares.T @ self.terms(frames))

    def update(self, statistics: MixtureStatistics, **options: Any) -> Update[Self]:
        return Update(self, 0.0)

    def sample(self, emissions: Array, random: np.random.Generator) -> Array:
        return np.empty((len(emissions), 0))


class Lattices(NamedTuple):
    """Each is [frame, state]. ``_accumulate_sufficient_statistics`` takes them in this order."""

    frames: Array
    posteriors: Array
    forward: Array
    backward: Array


def _pushed(start: Array, steps: Array, scores: Array) -> tuple[Array, Array]:
    """Log-priors [frame, state] that sum to 1, and the log-likelihood of each frame given those."""
    method, bounds = Exact(start, steps[None]), np.array([0, len(scores)])
    predicted = method.forward(scores, bounds, method.start, np.empty_like(scores))[2]
    assert predicted is not None
    priors = np.vstack([method.start, predicted[:-1]])
    return priors, np.logaddexp.reduce(priors + scores, axis=1)


def lattices(
    start: Array, transitions: Array, scores: Array, scaled: bool
) -> tuple[float, Lattices]:
    """The log-likelihood, and hmmlearn's lattices: logarithms, or else ``scaled`` probabilities."""
    with np.errstate(divide="ignore", invalid="ignore", under="ignore"):
        steps = np.log(transitions)
        priors, gains = _pushed(start, steps, scores)
        later, later_gains = _pushed(np.ones(len(start)), steps.T.copy(), scores[::-1].copy())
        joint = priors + scores + later[::-1]
        posteriors = np.exp(joint - np.logaddexp.reduce(joint, axis=1, keepdims=True))
        total, before = float(gains.sum()), (gains.cumsum() - gains)[:, None]
        forward = priors + scores + before
        backward = (later + (later_gains.cumsum() - later_gains)[:, None])[::-1]
        if not scaled:
            return total, Lattices(scores, posteriors, forward, backward)
        forward, backward = priors + scores - gains[:, None], backward + before - total
        return total, Lattices(np.exp(scores), posteriors, np.exp(forward), np.exp(backward))


def expected_transitions(transitions: Array, found: Lattices, scaled: bool) -> Array:
    """The counts [from, to] of one sequence."""
    with np.errstate(divide="ignore", under="ignore"):
        scores, _, forward, backward = map(np.log, found) if scaled else found
        steps, leaving, arriving = np.log(transitions), forward[:-1], (scores + backward)[1:]
        counts, size = np.zeros(steps.shape), max(_ARCS_AT_ONCE // steps.size, 1)
        for at in range(0, len(leaving), size):
            arcs = leaving[at : at + size, :, None] + steps + arriving[at : at + size, None]
            arcs = np.exp(arcs - arcs.max(axis=(1, 2), keepdims=True))
            counts += np.tensordot(1 / arcs.sum(axis=(1, 2)), arcs, 1)
    return counts
