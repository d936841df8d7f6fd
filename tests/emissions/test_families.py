from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter
from scipy.special import logsumexp

from dhmm.emissions import (
    AutoregressiveMixtures,
    Categorical,
    DiagonalMixtures,
    FullMixtures,
    Poisson,
)
from dhmm.emissions.codebook import Codebook
from dhmm.frontend.prediction import autocorrelate, gain_normalise, levinson
from dhmm.persistence import pack, unpack

OFFSETS, WEIGHTS = np.array([0, 1, 3]), np.array([1, 0.3, 0.7])
FILTERS = np.array([[1, -1.2, 0.7], [1, 0.5, 0.3], [1, 0.0, -0.5]])


def family(name, seed=0):
    random = np.random.default_rng(seed)
    if name == "categorical":
        return Categorical(np.arange(3), random.dirichlet(np.ones(5), 2))
    if name == "quantised":
        codebook = Codebook(np.arange(15.0).reshape(5, 3))
        return replace(family("categorical", seed), codebook=codebook)
    if name == "poisson":
        return Poisson(np.arange(3), random.uniform(1, 9, (2, 3)))
    if name in ("gam", "pgam"):
        return AutoregressiveMixtures(OFFSETS, WEIGHTS, FILTERS, 200.0, name == "pgam")
    means, units = random.normal(0, 3, (3, 3)), (np.array([1.0, 0, -1]), np.array([1.0, 2, 3]))
    if name in ("diagonal", "spherical"):
        variances = random.uniform(0.5, 2, (3, 1 if name == "spherical" else 3)) * np.ones(3)
        return DiagonalMixtures(OFFSETS, WEIGHTS, means, variances, *units, name == "spherical")
    factors = random.normal(size=(3, 3, 5))
    tied = {"full": ("none", [0, 1, 2]), "tied": ("all", [0, 0, 0]), "by": ("emission", [0, 1, 1])}
    covariances = (factors @ factors.mT / 5 + 0.2 * np.eye(3))[tied[name][1]]
    return FullMixtures(OFFSETS, WEIGHTS, means, covariances, *units, tied[name][0])


GAUSSIANS = ["diagonal", "spherical", "full", "tied", "by"]
NAMES = [*GAUSSIANS, "categorical", "quantised", "poisson", "gam", "pgam"]


def covariances_of(mixtures):
    if isinstance(mixtures, DiagonalMixtures):
        mixtures = FullMixtures.from_diagonal(mixtures)
    return mixtures.covariances


@given(st.sampled_from(GAUSSIANS), st.integers(0, 999), st.sampled_from([0, 1e9]))
def test_gaussian_scores_are_marginal_densities(name, seed, far):
    mixtures, random = family(name, seed), np.random.default_rng(seed)
    mixtures = replace(mixtures, means=np.round(mixtures.means + far))
    frames = mixtures.sample(np.arange(6) % 2, random)
    frames[random.random(frames.shape) < 0.25] = np.nan
    for frame, scores in zip(frames, mixtures.score(frames), strict=True):
        seen = ~np.isnan(frame)
        parts = np.log(WEIGHTS)
        for c, covariance in enumerate(covariances_of(mixtures) if seen.any() else []):
            deviation = (frame - mixtures.means[c])[seen]
            parts[c] += stats.multivariate_normal.logpdf(deviation, cov=covariance[seen][:, seen])
        expected = [parts[0], logsumexp(parts[1:])]
        np.testing.assert_allclose(scores, expected, atol=1e-9, rtol=1e-5 if far else 1e-10)


def test_poisson_scores():
    poisson, frames = family("poisson"), np.array([[0, 3, 9], [2, np.nan, 1]])
    expected = np.nansum(stats.poisson.logpmf(frames[:, None], poisson.rates), axis=2)
    np.testing.assert_allclose(poisson.score(frames), expected)


def test_autoregressive_scores_are_the_density_of_the_filtered_waveform():
    waveform = lfilter([1], FILTERS[1], np.random.default_rng(0).normal(size=(1, 200)))
    lags = autocorrelate(waveform, 2)
    scaled = np.append(waveform[0], [0, 0]) / np.sqrt(levinson(lags)[1] / 200)
    parts = np.array([-0.5 * (lfilter(a, 1, scaled) ** 2).sum() for a in FILTERS])
    parts -= 100 * np.log(2 * np.pi)
    frames = np.column_stack([gain_normalise(lags), [7.0]])
    summed = [parts[0], logsumexp(parts[1:], b=WEIGHTS[1:])]
    np.testing.assert_allclose(family("gam").score(frames)[0], summed)
    nearest = [parts[0], parts[1:].max() - np.log(2)]
    np.testing.assert_allclose(family("pgam").score(frames)[0], nearest)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("missing", [0, 0.2])
def test_the_true_parameters_are_nearly_a_fixed_point(name, missing):
    truth, random = family(name), np.random.default_rng(1)
    states = np.arange(12_000) % 2
    frames = truth.sample(states, random).astype(float)
    frames[random.random(frames.shape) < missing] = np.nan
    update = truth.update(truth.accumulate(frames, np.eye(2)[states]))
    new = update.emissions
    for field in set(truth.DIMENSIONS) - ({"weights"} if name == "pgam" else set()):
        np.testing.assert_allclose(getattr(new, field), getattr(truth, field), atol=0.1, rtol=0.05)
    rise = (new.score(frames) - truth.score(frames))[np.arange(len(states)), states].sum()
    assert rise + 1e-5 >= update.gain > 0


@pytest.mark.parametrize("name", NAMES)
def test_terms_linear_form_and_saving_agree_with_the_scores(name):
    emissions = family(name)
    frames = emissions.sample(np.arange(20) % 2, np.random.default_rng(0))
    scores = emissions.evaluate(frames).scores
    np.testing.assert_allclose(emissions.terms(frames) @ emissions.coefficients().T, scores)
    form = emissions.linear_form
    z = (emissions.inputs(frames) - form.centre) * form.scale
    terms = np.hstack([z, *[z * z] * form.squares, np.ones((20, 1))])
    np.testing.assert_allclose(terms @ form.coefficients.T, scores, rtol=1e-4)
    reloaded = unpack(*pack(emissions)[:2]).take(np.array([1, 0]))
    np.testing.assert_allclose(reloaded.score(frames), emissions.score(frames)[:, ::-1])
    np.testing.assert_allclose(emissions.score(frames[:1] * np.nan), 0, atol=1e-12)


@pytest.mark.parametrize("name", GAUSSIANS)
def test_identical_frames_are_floored_and_an_unused_emission_is_kept(name):
    old = family(name)
    update = old.update(old.accumulate(np.ones((9, 3)), np.tile([1.0, 0], (9, 1))))
    assert update.floored >= 1
    assert update.starved == 2
    np.testing.assert_array_equal(update.emissions.means[1:], old.means[1:])
    floors = 0.01 * (np.full(3, 9) if name == "spherical" else old.spread**2)
    np.testing.assert_allclose(covariances_of(update.emissions)[0], np.diag(floors), atol=1e-12)
