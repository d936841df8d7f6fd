import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dhmm.kernels.mixtures.blending import blend
from dhmm.kernels.mixtures.row_transforms import best_rows, weighted_scatters
from tests.kernels.test_forward_backward import plain_scores, random_mixtures

SEEDS = st.integers(0, 10**6)


@given(SEEDS, st.integers(0, 300), st.integers(1, 9), st.integers(1, 20))
def test_scatters(seed, n, size, n_weights):
    random = np.random.default_rng(seed)
    vectors, weights = random.normal(size=(n, size)), random.random((n, n_weights))
    expected = np.einsum("td,ti,tj->dij", weights, vectors, vectors)
    np.testing.assert_allclose(weighted_scatters(vectors, weights), expected, atol=1e-3)


@given(SEEDS, st.integers(1, 6), st.booleans())
def test_the_gradient_vanishes_at_the_best_rows(seed, width, affine):
    random, count = np.random.default_rng(seed), 400
    vectors = random.normal(size=(count, width + affine))
    weights = random.uniform(0.1, 2, (count, width))
    scatters = np.einsum("td,ti,tj->dij", weights, vectors, vectors)
    linear = 30 * random.normal(size=(width, width + affine)) + count * np.eye(
        width, width + affine
    )
    transform = best_rows(scatters, linear, count, iterations=200)
    gradient = linear - np.einsum("dij,dj->di", scatters, transform)
    gradient[:, :width] += count * np.linalg.inv(transform[:, :width]).T
    assert np.abs(gradient).max() < 1e-3 * count


@given(SEEDS, st.integers(1, 30))
def test_values_that_repeat_others_give_a_finite_transform(seed, rank):
    random, width = np.random.default_rng(seed), 40
    vectors = random.normal(size=(500, rank)) @ random.normal(size=(rank, width))
    vectors[:, 7] = 0
    scatters = weighted_scatters(vectors, random.uniform(0.1, 2, (500, width)))
    transform = best_rows(scatters, np.zeros((width, width)), 500, iterations=40)
    assert np.isfinite(transform).all()
    assert np.linalg.slogdet(transform).logabsdet > -np.inf


@given(SEEDS, st.integers(1, 60))
def test_blend(seed, n_frames):
    random = np.random.default_rng(seed)
    mixtures, frames = random_mixtures(random, 3, 4, 6), random.normal(size=(n_frames, 4))
    emission = np.sort(random.integers(3, size=n_frames))
    values = random.normal(size=(mixtures.n_components, 5))
    own = np.repeat(np.arange(3), np.diff(mixtures.offsets)) == emission[:, None]
    expected = (plain_scores(mixtures, frames)[1] * own) @ values
    found = blend(mixtures.linear_form, frames, emission, values)
    np.testing.assert_allclose(found, expected, atol=2e-3)
