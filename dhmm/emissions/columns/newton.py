"""The M-step for parameters that have no closed form: one step of Newton's method.

The gradient and the information of the auxiliary function add over frames, like any statistics.
They are kept as the quadratic that they define, ``pull @ θ - θ @ information @ θ / 2``, so that
those taken at different parameters add too, as online EM needs. EM with one such step a pass has
the fixed points of EM, and near them the same rate (Lange's EM gradient algorithm).
"""

import numpy as np

from dhmm.arrays import Array

_LEAST_EIGENVALUE = 1e-12  # Of the information scaled to a unit diagonal: collinear covariates.
_NO_INFORMATION = 1e-200


def quadratic_sums(at: Array, gradient: Array, information: Array) -> Array:
    """The statistics [row, term], from derivatives at the parameters [row, slot]."""
    pull = gradient + np.einsum("rij,rj->ri", information, at)
    return np.hstack([pull, information.reshape(len(at), -1)])


def quadratic_coefficients(at: Array) -> Array:
    """What gives the value of the quadratic, as its dot product with the statistics."""
    return np.hstack([at, -0.5 * (at[:, :, None] * at[:, None]).reshape(len(at), -1)])


def derivatives_from(sums: Array, at: Array) -> tuple[Array, Array]:
    """The gradient [row, slot] at these parameters, and the information [row, slot, slot]."""
    n, size = at.shape
    information = sums[:, size:].reshape(n, size, size)
    return sums[:, :size] - np.einsum("rij,rj->ri", information, at), information


def newton_step(gradient: Array, information: Array, reach: Array, free: Array) -> Array:
    """A step uphill [row, slot], in the ``free`` slots, of about ``reach`` at most.

    Where the quadratic is too flat to be believed it is made steeper, and where it curves upwards
    it is turned over.
    """
    size = gradient.shape[1]
    gradient, diagonal = np.where(free, gradient, 0.0), np.arange(size)
    information = np.where(free[:, :, None] & free[:, None], information, 0.0)
    curvature = np.maximum(np.abs(information[:, diagonal, diagonal]), np.abs(gradient) / reach)
    information[:, diagonal, diagonal] = curvature = np.maximum(curvature, _NO_INFORMATION)
    unit = 1 / np.sqrt(curvature)
    values, vectors = np.linalg.eigh(information * unit[:, :, None] * unit[:, None])
    along = np.einsum("rij,ri->rj", vectors, gradient * unit)
    along = np.where(np.abs(values) > _LEAST_EIGENVALUE, along, 0.0)
    along /= np.maximum(np.abs(values), _LEAST_EIGENVALUE)
    step = np.where(free & (curvature > _NO_INFORMATION), unit, 0.0)
    step = step * np.einsum("rij,rj->ri", vectors, along)
    return step / np.maximum(np.abs(step / reach).max(axis=1, keepdims=True), 1)
