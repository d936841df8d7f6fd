"""The optimiser of a time-delay network: Muon (Jordan and others, 2024), and Adam beside it.

Muon steps along a matrix's momentum with its singular values made about equal, so that directions
which the gradient barely shows are learnt as soon as the others. That saves passes over the data.
Biases and the output layer, whose rare classes need steps of their own size, go by Adam.
"""

from collections.abc import Sequence
from math import sqrt

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.networks.products import product
from dhmm.kernels.networks.steps import MEAN_DECAY, SQUARE_DECAY, adam_step

_ADAM_SHARE = 0.15  # of Muon's rate
_WEIGHT_DECAY = 0.02  # times the rate
# An odd polynomial, from Muon's authors, that takes singular values up to 1 towards 1.
_LINEAR, _CUBIC, _QUINTIC = 3.4445, -4.775, 2.0315
_ITERATIONS = 2
_LEAST_NORM = 1e-12


class Muon:
    """A copy of a network's ``layers``, of which the last two are the outputs'.

    To go on after ``n_steps``, it needs the ``squares`` that those left. Without them, a class that
    has not come up yet would be pushed down at the full rate, and rare ones would be lost.
    """

    def __init__(
        self, layers: Sequence[Array], squares: Sequence[Array] = (), n_steps: int = 0
    ) -> None:
        self.layers = tuple(array.copy() for array in layers)
        self._means = [np.zeros_like(array) for array in layers]
        sizes = [each.size * (each.ndim == 1 or each is layers[-2]) for each in layers]
        #: Adam's running means of squared gradients; empty for a matrix that goes by Muon.
        self.squares = [each.copy() for each in squares] or [np.zeros(n, "f4") for n in sizes]
        self._n_steps = n_steps

    def step(self, gradients: Sequence[Array], rate: float) -> None:
        """Change ``layers`` in place. The gradients are spoilt."""
        self._n_steps += 1
        correction = sqrt(1 - SQUARE_DECAY**self._n_steps)  # The squares start from zero.
        for array, gradient, mean, square in zip(
            self.layers, gradients, self._means, self.squares, strict=True
        ):
            if len(square):
                own = _ADAM_SHARE * rate
                kept = 1 - own * _WEIGHT_DECAY * (array.ndim > 1)
                flat = array.ravel(), gradient.ravel(), mean.ravel(), square
                adam_step(*flat, own * correction, kept)
                continue
            mean += gradient
            mean *= MEAN_DECAY
            gradient += mean  # Nesterov's look ahead.
            array *= 1 - rate * _WEIGHT_DECAY
            array -= evened(gradient, rate)


def evened(matrix: Array, size: float) -> Array:
    """With its larger singular values near ``size``, by Newton and Schulz's iteration."""
    if matrix.shape[0] > matrix.shape[1]:
        return evened(matrix.T, size).T
    matrix = matrix * (1 / max(float(np.linalg.norm(matrix)), _LEAST_NORM))
    for iteration in range(_ITERATIONS):
        square = product(matrix, matrix.T)
        fourth = product(square, square)
        # A close bound on the largest singular value, which spares an iteration or two.
        scale = 1.0 if iteration else max(float(np.linalg.norm(fourth)), _LEAST_NORM) ** -0.25
        factor = (_CUBIC * scale**3) * square + (_QUINTIC * scale**5) * fourth
        factor.ravel()[:: len(factor) + 1] += _LINEAR * scale
        matrix = product(size * factor if iteration == _ITERATIONS - 1 else factor, matrix)
    return matrix
