"""The start of a small fit: eight rivals race on all the data, and EM goes on from the best."""

from typing import Any

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions import Categorical, DiagonalMixtures, FullMixtures, Poisson
from dhmm.estimators.data.sequences import Sequences
from dhmm.estimators.survey import OUTLYING, Survey
from dhmm.estimators.trellises.trellis import Counts
from dhmm.kernels.dense import rivals
from dhmm.kernels.dense.rivals import RIVALS

MOST_STATES = 5  # With more, k-means seeds its clusters better than chance does here.
_PASSES, _TOLERANCE = 30, 0.02
_SPREAD_RIVAL = 1  # This one's states differ in their spread, as a market's do.


def raced(
    emissions: Any, allowed: Array, excerpt: Sequences, found: Survey, random: np.random.Generator
) -> Counts | None:
    """The best rival's counts, for emissions like these.

    None if the data is too hard for a race: with gaps, with outliers, or with repeated values that
    a variance collapses on.
    """
    frames, n, width = excerpt.frames, len(allowed), excerpt.frames.shape[1]
    centre, spread = found.units
    if not (np.abs(frames - centre) <= OUTLYING * spread).all():
        return None
    terms, pairs = emissions.terms(frames), np.empty((0, 2), np.int64)
    if isinstance(emissions, DiagonalMixtures | FullMixtures):
        pairs = np.argwhere(
            np.eye(width) if type(emissions) is DiagonalMixtures else np.tri(width).T
        )
    if type(emissions) is Categorical:
        sums = _random_frequencies(terms.sum(axis=0), n, random)
    else:
        # The square root of a count has the same variance at any rate.
        points = np.sqrt(found.values) if isinstance(emissions, Poisson) else found.values / spread
        if isinstance(emissions, Categorical):
            points = found.values / np.maximum(found.values.sum(axis=1, keepdims=True), 1)
        members = _guesses(points, n, random) == np.arange(n)[:, None, None]
        sums = (members @ emissions.terms(found.values)).transpose(0, 2, 1).copy()
    model = rivals.Counts(np.full((n, RIVALS), 1 / n), _transitions(allowed, random), 0 * sums)
    counts = rivals.Counts(np.empty((n, RIVALS)), np.empty((n, n, RIVALS)), sums)
    scores, collapsed = np.zeros((2, RIVALS)), np.zeros(RIVALS, bool)
    memory = np.empty((width, width)), *np.empty((2, len(frames), n, RIVALS))
    given = terms, excerpt.offsets, np.ascontiguousarray(pairs), model, counts, _PASSES, _TOLERANCE
    rivals.race(*given, *memory, scores, collapsed)
    if collapsed[best := scores[0].argmax()] or not np.isfinite(scores[0, best]):
        return None
    return {name: each[..., best].copy() for name, each in counts._asdict().items()}


def _random_frequencies(totals: Array, n_states: int, random: np.random.Generator) -> Array:
    """Sums [state, term, rival], each a random version of the symbols' overall frequencies."""
    sums = totals[:, None] * (random.exponential(size=(n_states, len(totals), RIVALS)) + 0.01)
    sums[:, -1] = sums[:, :-1].sum(axis=1)
    return sums


def _guesses(points: Array, n_states: int, random: np.random.Generator) -> Array:
    """Each rival's state [rival, point]: the nearest of some points, drawn as k-means++ does."""
    points = points - points.mean(axis=0)
    squares = np.einsum("pv,pv->p", points, points)
    least, guesses = (
        np.full((RIVALS, len(points)), np.inf),
        np.zeros((RIVALS, len(points)), np.int64),
    )
    chosen = random.integers(len(points), size=RIVALS)
    for state in range(n_states):
        distances = squares - 2 * points[chosen] @ points.T + squares[chosen, None]
        guesses[distances < least] = state
        least = np.minimum(least, distances)
        below = least.cumsum(axis=1)
        chosen = (below[:, :-1] < random.random((RIVALS, 1)) * below[:, -1:]).sum(axis=1)
    guesses[_SPREAD_RIVAL, squares.argsort()] = np.arange(len(points)) * n_states // len(points)
    return guesses


def _transitions(allowed: Array, random: np.random.Generator) -> Array:
    """[from, to, rival]. The first half of the rivals have lasting states, and the rest random."""
    n = len(allowed)
    weights = random.exponential(size=(n, n, RIVALS)) ** 2 + 0.05
    weights[:, :, : RIVALS // 2] = 1 + np.eye(n)[:, :, None] * n * np.array([1, 4, 1, 8])
    weights *= allowed[:, :, None]
    return weights / weights.sum(axis=1, keepdims=True)
