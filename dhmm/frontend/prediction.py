"""Linear prediction from autocorrelations, for many frames at once.

A *polynomial* is the inverse filter ``[1, a1 … ap]``. Autocorrelations are *gain-normalised* when
they have been divided by the residual energy that their own best predictor leaves.
"""

import numpy as np

from dhmm.arrays import Array

_LARGEST_REFLECTION = 1 - 1e-9


def levinson(autocorrelations: Array) -> tuple[Array, Array]:
    """The stable polynomials [N, p + 1] and residual energies [N] of lags [N, p + 1]."""
    lags = np.asarray(autocorrelations, np.float64)
    polynomials = np.zeros_like(lags)
    polynomials[:, 0] = 1
    residual = lags[:, 0].copy()
    for order in range(1, lags.shape[1]):
        error = np.einsum("ni,ni->n", polynomials[:, :order], lags[:, order:0:-1])
        reflection = np.divide(-error, residual, out=np.zeros_like(error), where=residual > 0)
        reflection = reflection.clip(-_LARGEST_REFLECTION, _LARGEST_REFLECTION)
        polynomials[:, 1 : order + 1] += reflection[:, None] * polynomials[:, order - 1 :: -1]
        residual *= 1 - reflection**2
    return polynomials, residual


def autocorrelate(rows: Array, order: int) -> Array:
    """Lags 0 to ``order`` [N, order + 1] of rows [N, K]."""
    width = rows.shape[1]
    lags = [np.einsum("ni,ni->n", rows[:, : width - i], rows[:, i:]) for i in range(order + 1)]
    return np.stack(lags, axis=1)


def residual_weights(polynomials: Array) -> Array:
    """Weights [N, p + 1] whose dot product with a frame's lags is the energy each filter leaves."""
    weights = autocorrelate(polynomials, polynomials.shape[1] - 1)
    weights[:, 1:] *= 2
    return weights


def gain_normalise(autocorrelations: Array) -> Array:
    """Lags [N, p + 1] over their residual energy. Digital silence becomes a flat spectrum."""
    lags = np.array(autocorrelations, np.float64)
    silent = lags[:, 0] <= 0
    lags[silent] = 0
    lags[silent, 0] = 1
    return lags / levinson(lags)[1][:, None]
