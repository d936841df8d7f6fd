"""fMLLR: an affine transform of each speaker's frames towards a model.

Each transform is drawn towards the identity by imagined frames from the model itself, so a speaker
with seconds of speech gets a mild one, and one with a fifth of a second gets none.

A transform has so many values that it would learn the first pass's mistakes and repeat them. So a
speaker's utterances are dealt into folds, and each fold's transform comes from the other folds.
"""

from collections.abc import Callable, Iterator
from functools import reduce
from itertools import chain, groupby, pairwise, starmap
from operator import add, sub
from typing import NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from dhmm.arrays import Array, offsets_of
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.emissions.scorer import GaussianScorer
from dhmm.kernels.mixtures.blending import blend
from dhmm.kernels.mixtures.row_transforms import best_rows, weighted_scatters
from dhmm.models.model import Model
from dhmm.search.best_paths import Alignment
from dhmm.search.scores import first_pass_model
from dhmm.store.batch import Batch

_PRIOR_FRAMES = 70.0
_FEWEST_FRAMES = 20
_ROUNDS = 2
_FOLDS = 6
_FEWEST_OTHERS = 300  # With fewer frames in the other folds, a fold's own count too.
_RUN_FRAMES = 2000
_PRIOR_BLOCK = 4096  # components; a large model's temporary arrays would be several times its size

_Gaussians: TypeAlias = DiagonalMixtures | GaussianScorer
#: Aligns a batch under a model: with its transcripts, or with the words that are recognised.
Aligner = Callable[[Model, Batch], Alignment]


class _Sums(NamedTuple):
    """What ``best_rows`` takes."""

    scatters: Array
    linear: Array
    frames: float

    def plus(self, other: "_Sums") -> "_Sums":
        return _Sums._make(map(add, self, other))

    def minus(self, other: "_Sums") -> "_Sums":
        return _Sums._make(map(sub, self, other))


def adapted(model: Model, batch: Batch, align: Aligner) -> Batch:
    """The frames that the emissions see. A model that was not trained with fMLLR changes none."""
    if model.unadapted is None:
        return batch
    return transformed(model, batch, speaker_transforms(model, batch, align))


def speaker_transforms(
    model: Model, batch: Batch, align: Aligner, *, rounds: int = _ROUNDS
) -> dict[int, Array]:
    """Transforms of standardised frames, [value, value + 1], for each of ``_groups``."""
    transforms: dict[int, Array] = {}
    if np.bincount(batch.speakers, np.diff(batch.offsets)).max(initial=0) < _FEWEST_FRAMES:
        return transforms
    for round_ in range(rounds):
        current = transformed(model, batch, transforms)
        judge = model if round_ else first_pass_model(model)
        transforms = _estimate(model, batch, judge, current, align(judge, current))
    return transforms


def transformed(model: Model, batch: Batch, transforms: dict[int, Array]) -> Batch:
    """Apply each group's transform."""
    if not transforms:
        return batch
    gaussians, frames = _gaussians(model), batch.frames.copy()
    for group, rows in _rows_by_group(batch, np.arange(len(frames))).items():
        if (transform := transforms.get(group)) is not None:
            matrix = gaussians.spread[:, None] * transform[:, :-1] / gaussians.spread
            shift = gaussians.centre + gaussians.spread * transform[:, -1]
            shift -= matrix @ gaussians.centre
            frames[rows] = frames[rows] @ matrix.T.astype(np.float32) + shift.astype(np.float32)
    return batch.with_frames(frames)


def _gaussians(model: Model) -> _Gaussians:
    assert isinstance(model.emissions, _Gaussians)
    return model.emissions


def _groups(batch: Batch) -> Array:
    """Each utterance's ``speaker * _FOLDS + fold``; a speaker's utterances are dealt in turn."""
    order = np.argsort(batch.speakers, kind="stable")
    turn, ordered = np.empty_like(order), batch.speakers[order]
    turn[order] = np.arange(len(order)) - np.searchsorted(ordered, ordered)
    return batch.speakers * _FOLDS + turn % _FOLDS


def _rows_by_group(batch: Batch, frames: Array) -> dict[int, Array]:
    group = np.repeat(_groups(batch), np.diff(batch.offsets))[frames]
    order = np.argsort(group, kind="stable")
    names, first = np.unique(group[order], return_index=True)
    return dict(zip(names.tolist(), np.split(frames[order], first[1:]), strict=False))


def _estimate(
    model: Model, batch: Batch, judge: Model, current: Batch, alignment: Alignment
) -> dict[int, Array]:
    """From speech alone. ``judge`` shares out the ``current`` frames among the components."""
    gaussians, width, transforms = _gaussians(model), batch.frames.shape[1], {}
    form, prior = gaussians.linear_form, _prior(gaussians)

    def sums_of(groups: list[Array]) -> Iterator[_Sums]:
        rows = np.concatenate(groups)
        emission, heard = alignment.emission[rows], current.frames[rows]
        blended = blend(judge.emissions.linear_form, heard, emission, form.coefficients)
        vectors = np.ones((len(rows), width + 1), np.float32)
        vectors[:, :width] = (batch.frames[rows] - form.centre) * form.scale
        for own in starmap(slice, pairwise(offsets_of(list(map(len, groups))).tolist())):
            scatters = weighted_scatters(vectors[own], -2 * blended[own, width:-1])
            linear = blended[own, :width].T @ vectors[own]
            yield _Sums(scatters, linear.astype(np.float64), own.stop - own.start)

    speech = _rows_by_group(batch, np.flatnonzero(alignment.state >= model.topology.first_state[1]))
    names = np.unique(_groups(batch)).tolist()
    runs = _in_runs([speech.get(group, np.zeros(0, np.int64)) for group in names])
    sums = chain.from_iterable(map(sums_of, runs))
    for _, groups in groupby(names, lambda group: group // _FOLDS):
        folds = {group: next(sums) for group in groups}
        whole = reduce(_Sums.plus, folds.values(), prior)
        heard = whole.frames - prior.frames
        for group, own in folds.items():
            if heard - own.frames >= _FEWEST_OTHERS:
                transforms[group] = best_rows(*whole.minus(own)).astype(np.float32)
            elif heard >= _FEWEST_FRAMES:
                transforms[group] = best_rows(*whole).astype(np.float32)
    return transforms


def _in_runs(groups: list[Array]) -> Iterator[list[Array]]:
    """Short groups of frames go to the kernels together, for each call has a cost of its own."""
    run, size = [], 0
    for group in groups:
        run.append(group)
        size += len(group)
        if size >= _RUN_FRAMES or group is groups[-1]:
            yield run
            run, size = [], 0


_priors: WeakKeyDictionary[_Gaussians, _Sums] = WeakKeyDictionary()


def _prior(gaussians: _Gaussians) -> _Sums:
    """The expected statistics of frames drawn from the model. Their optimum is the identity."""
    if gaussians not in _priors:
        coefficients = gaussians.linear_form.coefficients
        frames = gaussians.weights * _PRIOR_FRAMES / gaussians.n_emissions
        blocks = (slice(at, at + _PRIOR_BLOCK) for at in range(0, len(frames), _PRIOR_BLOCK))
        parts = (_expected_sums(coefficients[rows], frames[rows]) for rows in blocks)
        _priors[gaussians] = reduce(_Sums.plus, parts)._replace(frames=_PRIOR_FRAMES)
    return _priors[gaussians]


def _expected_sums(coefficients: Array, frames: Array) -> _Sums:
    """Of so many frames from each component."""
    width = coefficients.shape[1] // 2
    variances = -0.5 / coefficients[:, width:-1].astype(np.float64)
    means, precisions = coefficients[:, :width] * variances, frames[:, None] / variances
    vectors = np.hstack([means, np.ones((len(means), 1))])
    scatters = weighted_scatters(vectors, precisions)
    diagonal = np.arange(width)
    scatters[:, diagonal, diagonal] += precisions.T @ variances
    return _Sums(scatters, (precisions * means).T @ vectors, frames.sum())
