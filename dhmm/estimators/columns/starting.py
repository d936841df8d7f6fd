"""Where the columns' parameters start: fitted to a sample whose states are guessed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.columns.column import Column, SymbolColumn
from dhmm.emissions.columns.links import LINKS
from dhmm.errors import InputError
from dhmm.estimators.survey import Survey

_FRAMES = 3000  # Of the survey's, for each state at most.
_STEPS, _ENOUGH = 25, 1e-2  # Newton's steps, and the gain in nats at which they stop.
_DOUBT = 0.05  # The share of each frame that goes to all the states alike.
_STRETCHES_A_STATE = 4


def pooled(column: Column, found: Survey, n_states: int, n_symbols: int) -> Column:
    """The column with the same parameters in every state, which suit all its frames together."""
    if isinstance(column, SymbolColumn):
        even = np.full((n_states, n_symbols), 1 / n_symbols)
        return replace(column, values={"probabilities": even})
    frames = found.values[column.complete(found.values)]
    if not len(frames):
        raise InputError(
            f"column {column.name!r} has no values to learn from",
            remedy="A value needs its covariates, and as many values before it as it has lags.",
        )
    x, low = frames[:, column.place], found.low[column.place]
    # The sample may have missed the only zeros, and a mass of zero would stay so.
    guess = column.distribution.guess(np.append(x, low) if low == 0 < x.min() else x)
    values = {name: np.array([float(guess[name])]) for name in column.distribution.parameters}
    if column.predictors:
        first, kind = next(iter(column.distribution.parameters.items()))
        slopes = np.zeros((1, len(column.predictors)))
        values = {
            "intercept": LINKS[kind].apply(values.pop(first)),
            "coefficients": slopes,
        } | values
    column = _fitted(replace(column, values=values), frames, np.ones((len(frames), 1)))
    return column.with_slots(np.repeat(_moderate(column).slots, n_states, axis=0))


def _moderate(column: Column) -> Column:
    """A shape or a probability that has run towards its limit would take long to come back."""
    kinds = column.distribution.parameters
    limits = {"shape": (1e-2, 50.0), "probability": (1e-4, 1 - 1e-4)}
    values = {
        name: np.where(value > 0, np.clip(value, *limits[kinds[name]]), value)
        if kinds.get(name) in limits
        else value
        for name, value in column.values.items()
    }
    return replace(column, values=values)


def parted(
    columns: list[Column],
    found: Survey,
    guess: Callable[[Array], Array],
    n_states: int,
    random: np.random.Generator,
) -> list[Column]:
    """The pooled columns, fitted to the states that ``guess`` gives the points of the sample."""
    states = guess(np.hstack([_points(column, found.values) for column in columns]))
    if found.attempt > 2 and found.attempt % 2 and any(each.predictors for each in columns):
        # Regimes that differ in their slopes overlap everywhere, but they last.
        stretches = random.permutation(_STRETCHES_A_STATE * n_states) % n_states
        lasting = stretches[(found.positions * len(stretches)).astype(np.int64)]
        states = np.where(found.labels >= 0, states, lasting)
    chosen = random.permutation(len(states))[: _FRAMES * n_states]
    frames = found.values[chosen]
    posteriors = (1 - _DOUBT) * np.eye(n_states)[states[chosen]] + _DOUBT / n_states
    complete = [(column, column.complete(frames)) for column in columns]
    fitted = [_fitted(column, frames[rows], posteriors[rows]) for column, rows in complete]
    return [_moderate(column) for column in fitted]


def _points(column: Column, frames: Array) -> Array:
    """Values to cluster, with a total variance of 1. What predictors explain is taken out."""
    rows = column.complete(frames)
    x = frames[rows, column.place]
    if isinstance(column, SymbolColumn):
        commonest = np.argsort(-np.bincount(x.astype(np.int64)))[:32]
        features = (x[:, None] == commonest).astype(np.float64)
    else:
        features = column.distribution._features(x)
    points = np.zeros((len(frames), max(features.shape[1], 1)))
    if len(x):
        design = np.column_stack([np.ones(len(x)), frames[rows][:, column.predictors]])
        design[:, 1:] -= design[:, 1:].mean(axis=0)
        features = features - design @ np.linalg.lstsq(design, features)[0]
        points[rows] = features / (np.sqrt(features.var(axis=0).sum()) or 1.0)
    return points


def _fitted(column: Column, frames: Array, posteriors: Array) -> Column:
    def value(each: Column) -> float:
        return float(np.vdot(posteriors, np.maximum(each.scores(frames), -1e30)))

    best, stride = value(column), 1.0
    for _ in range(_STEPS):
        moved = column.update(column.sums(frames, posteriors), stride)[0]
        if (gain := value(moved) - best) < 0:
            stride /= 2
            continue
        column, best = moved, best + gain
        if gain < _ENOUGH:
            break
    return column
