import numpy as np
import pytest
from scipy.special import logsumexp

from dhmm.aligner.background import background
from dhmm.kernels.mixtures.linear_form import LinearForm

WIDTH = 8


def gaussians(n_emissions, n_frames):
    """A form with two components an emission, frames drawn from it, and their true background."""
    random = np.random.default_rng(0)
    centres = 3 * random.normal(size=(20, WIDTH))
    means = centres[random.integers(20, size=2 * n_emissions)]
    means += 0.7 * random.normal(size=means.shape)
    variances = random.uniform(0.5, 1.5, means.shape)
    constant = np.log(0.5) - 0.5 * (means**2 / variances + np.log(2 * np.pi * variances)).sum(1)
    rows = np.column_stack([means / variances, -0.5 / variances, constant])
    frames = means[random.integers(len(means), size=n_frames)]
    frames += random.normal(size=frames.shape)
    terms = np.column_stack([frames, frames**2, np.ones(n_frames)])
    ones, offsets = np.ones(WIDTH, np.float32), 2 * np.arange(n_emissions + 1)
    form = LinearForm(rows.astype(np.float32), offsets, 0 * ones, ones, True, False)
    return form, frames, logsumexp(terms @ rows.T, axis=1) - np.log(n_emissions)


@pytest.mark.parametrize(("n_emissions", "tolerance"), [(100, 1e-3), (1000, 0.3)])
def test_the_background_is_the_mean_likelihood(n_emissions, tolerance):
    form, frames, true = gaussians(n_emissions, 400)
    found = background(form, frames, np.array([0, 400]))
    assert np.abs(found - true).mean() < tolerance
    assert abs((found - true).mean()) < tolerance / 4


def test_an_utterance_has_the_same_background_in_any_batch():
    form, frames, _ = gaussians(1000, 100)
    together = background(form, frames, np.array([0, 37, 37, 38, 100]))
    alone = background(form, frames[38:], np.array([0, 62]))
    np.testing.assert_allclose(together[38:], alone, atol=1e-4)
