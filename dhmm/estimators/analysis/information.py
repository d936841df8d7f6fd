"""Standard errors for any estimator, from its E-step alone.

The auxiliary function is the dot product of the model's coefficients with the expected counts, and
its gradient is that of the log-likelihood. So the log-likelihood's curvature has two parts (Oakes,
1999): that of the coefficients under fixed counts, which needs no data, and the change of the
counts with the parameters, which takes two passes for each. Both are found by central differences.
"""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.engine import Engine
from dhmm.estimators.analysis.directions import Direction, Path, moved, scaled
from dhmm.estimators.data.datasets import Dataset

_PROBE = 1e-2  # The share of a direction that is a first step, and the longest.
_STEP = 0.05  # In standard errors as they would be if the states were seen.
# Below this curvature, a parameter could grow by several times itself and no frame would notice.
_AT_A_LIMIT = 0.05
_IDENTIFIED = 1e-6  # The least share of the information that must survive the hiding of the states.
_NEAR_THE_TOP = 0.1  # Nats.


class Uncertainty(NamedTuple):
    """The standard errors by path, the log-likelihood of so many frames, and any warnings."""

    errors: dict[Path, Array]
    log_likelihood: float
    n_frames: int
    complaints: list[str]


def _coefficients(model: Any) -> dict[str, Array]:
    trellis, emissions = model._parts()
    return trellis.coefficients() | {"emissions": model._rebased(emissions).coefficients()}


def uncertainty(model: Any, engine: Engine, data: Dataset) -> Uncertainty:
    """Of a model whose units are those of the data."""
    names, first = list(_coefficients(model)), model._expect(engine, data)[0]

    def flat(parts: dict[str, Array]) -> Array:
        return np.concatenate([parts[name].ravel() for name in names])

    counts, here = flat(first), flat(_coefficients(model))

    def change(*steps: Direction) -> Array:
        return flat(_coefficients(moved(model, *steps))) - here

    def bend(*steps: Direction) -> float:
        back = [scaled(step, -1) for step in steps]
        return float(-(change(*steps) + change(*back)) @ counts)

    steps = []
    for direction in model._directions():
        curvature = abs(bend(scaled(direction, _PROBE))) / _PROBE**2
        if curvature > _AT_A_LIMIT:
            steps.append(scaled(direction, min(_STEP / np.sqrt(curvature), _PROBE)))
    complete = np.diag([bend(step) for step in steps])
    for i, j in combinations(range(len(steps)), 2):
        both = bend(steps[i], steps[j]) - complete[i, i] - complete[j, j]
        complete[i, j] = complete[j, i] = both / 2
    slopes, shifts = np.empty((2, len(steps), len(counts)))
    for i, step in enumerate(steps):
        slopes[i] = (change(step) - change(scaled(step, -1))) / 2
        ahead, behind = (moved(model, scaled(step, sign)) for sign in (1, -1))
        shifts[i] = (
            flat(ahead._expect(engine, data)[0]) - flat(behind._expect(engine, data)[0])
        ) / 2
    hidden = slopes @ shifts.T
    covariance, lost = _inverse(complete - (hidden + hidden.T) / 2, np.abs(complete.diagonal()))
    gradient = slopes @ counts
    complaints = _complaints(float(gradient @ covariance @ gradient) / 2, int(lost.sum()))
    errors = _spread_over(model, steps, covariance, lost)
    return Uncertainty(errors, float(first["log_likelihood"]), data.n_frames, complaints)


def _inverse(information: Array, complete: Array) -> tuple[Array, Array]:
    """The covariance of the steps; and which had to be held fixed, for it to have one."""
    unit, lost = np.outer(complete, complete) ** -0.5, np.zeros(len(complete), bool)
    covariance = np.zeros(information.shape)
    while not lost.all():
        kept = np.ix_(~lost, ~lost)
        values, vectors = np.linalg.eigh((information * unit)[kept])
        if values[0] > _IDENTIFIED:
            covariance[kept] = (vectors / values) @ vectors.T * unit[kept]
            break
        loadings = np.abs(vectors[:, 0])
        lost[np.flatnonzero(~lost)[loadings > loadings.max() / 2]] = True
    return covariance, lost


def _complaints(gain: float, n_lost: int) -> list[str]:
    messages = []
    if gain > _NEAR_THE_TOP:
        messages.append(
            f"the log-likelihood of this data could still rise by about {gain:.2g}, so the "
            "standard errors are rough; fit it with a higher n_iter, a lower tol and no prior"
        )
    if n_lost:
        messages.append(
            f"the log-likelihood has no peak in {n_lost} parameters, which get no standard error; "
            "the others' are too small. Fit for longer, or with fewer states or covariates"
        )
    return messages


def _spread_over(
    model: Any, steps: list[Direction], covariance: Array, lost: Array
) -> dict[Path, Array]:
    """The standard errors of the attributes, which are sums of the steps."""
    ends = [[moved(model, scaled(step, sign))._estimates() for sign in (1, -1)] for step in steps]
    errors = {}
    for path, value in model._estimates().items():
        slopes = np.array([(ahead[path] - behind[path]).ravel() / 2 for ahead, behind in ends])
        slopes = slopes.reshape(len(steps), value.size)
        variances = np.einsum("ia,ia->a", slopes, covariance @ slopes)
        known = (variances > 0) & ~slopes[lost].any(axis=0)
        errors[path] = np.sqrt(np.where(known, variances, np.nan)).reshape(value.shape)
    return errors
