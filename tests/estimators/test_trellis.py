"""The dense kernels against enumeration and plain NumPy."""

from itertools import product

import numpy as np
import pytest
from hmmlearn import hmm as peer
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp, softmax
from scipy.stats import norm

import dhmm
from dhmm.arrays import offsets_of, owners_of
from dhmm.emissions import DiagonalMixtures
from dhmm.emissions.family import Emissions
from dhmm.estimators.trellises import markov as markov_trellis


def random_model(random, n, spread, module=dhmm):
    model = module.GaussianHMM(n, init_params="", params="st", n_iter=1)
    weights = random.random((n, n)) * (random.random((n, n)) < 0.6) + 0.1 * np.eye(n)
    model.startprob_ = random.dirichlet(np.ones(n))
    model.transmat_ = weights / weights.sum(axis=1, keepdims=True)
    model.means_, model.covars_ = random.normal(0, spread, (n, 1)), np.ones((n, 1))
    return model


@pytest.mark.filterwarnings("ignore::dhmm.DhmmWarning")
@given(st.integers(0, 999), st.integers(1, 4), st.integers(1, 5), st.sampled_from([1, 30]))
def test_against_every_path(seed, n, length, spread):
    random = np.random.default_rng(seed)
    model, X = random_model(random, n, spread), random.normal(0, spread, (length, 1))
    paths = np.array(list(product(range(n), repeat=length)))
    labels = np.where(random.random(length) < 0.2, random.integers(n), -1)
    paths = paths[((paths == labels) | (labels < 0)).all(axis=1)]
    with np.errstate(divide="ignore"):
        scores = np.log(model.transmat_[paths[:, :-1], paths[:, 1:]]).sum(axis=1)
    scores += np.log(model.startprob_[paths[:, 0]])
    scores += norm.logpdf(X[:, 0], model.means_[paths, 0]).sum(axis=1)
    assert_allclose(model.score(X, states=labels), logsumexp(scores), rtol=1e-9)
    posteriors = np.einsum("p,ptn->tn", softmax(scores), np.eye(n)[paths])
    assert_allclose(model.predict_proba(X, states=labels), posteriors, atol=1e-9)
    best, path = model.decode(X, states=labels)
    assert_allclose(best, scores.max(), rtol=1e-9)
    assert_array_equal(path, paths[scores.argmax()])


@pytest.mark.filterwarnings("ignore::dhmm.DhmmWarning")
@pytest.mark.parametrize(
    ("n", "spread"),
    [(n, 1) for n in (4, 5, 7, 9, 10, 13, 17)]
    + [(8, 40), (11, 2), (12, 40), (16, 2), (18, 40), (33, 2)],
)
@pytest.mark.parametrize("kept", [1, 1 << 25])
def test_long_sequences_in_blocks(monkeypatch, n, spread, kept):
    monkeypatch.setattr(markov_trellis, "_VALUES_A_BLOCK", 1)
    monkeypatch.setattr(markov_trellis, "_VALUES_KEPT", kept)
    ours, theirs = (random_model(np.random.default_rng(n), n, spread, m) for m in (dhmm, peer))
    X, lengths = np.random.default_rng(0).normal(0, spread, (900, 1)), [3, 769, 100, 28]
    assert_allclose(ours.predict_proba(X, lengths), theirs.predict_proba(X, lengths), atol=1e-7)
    assert_array_equal(ours.predict(X, lengths), theirs.predict(X, lengths))
    for model in ours, theirs:
        model.set_params(params="stm").fit(X, lengths)
    fed = ours._counts["transitions"].sum(axis=1) > 1e-3
    assert_allclose(ours.transmat_[fed], theirs.transmat_[fed], atol=1e-7)
    assert_allclose(ours.means_[fed], theirs.means_[fed], atol=1e-6)


def test_a_state_that_underflows_can_still_prove_right():
    model = dhmm.GaussianHMM(2)
    model.startprob_, model.transmat_ = [0.5, 0.5], np.eye(2)
    model.means_, model.covars_ = [[0], [10]], [[1], [1]]
    X = np.repeat([0.0, 10.0], [50, 51])
    assert_allclose(model.score(X), np.log(0.5) + norm.logpdf(X, 10).sum())
    assert_allclose(model.predict_proba(X)[:, 1], 1)


@given(st.integers(0, 999), st.integers(1, 150), st.integers(1, 20), st.sampled_from([1, 5]))
def test_mixing_and_sums_against_plain_numpy(seed, length, width, most):
    random = np.random.default_rng(seed)
    offsets = offsets_of(random.integers(1, most + 1, random.integers(1, 6)))
    n, owners = offsets[-1], owners_of(offsets)
    shapes = random.normal(size=(n, width)), random.uniform(0.2, 2, (n, width))
    units = random.normal(size=width), random.uniform(1, 2, width)
    mixtures = DiagonalMixtures(offsets, random.uniform(0.1, 1, n), *shapes, *units)
    frames = random.normal(size=(length, width))
    posteriors = softmax(random.normal(0, 20, (length, len(offsets) - 1)), axis=1)
    parts = norm.logpdf(frames[:, None], shapes[0], np.sqrt(shapes[1])).sum(axis=2)
    parts += np.log(mixtures.weights)
    scores = np.logaddexp.reduceat(parts, offsets[:-1], axis=1)
    z = (frames - units[0]) / units[1]
    weights = np.exp(parts - scores[:, owners]) * posteriors[:, owners]
    sums = weights.T @ np.column_stack([z, z * z, np.ones(length)])
    for found in mixtures.mix(frames), Emissions.mix(mixtures, frames):
        assert_allclose(found.scores, scores, rtol=1e-11, atol=1e-11)
        assert_allclose(found.sums(posteriors) / sums[:, -1:], sums / sums[:, -1:], atol=1e-10)
