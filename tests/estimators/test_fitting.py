import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linear_sum_assignment
from scipy.signal import lfilter
from sklearn.base import clone

import dhmm


def test_each_family_recovers_its_parameters(build, parameters, family):
    truth = build(family)
    X, states = truth.sample(8000, 0)
    models = [clone(truth).set_params(n_iter=60, random_state=0).fit(X[:n]) for n in (200, 8000)]
    few, many = (truth.distance(each, n_samples=4000, random_state=1) for each in models)
    assert abs(many) < min(0.01, few / 3)
    agreement = np.eye(3)[states].T @ models[1].predict_proba(X)
    order = linear_sum_assignment(agreement, maximize=True)[1]
    found, wanted = parameters(models[1]), parameters(truth)
    assert_allclose(found.pop("transmat_")[order][:, order], truth.transmat_, atol=0.04)
    del found["startprob_"]
    if "_covars_" in found:
        del found["_covars_"]
        found["covars_"], wanted["covars_"] = models[1].covars_, truth.covars_
    for name, value in found.items():
        value = value[order]
        if "weights_" in found and (name, family) != ("covars_", "gmm-tied"):
            key = found["means_"][..., 0] if "means_" in found else found["polynomials_"][..., 1]
            value = value[np.arange(3)[:, None], key[order].argsort(axis=1)]
        tolerance = 0.04 if name in ("emissionprob_", "weights_", "polynomials_") else 0.15
        assert_allclose(value, wanted[name], atol=tolerance, rtol=0.03, err_msg=name)


def test_the_likelihood_rises_with_gaps_and_labels(build, family):
    X, states = build(family).sample(400, 0)
    random = np.random.default_rng(0)
    X = np.where(random.random(X.shape) < 0.15, np.nan, X)
    labels = np.where(random.random(400) < 0.1, states, -1)
    model = clone(build(family)).set_params(n_iter=8, tol=-np.inf, random_state=0)
    history = model.fit(X, [100, 300], states=labels).monitor_.history
    assert np.diff(history).min() > -1e-4
    assert np.mean(model.predict(X, [100, 300]) == states) > 0.75


def test_a_missing_symbol_is_summed_over(build):
    model = build("categorical")
    each = [np.exp(model.score([[0], [symbol], [4]])) for symbol in range(5)]
    assert_allclose(model.score([[0], [np.nan], [4]]), np.log(sum(each)))
    masked = np.ma.masked_array([[0], [99], [4]], [[0], [1], [0]])
    assert_allclose(model.score(masked), np.log(sum(each)))


def test_labelling_every_frame_is_counting(build):
    X, states = build("gaussian-diag", gap=0.1).sample(500, 0)
    model = dhmm.GaussianHMM(3).fit(X, states=states)
    assert_allclose(model.means_, [X[states == k].mean(axis=0) for k in range(3)])
    assert_allclose(model.transmat_, dhmm.MarkovChain.from_sequences([states]).transmat_)


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1]])
def test_a_few_labels_in_much_data_name_the_states(build, order):
    truth = build("gaussian-diag", gap=2)
    X, states = truth.sample(150_000, 0)
    labels = np.full(len(X), -1)
    labels[[np.argmax(states == k) for k in range(3)]] = order
    model = dhmm.GaussianHMM(3, n_iter=2, random_state=0).fit(X, states=labels)
    assert_allclose(model.means_[order], truth.means_, atol=0.05)


RING = np.eye(4) + np.roll(np.eye(4), 1, axis=1)
STEPS = np.arange(4) - np.arange(4)[:, None]


@pytest.mark.parametrize(
    ("topology", "allowed"),
    [
        ("ergodic", STEPS < 9),
        ("left-to-right", (STEPS >= 0) & (STEPS <= 1)),
        ("bakis", (STEPS >= 0) & (STEPS <= 2)),
        (3, STEPS >= 0),
        (RING, RING > 0),
    ],
)
def test_a_zero_stays_a_zero(topology, allowed):
    random = np.random.default_rng(0)
    X = random.normal(np.repeat([0, 3, 6, 9], 6)[:, None], 1, (10, 24, 1))
    model = dhmm.GaussianHMM(4, topology=topology, transmat_prior=2, n_init=3, random_state=0)
    assert_array_equal(model.fit(X).transmat_ > 0, allowed)
    assert_array_equal(model.partial_fit(X).transmat_ > 0, allowed)
    assert_allclose(np.sort(model.means_[:, 0]), [0, 3, 6, 9], atol=0.5)
    assert model._get_n_fit_scalars_per_param()["t"] == allowed.sum() - 4


def test_restarts_keep_the_best_fit(build):
    X, gains = build("categorical").sample(150, 0)[0], []
    for seed in range(3):
        one, many = (dhmm.CategoricalHMM(4, n_init=n, random_state=seed).fit(X) for n in (1, 8))
        gains.append(many.score(X) - one.score(X))
    assert min(gains) >= 0
    assert max(gains) > 1


def test_states_that_alternate_or_differ_only_in_spread_are_found(build):
    cycle, market = build("categorical"), build("gaussian-spherical", gap=0)
    cycle.transmat_, market.covars_ = np.roll(cycle.transmat_, 1, axis=1), [1, 4, 25]
    for truth in cycle, market:
        X = truth.sample(3000, 0)[0]
        model = clone(truth).set_params(n_iter=100, random_state=0).fit(X)
        assert model.score(X) > truth.score(X)


@pytest.mark.parametrize("name", ["gaussian-full", "gmm-diag", "poisson", "categorical"])
def test_partial_fit_approaches_the_truth(build, name):
    truth, distances = build(name), []
    model = clone(truth).set_params(random_state=0)
    for seed in range(80):
        model.partial_fit(truth.sample(200, seed)[0])
        if seed in (0, 79):
            distances.append(truth.distance(model, random_state=0))
    assert distances[1] < min(0.03, distances[0] / 3)


def test_the_distance_of_single_gaussians_is_their_divergence():
    first, second = (dhmm.GaussianHMM(1) for _ in range(2))
    for model, variance in (first, 1), (second, 4):
        model.startprob_, model.transmat_, model.means_ = [1], [[1]], [[0]]
        model.covars_ = [[variance]]
    assert first.distance(first) == 0
    assert first.distance(second, random_state=0) == pytest.approx(np.log(2) - 3 / 8, abs=0.02)
    both = first.distance(second, symmetric=True, n_sequences=4, random_state=0)
    assert both == pytest.approx(9 / 16, abs=0.02)


def test_real_frames_through_a_codebook(build):
    X, states = build("gaussian-diag").sample(2000, 0)
    model = dhmm.CategoricalHMM(3, n_codewords=16, random_state=0).fit(X)
    assert (model.codebook_.centres.shape, model.emissionprob_.shape) == ((16, 2), (3, 16))
    assert (np.eye(3)[states].T @ np.eye(3)[model.predict(X)]).max(axis=1).sum() > 1900


def test_a_signal_is_cut_where_its_spectrum_changes():
    noise = np.random.default_rng(0).normal(size=(2, 4000))
    signal = np.concatenate([lfilter([1], [1, -0.9], noise[0]), lfilter([50], [1, 0.5], noise[1])])
    X = dhmm.AutoregressiveHMM.lags(signal, order=2, length=200)
    model = dhmm.AutoregressiveHMM(2, topology="left-to-right").fit(X)
    assert_array_equal(model.predict(X), np.repeat([0, 1], 20))
    assert_allclose(model.polynomials_[:, 0, 1], [-0.9, 0.5], atol=0.06)


def test_the_order_of_the_sequences_does_not_matter(build):
    X = np.split(build("gmm-diag", gap=0.3).sample(300, 0)[0], 3)
    scores = [dhmm.GMMHMM(3, 2, random_state=0).fit(each).score(X) for each in (X, X[::-1])]
    assert_allclose(*scores)


def test_frames_with_gaps_do_not_hide_the_number_of_trials(tmp_path):
    X = np.random.default_rng(0).multinomial(6, [0.2, 0.3, 0.5], 60).astype(float)
    X[5], X[9, 1] = np.nan, np.nan
    dhmm.MultinomialHMM(2, random_state=0).fit(X).save(tmp_path / "model.npz")
    counts, _ = dhmm.MultinomialHMM.load(tmp_path / "model.npz").sample(5)
    assert counts.sum(axis=1).tolist() == [6] * 5


@pytest.mark.parametrize("name", ["gaussian-diag", "gaussian-full", "poisson", "categorical"])
def test_the_winner_of_a_race_has_the_counts_of_a_real_pass(build, monkeypatch, name):
    """Once a race has settled, the estimators' own E-step finds its counts again."""
    from dhmm.estimators import race

    won, raced = [], race.raced
    monkeypatch.setattr(race, "_PASSES", 500)
    monkeypatch.setattr(race, "_TOLERANCE", 1e-7)
    monkeypatch.setattr(race, "raced", lambda *given: won.append(raced(*given)) or won[-1])
    X, model = build(name).sample(600, 0)[0], clone(build(name))
    model.startprob_ = np.full(3, 1 / 3)
    model.set_params(n_iter=1, random_state=0, init_params=model.params[1:]).fit(X, [250, 350])
    for key, counts in won[0].items():
        assert_allclose(counts, model._counts[key], rtol=0.01, atol=0.1, err_msg=key)


def test_levels_with_hardly_any_noise_are_found():
    X = np.random.default_rng(0).normal(np.tile(np.repeat([0, 1, 5], 20), 5), 1e-6)
    model = dhmm.GaussianHMM(3, covars_prior=0, min_covar=1e-20, random_state=0).fit(X)
    assert_allclose(np.sort(model.means_[:, 0]), [0, 1, 5], atol=1e-5)
