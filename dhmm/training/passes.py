"""Passes that gather the statistics of every component, whole or in pieces of the model.

The engine's tree holds a sum for each of its levels, which is too much memory for a large model.
Its statistics are therefore made a piece at a time, and rounded to a grid on which float64 adds
exactly: a thread keeps one running sum, and the bits still do not depend on the workers. Which way
is taken depends on the model alone.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise, starmap
from typing import Any

import numpy as np

from dhmm.arrays import Array, offsets_of
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.emissions.family import Emissions, MixtureStatistics
from dhmm.engine.pieces import on_grid
from dhmm.kernels.mixtures.accumulation import accumulate
from dhmm.kernels.mixtures.linear_form import LinearForm
from dhmm.models.adapter import Adapter
from dhmm.models.corrections import HeldTimes
from dhmm.models.model import Model
from dhmm.models.parts import ExtraScores
from dhmm.store.partition import Partition
from dhmm.training.expectation import (
    BEAM,
    Expectation,
    Posteriors,
    expect,
    occupy,
    summarise,
    unadapted_features_of,
)
from dhmm.training.gaussians import diagonal_mixtures, twin_sums
from dhmm.training.stage import Run

_PIECE_BYTES = 32 << 20
_CHUNK_COMPONENTS = 2048  # A piece is summed in chunks, whose working arrays are small.
_COARSE_GRID = 2.0**-10  # For what all frames add to, such as the log-likelihood.


def for_workers(model: Model) -> Model:
    """Only what it takes to align the training data. Every alignment has the same bits."""
    kept: list[Any] = [*model.parts_like(Adapter), *model.parts_like(ExtraScores)]
    kept += model.parts_like(HeldTimes)
    emissions = scorer_of(model.emissions)
    slim = replace(model, emissions=emissions, unadapted=None, history=(), parts={})
    return slim.with_parts(*kept)


def scorer_of(emissions: Emissions) -> Emissions:
    """The least that gives the sparse kernels the same scores."""
    return emissions.scorer() if isinstance(emissions, DiagonalMixtures) else emissions


def expectation_of(
    model: Model,
    run: Run,
    *,
    viterbi: bool = False,
    beam: float = BEAM,
    most_frames: float | None = None,
) -> Expectation:
    """The E-step over the corpus or, with ``most_frames``, over an even sample."""
    bounds = _piece_bounds(model.emissions)
    partitions = run.store.partitions if most_frames is None else run.spread(most_frames, model)
    if len(bounds) == 2:
        shared = (for_workers(model), viterbi, beam)
        return run.engine.map_reduce(expect, partitions, shared, name="E-step")
    pieces = run.engine.sum_pieces(
        partial(_expected_pieces, bounds=bounds, viterbi=viterbi, beam=beam),
        partitions,
        for_workers(model),
        name="E-step",
        n_pieces=len(bounds),  # One between each two bounds, and the summary.
    )
    fetched = run.engine.fetch(pieces, name="statistics")
    return replace(next(fetched), emissions=_joined(fetched, model.emissions))


def unadapted_statistics(model: Model, run: Run) -> MixtureStatistics:
    """Of frames before adaptation, each given to the component that it belongs to after."""
    bounds, name = _piece_bounds(diagonal_mixtures(model, "sat")), "unadapted emissions"
    if len(bounds) == 2:
        return MixtureStatistics(run.gather(_unadapted_sums, for_workers(model), name=name))
    function, partitions = partial(_unadapted_pieces, bounds=bounds), run.store.partitions
    pieces = run.engine.sum_pieces(
        function, partitions, for_workers(model), name=name, n_pieces=len(bounds) - 1
    )
    return _joined(run.engine.fetch(pieces, name="statistics"), model.emissions)


def _piece_bounds(emissions: Emissions) -> list[int]:
    """The first emission of each piece, and their number. Only standardised terms fit the grid."""
    n_pieces = 1
    if isinstance(emissions, DiagonalMixtures):
        n_bytes = 8 * emissions.n_components * (2 * len(emissions.centre) + 1)
        n_pieces = -(-n_bytes // _PIECE_BYTES)
    wanted = np.arange(n_pieces + 1) * emissions.n_components // n_pieces
    return np.unique(emissions.offsets.searchsorted(wanted)).tolist()


def _expected_pieces(
    partition: Partition, model: Model, *, bounds: list[int], viterbi: bool, beam: float
) -> Iterator[Any]:
    batch, posteriors = occupy(partition, model, viterbi=viterbi, beam=beam)
    summary = summarise(partition, model, batch, posteriors, MixtureStatistics(np.zeros((0, 0))))
    yield replace(
        summary,
        transition_counts=on_grid(summary.transition_counts, _COARSE_GRID),
        log_likelihood=round(summary.log_likelihood / _COARSE_GRID) * _COARSE_GRID,
    )
    form = model.emissions.linear_form
    yield from _pieces(accumulate, form, [batch.frames], posteriors, bounds)


def _unadapted_sums(partition: Partition, model: Model) -> Array:
    form, (frames, posteriors) = model.emissions.linear_form, _both_frames(partition, model)
    return twin_sums(form, np.hstack(frames), *posteriors[:3], like=form)


def _unadapted_pieces(partition: Partition, model: Model, *, bounds: list[int]) -> Iterator[Array]:
    form, (frames, posteriors) = model.emissions.linear_form, _both_frames(partition, model)
    return _pieces(partial(twin_sums, like=form), form, frames, posteriors, bounds)


def _both_frames(partition: Partition, model: Model) -> tuple[list[Array], Posteriors]:
    batch, posteriors = occupy(partition, model, viterbi=True)
    return [batch.frames, unadapted_features_of(partition, model).frames], posteriors


def _pieces(
    sums_of: Callable[..., Array],
    form: LinearForm,
    frames: list[Array],
    posteriors: Posteriors,
    bounds: list[int],
) -> Iterator[Array]:
    """What ``sums_of``, which is called as ``accumulate`` is, gives for each piece.

    It is given the arrays of ``frames`` side by side.
    """
    order = np.argsort(posteriors.emission, kind="stable")
    first_posterior = offsets_of(np.bincount(posteriors.emission, minlength=form.n_emissions))

    def chunk_sums(first: int, stop: int) -> Array:
        offsets = form.offsets[first : stop + 1]
        coefficients = form.coefficients[offsets[0] : offsets[-1]]
        chunk = form._replace(coefficients=coefficients, offsets=offsets - offsets[0])
        own = order[first_posterior[first] : first_posterior[stop]]
        frame, emission, weight = (each[own] for each in posteriors[:3])
        inputs = np.hstack([each.take(frame, axis=0) for each in frames])
        return on_grid(sums_of(chunk, inputs, np.arange(len(own)), emission - first, weight))

    def piece_sums(first: int, stop: int) -> Array:
        offsets = form.offsets[first : stop + 1] - form.offsets[first]
        sums = np.empty((offsets[-1], form.coefficients.shape[1]))
        cuts = offsets.searchsorted([*range(0, offsets[-1], _CHUNK_COMPONENTS), offsets[-1]])
        for low, high in pairwise(np.unique(cuts).tolist()):
            sums[offsets[low] : offsets[high]] = chunk_sums(first + low, first + high)
        return sums

    return starmap(piece_sums, pairwise(bounds))


def _joined(pieces: Iterator[Array], emissions: Emissions) -> MixtureStatistics:
    """The pieces come one at a time, so the statistics are never held twice."""
    sums, start = np.empty(0), 0
    for piece in pieces:
        if not start:
            sums = np.empty((emissions.n_components, piece.shape[1]))
        sums[start : start + len(piece)] = piece
        start += len(piece)
    return MixtureStatistics(sums)
