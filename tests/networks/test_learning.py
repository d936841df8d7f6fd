import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import log_softmax
from sklearn.neural_network import MLPClassifier

from dhmm.errors import InputError
from dhmm.networks.learning import MINIBATCH, gradients, train_copies
from dhmm.networks.perceptron import Perceptron
from dhmm.persistence import pack, unpack


def problem(seed, sizes, n, exclusive):
    random = np.random.default_rng(seed)
    inputs = random.normal(size=(n, sizes[0])).astype("f4")
    truth = inputs @ random.normal(size=(sizes[0], sizes[-1]))
    targets = truth.argmax(axis=1) if exclusive else truth > 0
    return Perceptron.untrained(sizes, random), inputs, targets


def trained(network, inputs, targets, rate=0.01):
    order = np.arange(len(inputs))
    return train_copies([network], lambda rows: [(inputs[rows], targets[rows])], order, rate)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.lists(st.integers(1, 5), min_size=2, max_size=4), st.booleans())
def test_gradients_are_the_slopes_of_the_cross_entropy(seed, sizes, exclusive):
    network, inputs, targets = problem(seed, sizes, 7, exclusive)
    random = np.random.default_rng(seed)
    layers = [random.normal(size=array.shape) for array in network.layers]

    def loss():
        logits = Perceptron(layers).logits(inputs)
        if exclusive:
            total = -log_softmax(logits, axis=1)[np.arange(7), targets].sum()
        else:
            total = np.logaddexp(0, np.where(targets, -logits, logits)).sum()
        return (total + 0.5e-4 * sum((weights**2).sum() for weights in layers[::2])) / 7

    for array, found in zip(layers, gradients(Perceptron(layers), inputs, targets), strict=True):
        for place in np.ndindex(array.shape):
            before = loss()
            array[place] += 1e-7
            assert (loss() - before) / 1e-7 == pytest.approx(found[place], abs=1e-4)
            array[place] -= 1e-7


@pytest.mark.parametrize("exclusive", [True, False])
def test_a_pass_agrees_with_scikit_learn(exclusive):
    network, inputs, targets = problem(0, (6, 9, 8, 4), 5 * MINIBATCH + 30, exclusive)
    peer = MLPClassifier(
        (9, 8), batch_size=MINIBATCH, learning_rate_init=0.01, shuffle=False, max_iter=1,
        warm_start=True,
    )  # fmt: skip
    with warnings.catch_warnings(action="ignore"):
        peer.fit(inputs, targets)
        peer.coefs_ = [array.copy() for array in network.layers[::2]]
        peer.intercepts_ = [array.copy() for array in network.layers[1::2]]
        peer.fit(inputs, targets)
    (ours,) = trained(network, inputs, targets).averaged([network])
    assert np.abs(ours.layers[0] - network.layers[0]).max() > 0.03
    theirs = [array for layer in zip(peer.coefs_, peer.intercepts_, strict=True) for array in layer]
    for mine, expected in zip(ours.layers, theirs, strict=True):
        np.testing.assert_allclose(mine, expected, atol=1e-5)


def test_copies_count_by_their_examples():
    network, inputs, targets = problem(1, (3, 4, 2), 400, True)
    pieces = slice(100), slice(100, None), slice(0)
    few, many, none = (trained(network, inputs[rows], targets[rows]) for rows in pieces)
    a, b, both = (each.averaged([network])[0].layers[0] for each in (few, many, few + none + many))
    np.testing.assert_allclose(both, 0.25 * a + 0.75 * b, atol=1e-6)
    assert none.averaged([network]) == [network]


def test_divergence_is_reported():
    network, inputs, targets = problem(2, (3, 4, 4, 2), 4 * MINIBATCH, True)
    with pytest.raises(InputError, match="diverged"):
        trained(network, inputs, targets, rate=1e30).averaged([network])


def test_the_record_with_one_hidden_layer_opens():
    network, inputs, _ = problem(3, (3, 4, 2), 5, False)
    names = "hidden_weights", "hidden_biases", "output_weights", "output_biases"
    a, b, c, d = layers = [array + 0.1 for array in network.layers]
    tree = {"record": "perceptron", "fields": {name: {"array": name} for name in names}}
    opened = unpack(tree, dict(zip(names, layers, strict=True)))
    for each in (opened, unpack(*pack(opened)[:2])):
        assert np.array_equal(each.logits(inputs), np.maximum(inputs @ a + b, 0) @ c + d)
