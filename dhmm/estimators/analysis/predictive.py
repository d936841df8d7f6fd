"""What each family expects of a frame: its mean, and its distribution function."""

from functools import singledispatch
from typing import Any

import numpy as np
from scipy import special

from dhmm.arrays import Array
from dhmm.emissions import Categorical, DiagonalMixtures, FullMixtures, Multinomial, Poisson
from dhmm.emissions.columns.column import SymbolColumn
from dhmm.emissions.columns.family import Columns
from dhmm.errors import InputError
from dhmm.estimators import passes
from dhmm.estimators.data.sequences import Sequences

_FRAMES_AT_ONCE = 4096
_LEAST_TAIL = 1e-16  # What a probability near 1 can resolve: about 8.2 deviations.


@singledispatch
def state_means(emissions: Any) -> Array | None:
    """The mean frame [state, value], or for symbols their probabilities; None if it has none."""
    return None


@state_means.register
def _(emissions: DiagonalMixtures | FullMixtures) -> Array:
    return np.add.reduceat(emissions.weights[:, None] * emissions.means, emissions.offsets[:-1])


@state_means.register
def _(emissions: Poisson) -> Array:
    return emissions.rates


@state_means.register
def _(emissions: Categorical) -> Array:
    if emissions.codebook is not None:
        return emissions.probabilities @ emissions.codebook.centres
    return emissions.probabilities * (emissions.n_trials if type(emissions) is Multinomial else 1)


@singledispatch
def cumulative(emissions: Any, frames: Array) -> Array:
    """The distribution functions [frame, state, column]; at a count, the middle of its step."""
    raise InputError("residuals need values that have an order, and this model's frames have none")


@cumulative.register
def _(emissions: DiagonalMixtures | FullMixtures, frames: Array) -> Array:
    if isinstance(emissions, FullMixtures):
        variances = emissions.covariances.diagonal(0, 1, 2)
    else:
        variances = emissions.variances
    below = special.ndtr((frames[:, None] - emissions.means) / np.sqrt(variances))
    return np.add.reduceat(emissions.weights[:, None] * below, emissions.offsets[:-1], axis=1)


@cumulative.register
def _(emissions: Poisson, frames: Array) -> Array:
    counts, rates = frames[:, None].astype(np.float64), emissions.rates
    own = np.exp(special.xlogy(counts, rates) - rates - special.gammaln(counts + 1))
    return special.pdtr(counts, rates) - own / 2


@cumulative.register
def _(emissions: Columns, frames: Array) -> Array:
    ordered = [column for column in emissions.columns if not isinstance(column, SymbolColumn)]
    if not ordered:
        return cumulative(None, frames)
    return np.stack([column.cumulative(frames) for column in ordered], axis=2)


def residuals(sequences: Sequences, model: passes.Parts) -> tuple[Array, Array]:
    """A pass: each value's quantile in its forecast from the earlier frames, as a normal score."""
    found, frames, below = passes.filtered(sequences, model), sequences.frames[sequences.own], []
    for at in range(0, len(frames), _FRAMES_AT_ONCE):
        rows = slice(at, at + _FRAMES_AT_ONCE)
        by_state = cumulative(model[1], frames[rows])
        below.append(np.einsum("ts,tsc->tc", found.predicted[rows], by_state))
    quantiles = np.clip(np.concatenate(below), _LEAST_TAIL, 1 - _LEAST_TAIL)
    return found.log_likelihoods, special.ndtri(quantiles)
