"""The *background*: a frame's mean likelihood under all of a model's emissions.

To score every Gaussian on every frame costs several times more than the search that it serves. So
a large model's Gaussians are merged into a few, its *sketch*, which scores every frame. The sketch
falls short of the whole model by an amount that changes slowly, with the voice and the noise. That
is measured on every few frames, and added.
"""

import weakref
from collections.abc import Callable
from functools import wraps
from typing import TypeVar

import numpy as np

from dhmm.arrays import Array, offsets_of, owners_of, take_rows
from dhmm.kernels.mixtures.linear_form import LinearForm
from dhmm.kernels.mixtures.scoring import score_all

#: Frames from one measurement to the next. A word's mean is then right to half a nat.
USUAL_STEP = 4
#: Enough to tell speech that is in the transcript from speech that is not.
ROUGH_STEP = 16

_FEWEST_EMISSIONS, _FEWEST_COMPONENTS = 400, 4000  # in the sample, if there are so many
_SKETCH_COMPONENTS = 256
_WORTH_A_SKETCH = 3 * _SKETCH_COMPONENTS
_MERGING_ROUNDS = 3
_GROUP = 128  # components that the kernel sums at once: their scores stay in the nearest cache
_SCORES_AT_ONCE = 1 << 20

_Made = TypeVar("_Made")


def kept_with_form(make: Callable[..., _Made]) -> Callable[..., _Made]:
    """What is made from a form, and any settings, is kept for as long as its coefficients live."""
    kept: dict[tuple[object, ...], _Made] = {}

    @wraps(make)
    def made(form: LinearForm, *settings: object) -> _Made:
        if (key := (id(form.coefficients), *settings)) not in kept:
            kept[key] = make(form, *settings)
            weakref.finalize(form.coefficients, kept.pop, key, None)
        return kept[key]

    return made


def background(form: LinearForm, inputs: Array, offsets: Array, step: int = USUAL_STEP) -> Array:
    """Its logarithm, float32 [frame]. An utterance's does not depend on the others'."""
    sample, sketch = _sample_and_sketch(form)
    if sketch is None or not len(inputs):
        return _log_total(sample, inputs)
    rough = _log_total(sketch, inputs)
    lengths = np.diff(offsets)
    counts = -(-lengths // step)
    first = offsets_of(counts)
    owner = owners_of(first)
    middles = (np.arange(len(owner)) - first[owner] + 0.5) * lengths[owner] / counts[owner]
    measured = offsets[owner] + middles.astype(np.int64)
    shortfall = _log_total(sample, inputs[measured]) - rough[measured]
    # Before an utterance's first measurement, and after its last, the shortfall stays level.
    owner = owners_of(offsets)
    frames = np.arange(len(inputs)).clip(measured[first[owner]], measured[first[owner + 1] - 1])
    return rough + np.interp(frames, measured, shortfall).astype(np.float32)


@kept_with_form
def _sample_and_sketch(form: LinearForm) -> tuple[LinearForm, LinearForm | None]:
    """In each, the emissions' likelihoods add up to the background."""
    sample = _sample(form)
    are_many_gaussians = form.squares and len(sample.coefficients) >= _WORTH_A_SKETCH
    return sample, _sketch(sample) if are_many_gaussians else None


def _sample(form: LinearForm) -> LinearForm:
    """An even sample of a large model's emissions has nearly the mean of them all."""
    n_emissions = form.n_emissions
    stride = min(len(form.coefficients) // _FEWEST_COMPONENTS, n_emissions // _FEWEST_EMISSIONS)
    rows, offsets = take_rows(form.offsets, np.arange(0, n_emissions, max(stride, 1)))
    coefficients = form.coefficients[rows]
    coefficients[:, -1] -= np.log(len(offsets) - 1)
    # Where only the best component of an emission counts, each must keep its own.
    offsets = offsets if form.partitioned else _groups(len(rows))
    return form._replace(coefficients=coefficients, offsets=offsets)


def _groups(n_components: int) -> Array:
    return np.append(np.arange(0, n_components, _GROUP), n_components)


def _sketch(form: LinearForm) -> LinearForm:
    """Cluster diagonal Gaussians by their divergence, and match the moments of each cluster."""
    width, rows = len(form.centre), form.coefficients.astype(np.float64)
    variances = -0.5 / rows[:, width:-1]
    means = rows[:, :width] * variances
    log_weights = rows[:, -1] - _coefficients(means, variances)[:, -1]
    weights = np.maximum(np.exp(log_weights - log_weights.max()), 1e-12)
    terms = np.column_stack([means, means**2 + variances, np.ones(len(rows))])  # as expected
    seeds = np.linspace(0, len(rows) - 1, _SKETCH_COMPONENTS).astype(np.int64)
    merged = _coefficients(means[seeds], np.tile(variances.mean(axis=0), (len(seeds), 1)))
    for _ in range(_MERGING_ROUNDS):
        _, cluster = np.unique((terms @ merged.T).argmax(axis=1), return_inverse=True)
        sums = np.column_stack([np.bincount(cluster, weights * term) for term in terms.T])
        moments = sums / sums[:, -1:]
        means = moments[:, :width]
        merged = _coefficients(means, moments[:, width:-1] - means**2)
    merged[:, -1] += np.log(sums[:, -1]) + log_weights.max()
    return form._replace(coefficients=merged.astype(np.float32), offsets=_groups(len(merged)))


def _coefficients(means: Array, variances: Array) -> Array:
    """Of Gaussians of weight one, but for a constant that they all share."""
    constant = -0.5 * (means**2 / variances + np.log(variances)).sum(axis=1)
    return np.column_stack([means / variances, -0.5 / variances, constant])


def _log_total(form: LinearForm, inputs: Array) -> Array:
    """The logarithm of the sum of the emissions' likelihoods [frame]."""
    step = 16 * max(_SCORES_AT_ONCE // 16 // form.n_emissions, 1)
    total = np.empty(len(inputs), np.float32)
    for first in range(0, len(inputs), step):
        scores = np.ascontiguousarray(score_all(form, inputs[first : first + step]).T)
        best = scores.max(axis=0)
        shares = np.exp(np.maximum(scores - best, -50))
        total[first : first + step] = best + np.log(shares.sum(axis=0))
    return total
