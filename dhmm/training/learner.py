"""A scikit-learn network that starts from given weights, so that workers can train copies."""

from collections.abc import Sequence

import numpy as np

from dhmm.arrays import Array

MINIBATCH = 256


class Learner:
    """``start`` is the weights and the biases of each layer in turn, all float32.

    Targets are booleans [n, output] for logistic outputs or, if ``exclusive``, the numbers [n] of
    three or more softmax outputs.
    """

    def __init__(
        self, start: Sequence[Array], learning_rate: float, *, exclusive: bool = False
    ) -> None:
        from sklearn.neural_network import MLPClassifier

        *hidden, outputs = (len(biases) for biases in start[1::2])
        self.network = MLPClassifier(
            tuple(hidden), learning_rate_init=learning_rate, shuffle=False, random_state=0
        )
        # Only fitting allocates the weights; these zeros barely stir the moments of Adam.
        targets = np.arange(2) if exclusive else np.repeat([[False], [True]], outputs, axis=1)
        zeros, classes = np.zeros((2, len(start[0])), "f4"), np.arange(max(outputs, 2))
        self.network.partial_fit(zeros, _labels(targets), classes=classes)
        for array, value in zip(self.arrays, start, strict=True):
            array[...] = value

    @property
    def arrays(self) -> tuple[Array, ...]:
        """The parameters, in the order of ``start``."""
        layers = zip(self.network.coefs_, self.network.intercepts_, strict=True)
        return tuple(array for layer in layers for array in layer)

    def fit(self, inputs: Array, targets: Array) -> float:
        """One pass of Adam, in the given order. Gives the mean loss."""
        self.network.set_params(batch_size=min(MINIBATCH, len(inputs)))
        return float(self.network.partial_fit(inputs, _labels(targets)).loss_)


def _labels(targets: Array) -> Array:
    """scikit-learn takes one output as two classes, and several as an indicator matrix."""
    if targets.ndim == 1:
        return targets
    return targets.astype(np.int8)[:, 0 if targets.shape[1] == 1 else slice(None)]
