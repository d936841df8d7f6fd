"""Training by model averaging: each worker improves a copy, and the copies are averaged.

A copy makes one pass of Adam (Kingma and Ba, 2015) over its own examples, to lower their
cross-entropy. Its parameters times its number of examples then add like any other statistics.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from math import sqrt

import numpy as np

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.networks.perceptron import Perceptron, logistic, softmax
from dhmm.statistics import Additive

MINIBATCH = 256
#: So many examples' inputs are made together, which bounds the memory that they take.
EXAMPLES_AT_ONCE = 32 * MINIBATCH

_WEIGHT_DECAY = 1e-4  # times half the squared weights joins a minibatch's summed loss
_MEAN_DECAY, _SQUARE_DECAY, _EPSILON = 0.9, 0.999, 1e-8  # as Adam's authors advise


@dataclass(frozen=True)
class TrainedCopies(Additive):
    """Parameters by (network, place in its layers), each times its copy's ``n_examples``."""

    n_examples: int
    sums: dict[tuple[int, int], Array]

    def averaged(self, networks: Sequence[Perceptron]) -> list[Perceptron]:
        """The mean of each network's copies; the network itself if there were no examples."""
        if not self.n_examples:
            return list(networks)
        return [Perceptron(self.means(number)) for number in range(len(networks))]

    def means(self, network: int) -> tuple[Array, ...]:
        """The mean layers of one network's copies."""
        keys = sorted(key for key in self.sums if key[0] == network)
        means = tuple((self.sums[key] / self.n_examples).astype("f4") for key in keys)
        if not all(np.isfinite(mean).all() for mean in means):
            raise InputError("the network's training diverged", remedy="Lower learning_rate.")
        return means


def train_copies(
    networks: Sequence[Perceptron],
    examples: Callable[[Array], Iterable[tuple[Array, Array]]],
    order: Array,
    learning_rate: float,
    *,
    minibatch: int = MINIBATCH,
) -> TrainedCopies:
    """Make one pass with a copy of each network.

    Parameters
    ----------
    networks
        They are left as they are.
    examples
        Gives, for a piece of ``order``, each network's inputs [n, input] and targets. Targets are
        the numbers [n] of classes that exclude one another, or booleans [n, output].
    order
        The numbers of the examples, shuffled.
    learning_rate
        Adam's step size.
    minibatch
        The examples of one step.
    """
    if not len(order):
        return TrainedCopies(0, {})
    copies = [_Adam(network, learning_rate) for network in networks]
    with np.errstate(over="ignore", invalid="ignore"):  # Averaging reports a divergence.
        for chosen in np.array_split(order, -(-len(order) // EXAMPLES_AT_ONCE)):
            for copy, (inputs, targets) in zip(copies, examples(chosen), strict=True):
                for start in range(0, len(chosen), minibatch):
                    rows = slice(start, start + minibatch)
                    copy.step(gradients(copy.network, inputs[rows], targets[rows]))
    sums = {
        (number, place): len(order) * array.astype(np.float64)
        for number, copy in enumerate(copies)
        for place, array in enumerate(copy.network.layers)
    }
    return TrainedCopies(len(order), sums)


def gradients(network: Perceptron, inputs: Array, targets: Array) -> list[Array]:
    """Of the examples' mean loss, in the order of the layers: backpropagation."""
    *activations, logits = network.activations(inputs)
    if targets.ndim == 1:
        errors = softmax(logits)
        errors[np.arange(len(targets)), targets] -= 1
    else:
        errors = logistic(logits) - targets
    errors /= len(inputs)
    found: list[Array] = []
    for below, weights in zip(activations[::-1], network.layers[-2::-2], strict=True):
        found += [errors.sum(axis=0), below.T @ errors + _WEIGHT_DECAY / len(inputs) * weights]
        if below is not inputs:
            errors = (errors @ weights.T) * (below > 0)
    return found[::-1]


class _Adam:
    """A copy of a network, with running means of its gradients and of their squares."""

    def __init__(self, network: Perceptron, learning_rate: float) -> None:
        self.network = Perceptron(tuple(array.copy() for array in network.layers))
        self.moments = [np.zeros((2, *array.shape), array.dtype) for array in network.layers]
        self.learning_rate = learning_rate
        self.n_steps = 0

    def step(self, gradients: Sequence[Array]) -> None:
        self.n_steps += 1
        # The running means start from zero, and so are too small at first.
        correction = sqrt(1 - _SQUARE_DECAY**self.n_steps) / (1 - _MEAN_DECAY**self.n_steps)
        for array, (mean, square), gradient in zip(
            self.network.layers, self.moments, gradients, strict=True
        ):
            mean += (1 - _MEAN_DECAY) * (gradient - mean)
            square += (1 - _SQUARE_DECAY) * (gradient**2 - square)
            array -= self.learning_rate * correction * mean / (np.sqrt(square) + _EPSILON)
