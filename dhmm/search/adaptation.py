"""fMLLR: an affine transform of each speaker's frames towards a model.

Each transform is drawn towards the identity by imagined frames from the model itself, so a speaker
with seconds of speech gets a mild one, and one with a fifth of a second gets none.

A transform has so many values that it would learn the first pass's mistakes and repeat them. So a
speaker's utterances are dealt into folds, and each fold's transform comes from the other folds.
"""

from collections.abc import Callable
from functools import lru_cache, reduce
from itertools import groupby
from operator import add, sub
from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array, owners_of
from dhmm.emissions.diagonal import DiagonalMixtures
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


def _gaussians(model: Model) -> DiagonalMixtures:
    assert isinstance(model.emissions, DiagonalMixtures)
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
    values = np.hstack([form.coefficients[:, :width], -2 * form.coefficients[:, width:-1]])

    def sums_of(rows: Array) -> _Sums:
        emission = alignment.emission[rows]
        blended = blend(judge.emissions.linear_form, current.frames[rows], emission, values)
        vectors = np.ones((len(rows), width + 1), np.float32)
        vectors[:, :width] = (batch.frames[rows] - form.centre) * form.scale
        scatters = weighted_scatters(vectors, blended[:, width:])
        return _Sums(scatters, (blended[:, :width].T @ vectors).astype(np.float64), len(rows))

    speech = _rows_by_group(batch, np.flatnonzero(alignment.state >= model.topology.first_state[1]))
    for _, groups in groupby(np.unique(_groups(batch)).tolist(), lambda group: group // _FOLDS):
        folds = {group: sums_of(speech.get(group, np.zeros(0, np.int64))) for group in groups}
        whole = reduce(_Sums.plus, folds.values(), prior)
        heard = whole.frames - prior.frames
        for group, own in folds.items():
            if heard - own.frames >= _FEWEST_OTHERS:
                transforms[group] = best_rows(*whole.minus(own))
            elif heard >= _FEWEST_FRAMES:
                transforms[group] = best_rows(*whole)
    return transforms


@lru_cache(maxsize=2)
def _prior(gaussians: DiagonalMixtures) -> _Sums:
    """The expected statistics of frames drawn from the model. Their optimum is the identity."""
    means = (gaussians.means - gaussians.centre) / gaussians.spread
    variances = gaussians.variances / gaussians.spread**2
    owner = owners_of(gaussians.offsets)
    precisions = (gaussians.weights * _PRIOR_FRAMES / (owner[-1] + 1))[:, None] / variances
    vectors = np.hstack([means, np.ones((len(means), 1))])
    scatters = weighted_scatters(vectors, precisions)
    diagonal = np.arange(means.shape[1])
    scatters[:, diagonal, diagonal] += precisions.T @ variances
    return _Sums(scatters, (precisions * means).T @ vectors, _PRIOR_FRAMES)
