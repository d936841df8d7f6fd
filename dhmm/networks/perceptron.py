"""A multilayer perceptron: rectified hidden layers, and a linear last one.

Its outputs are logits. Whoever uses it reads them as a softmax over classes, or each as the
log-odds of one feature.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from dhmm.arrays import Array
from dhmm.persistence import persistent

_LOWEST_LOGIT = -50  # below the highest. Lower ones would give denormal numbers, which are slow.


@persistent("multilayer_perceptron")
@dataclass(frozen=True, eq=False)
class Perceptron:
    """``layers`` has the weights [input, output] and the biases of each layer in turn, float32."""

    layers: tuple[Array, ...]

    @classmethod
    def untrained(cls, sizes: Sequence[int], random: np.random.Generator) -> Self:
        """With so many inputs, hidden units and outputs. Each layer keeps its inputs' scale."""
        layers = []
        for shape in pairwise(sizes):
            layers += [random.normal(0, shape[0] ** -0.5, shape), np.zeros(shape[1])]
        return cls(tuple(layer.astype(np.float32) for layer in layers))

    def activations(self, inputs: Array) -> list[Array]:
        """The inputs [n, input] of each layer, and then the logits [n, output]."""
        values = [inputs]
        for weights, biases in zip(self.layers[::2], self.layers[1::2], strict=True):
            if len(values) > 1:
                np.maximum(values[-1], 0, out=values[-1])
            values.append(values[-1] @ weights)
            values[-1] += biases
        return values

    def logits(self, inputs: Array) -> Array:
        """From [n, input] to [n, output]."""
        return self.activations(inputs)[-1]


@persistent("perceptron")
class _OneHiddenLayer:
    """How the detectors of dhmm 0.1 were saved. It opens as a ``Perceptron``."""

    def __new__(cls, **arrays: Array) -> Perceptron:  # type: ignore[misc]
        names = "hidden_weights", "hidden_biases", "output_weights", "output_biases"
        return Perceptron(tuple(arrays[name] for name in names))


def log_softmax(logits: Array) -> Array:
    """The log-probabilities [n, class] of classes that exclude one another."""
    shifted = logits - logits.max(axis=1, keepdims=True)
    return shifted - np.log(np.exp(np.maximum(shifted, _LOWEST_LOGIT)).sum(axis=1, keepdims=True))


def softmax(logits: Array) -> Array:
    """The probabilities [n, class] of classes that exclude one another."""
    return np.exp(np.maximum(log_softmax(logits), _LOWEST_LOGIT))


def logistic(log_odds: Array) -> Array:
    """Probabilities, with no overflow however large the log-odds."""
    return 0.5 + 0.5 * np.tanh(log_odds / 2)
