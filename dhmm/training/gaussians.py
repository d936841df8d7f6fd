"""New diagonal Gaussians from old alignments: for new classes, or for new features."""

from dataclasses import replace

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.emissions.family import Emissions, MixtureStatistics
from dhmm.errors import InputError
from dhmm.kernels.mixtures.accumulation import accumulate
from dhmm.kernels.mixtures.linear_form import LinearForm
from dhmm.models.model import Model
from dhmm.store.partition import Partition
from dhmm.training.expectation import features_of

_SMOOTHING_FRAMES = 10.0


def diagonal_mixtures(model: Model, stage: str) -> DiagonalMixtures:
    """The model's emissions, for a stage that works on no other family."""
    if not isinstance(model.emissions, DiagonalMixtures):
        cause = f"the stage {stage} needs diagonal Gaussian mixtures"
        raise InputError(cause, remedy="Put it before the stage that changes the emissions.")
    return model.emissions


def frame_sums(partition: Partition, model: Model) -> Array:
    """The sums of ``[x, x², 1]`` over the frames that the emissions see."""
    frames = features_of(partition, model).frames.astype(np.float64)
    return np.concatenate([frames.sum(axis=0), (frames**2).sum(axis=0), [len(frames)]])


def mean_and_variance(sums: Array) -> tuple[Array, Array]:
    """Of frames whose terms ``[x, x², 1]`` have these sums."""
    mean, square = np.split(sums[:-1] / sums[-1], 2)
    return mean, square - mean**2


def class_sums(
    like: Emissions, frames: Array, rows: Array, classes: Array, n_classes: int
) -> Array:
    """The sums of the terms of ``frames[rows]`` in each class, standardised as ``like`` does."""
    form = like.linear_form
    nothing = np.zeros((n_classes, form.coefficients.shape[1]), np.float32)
    form = form._replace(coefficients=nothing, offsets=np.arange(n_classes + 1))
    return accumulate(form, frames, rows, classes, np.ones(len(rows), np.float32))


def single_gaussians(like: DiagonalMixtures, sums: Array) -> DiagonalMixtures:
    """One for each class. A class with no frames gets the mean and the variance of all."""
    flat = DiagonalMixtures.flat(len(sums), like.centre, like.spread**2)
    flat = replace(flat, spread=like.spread)
    return flat.update(MixtureStatistics(sums), variance_smoothing=_SMOOTHING_FRAMES).emissions


def twin_sums(
    form: LinearForm,
    both: Array,
    frame: Array,
    emission: Array,
    weight: Array,
    *,
    like: LinearForm,
) -> Array:
    """The sums of twins of frames, which go to the components that the frames belong to.

    ``both`` has each frame and then its twin, which is standardised as ``like`` does. The kernel
    is given coefficients of zero for the twins.
    """
    width, n_values = len(form.centre), both.shape[1]
    own = np.r_[:width, n_values : n_values + width, 2 * n_values]
    coefficients = np.zeros((len(form.coefficients), 2 * n_values + 1), np.float32)
    coefficients[:, own] = form.coefficients
    form = form._replace(
        coefficients=coefficients,
        centre=np.concatenate([form.centre, like.centre]),
        scale=np.concatenate([form.scale, like.scale]),
    )
    sums = accumulate(form, both, frame, emission, weight)
    return np.hstack([sums[:, width:n_values], sums[:, n_values + width :]])
