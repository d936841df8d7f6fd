import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import log_softmax

from dhmm.kernels.networks import products
from dhmm.kernels.networks.steps import LEAST_VARIANCE
from dhmm.networks.muon import Muon, evened
from dhmm.networks.time_delay import TimeDelay

N_CLASSES, STEP = 5, 2
LOG_PRIORS = np.log(np.arange(1, 6) / 15)


@pytest.fixture
def in_float32(monkeypatch):
    monkeypatch.setattr(products, "has_fast_pairs", lambda: False)


def problem(seed, n_rows=12):
    random = np.random.default_rng(seed)
    network = TimeDelay.untrained((3, 6, 4), (1, 2), LOG_PRIORS, random)
    layers = tuple(each + random.normal(0, 0.3, each.shape).astype("f4") for each in network.layers)
    inputs = random.normal(size=(n_rows, 3)).astype("f4")
    return TimeDelay(layers, network.delays), inputs, random.integers(-1, N_CLASSES, n_rows)


def plain_log_posteriors(layers, delays, inputs, dropout=None):
    """In float64, a row at a time."""

    def standardised(sums):
        deviations = np.sqrt(sums.var(axis=1, keepdims=True) + LEAST_VARIANCE)
        return (sums - sums.mean(axis=1, keepdims=True)) / deviations

    sums = np.maximum(inputs.astype("f8") @ layers[0] + layers[1], 0)
    for number, delay in enumerate(delays):
        weights, biases = layers[2 * number + 2 : 2 * number + 4]
        (earlier, later), gap = np.hsplit(weights, 2), STEP * delay
        below = np.pad(standardised(sums), ((gap, gap), (0, 0)))
        for row in range(len(sums)):
            value = np.maximum(below[row] @ earlier + below[row + 2 * gap] @ later + biases, 0)
            sums[row] += value * (1 if dropout is None else dropout[number, row % STEP])
    return log_softmax(standardised(sums) @ layers[-3] @ layers[-2] + layers[-1], axis=1)


@settings(max_examples=40)
@given(st.tuples(*[st.integers(1, 140)] * 3), st.sampled_from("CF"), st.sampled_from("CF"))
def test_products_are_right_to_the_rounding_of_their_factors(sizes, left_order, right_order):
    random = np.random.default_rng(sizes)
    left = np.asarray(random.normal(size=sizes[:2]), "f4", left_order)
    right = np.asarray(random.normal(size=sizes[1:]), "f4", right_order)
    found = products.product(left, right)
    assert found.flags.c_contiguous and found.dtype == np.float32
    assert (np.abs(found - left.astype("f8") @ right) <= np.abs(left) @ np.abs(right) / 127).all()


@pytest.mark.parametrize("n_rows", [1, 3, 12])
def test_blending_agrees_with_plain_float64(in_float32, n_rows):
    network, inputs, _ = problem(0, n_rows)
    scores = np.random.default_rng(1).normal(size=(n_rows, N_CLASSES)).astype("f4")
    own = plain_log_posteriors(network.layers, network.delays, inputs)[:, :N_CLASSES] - LOG_PRIORS
    expected, weights = 0.25 * scores + 2 * own, np.array([0.25, 2], "f4")
    network.blend(network.last_hidden(inputs, STEP), LOG_PRIORS.astype("f4"), weights, scores)
    np.testing.assert_allclose(scores, expected, atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_gradients_are_the_slopes_of_the_cross_entropy(in_float32, seed):
    network, inputs, targets = problem(seed)
    random, layers = np.random.default_rng(seed), [each.astype("f8") for each in network.layers]
    dropout = (2 * random.integers(0, 2, (2, STEP, 6))).astype("f4")

    def loss():
        found = plain_log_posteriors(layers, network.delays, inputs, dropout)
        return -found[np.arange(len(targets)), targets][targets >= 0].sum() / len(targets)

    for array, found in zip(layers, network.gradients(inputs, targets, STEP, dropout), strict=True):
        direction, before = random.normal(size=array.shape), loss()
        array += 1e-7 * direction
        assert (loss() - before) / 1e-7 == pytest.approx((found * direction).sum(), abs=1e-4)


@pytest.mark.parametrize("shape", [(20, 50), (50, 20)])
def test_evening_keeps_the_directions_and_brings_their_sizes_together(shape):
    left, _, right = np.linalg.svd(np.random.default_rng(0).normal(size=shape), full_matrices=False)
    matrix = (left * np.geomspace(100, 10, 20) @ right).astype("f4")
    turned = left.T @ evened(matrix, 3.0) @ right.T
    assert np.abs(turned - np.diag(np.diag(turned))).max() < 0.2
    assert 1.8 < np.diag(turned).min() < np.diag(turned).max() < 3.8
    assert not evened(0 * matrix, 3.0).any()


def test_it_learns_what_only_the_neighbours_tell():
    random = np.random.default_rng(0)
    start = TimeDelay.untrained((N_CLASSES, 32, 16), (1, 1), LOG_PRIORS, random)
    optimiser = Muon(start.layers)
    network = TimeDelay(optimiser.layers, start.delays)
    for _ in range(80):
        seen = random.integers(0, N_CLASSES, 64)
        inputs, targets = np.eye(N_CLASSES, dtype="f4")[seen], np.roll(seen, 2 * STEP)
        optimiser.step(network.gradients(inputs, targets, STEP), 0.05)
    guesses = plain_log_posteriors(network.layers, network.delays, inputs).argmax(axis=1)
    assert (guesses == targets)[2 * STEP :].all()
