import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhmm

NOISE = np.random.default_rng(0).normal(size=(200, 3))
TWO_STATES = NOISE + 6 * (np.arange(200) // 25 % 2)[:, None]
OUTLIER = np.where(np.arange(600).reshape(200, 3) == 100, 1e15, TWO_STATES)

#: Frames, their lengths, and a warning that every Gaussian estimator gives.
HARD = {
    "constant column": (TWO_STATES * [1, 0, 1] + 7, None, "constant"),
    "all constant": (np.full((50, 2), 3.0), None, "constant"),
    "almost constant": (1 + 1e-13 * NOISE, None, None),
    "mostly zero": ((NOISE[:, :1] > 2.2).astype(int), None, "floor|prior|unused"),
    "two distinct points": (np.tile([[0.0, 1], [1, 0]], (30, 1)), None, "floor|prior|unused"),
    "fewer frames than dimensions": (NOISE.reshape(-1, 12)[:3], None, "free parameters"),
    "one frame": (NOISE[:1], None, "no transition"),
    "sequences of one frame": (TWO_STATES, [1] * 200, "no transition"),
    "near 1e9": (TWO_STATES + 1e9, None, None),
    "scales 1e12 apart": (TWO_STATES * [1e-6, 1, 1e6], None, None),
    "outlier": (OUTLIER, None, "outliers"),
    "empty column": (TWO_STATES * [1, np.nan, 1], None, "no values"),
}


def fitted(model, X, lengths=None):
    """Fit, check that the model is valid, and give dhmm's warnings. Any other is an error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", dhmm.DhmmWarning)
        model.fit(X, lengths)
        score, posteriors = model.score_samples(X, lengths)  # It checks every attribute.
        assert np.isfinite([score, model.decode(X, lengths)[0], *model.monitor_.history]).all()
        assert np.isfinite(model.sample(20)[0]).all()
    assert_allclose(posteriors.sum(axis=1), 1)
    return "\n".join(str(each.message) for each in caught)


@pytest.mark.parametrize("case", HARD)
@pytest.mark.parametrize("kind", ["diag", "spherical", "full", "tied"])
@pytest.mark.parametrize("estimator", [dhmm.GaussianHMM, dhmm.GMMHMM])
def test_hard_data_gives_a_valid_model(estimator, kind, case):
    X, lengths, expected = HARD[case]
    model = estimator(3, covariance_type=kind, random_state=0, n_init=2)
    if estimator is dhmm.GMMHMM:
        model.n_mix = 2
    said = fitted(model, X, lengths)
    assert expected is None or any(word in said for word in expected.split("|")), said


@pytest.mark.parametrize("X", [np.zeros((30, 1)), HARD["mostly zero"][0], [[2]], [[0], [10**5]]])
@pytest.mark.parametrize("estimator", [dhmm.CategoricalHMM, dhmm.PoissonHMM, dhmm.MultinomialHMM])
def test_hard_counts_give_a_valid_model(estimator, X):
    model = estimator(3, random_state=0)
    if estimator is dhmm.MultinomialHMM:
        X = np.hstack([X, np.max(X) - np.array(X)])
    fitted(model, X)
    assert model.score(X) <= 1e-9


@pytest.mark.parametrize("signal", [np.zeros(900), np.ones(900), np.sin(np.arange(900))])
@pytest.mark.parametrize("partitioned", [False, True])
def test_hard_signals_give_stable_filters(signal, partitioned):
    model = dhmm.AutoregressiveHMM(3, 2, partitioned=partitioned, random_state=0)
    fitted(model, model.lags(signal, order=4, length=100))
    assert max(abs(np.roots(a)).max() for a in model.polynomials_.reshape(6, 5)) < 1


@pytest.mark.parametrize("kind", ["diag", "full"])
@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, [1e-6, 1, 1e6])])
def test_units_do_not_matter(kind, shift, scale):
    plain, moved = (
        dhmm.GaussianHMM(2, kind, covars_prior=0, random_state=0).fit(X)
        for X in (TWO_STATES, TWO_STATES * scale + shift)
    )
    first, second = plain.means_[:, 1].argsort(), moved.means_[:, 1].argsort()
    assert_allclose((moved.means_[second] - shift) / scale, plain.means_[first], atol=1e-5)
    units = np.outer(scale, scale)
    assert_allclose(moved.covars_[second] / units, plain.covars_[first], atol=1e-5)


def test_a_prior_that_outweighs_the_data_is_pointed_out():
    assert "columns [0] vary so little" in fitted(dhmm.GaussianHMM(2), HARD["scales 1e12 apart"][0])


def test_an_outlier_is_pointed_out_and_the_remedy_works():
    model = dhmm.GaussianHMM(2, random_state=0)
    assert "columns [1] have outliers" in fitted(model, OUTLIER)
    assert not fitted(model, np.where(OUTLIER > 100, np.nan, OUTLIER))
    assert_allclose(np.sort(model.means_, axis=0), [[0] * 3, [6] * 3], atol=0.4)


@pytest.mark.parametrize("name", ["gaussian-full", "gmm-diag"])
def test_a_state_with_no_frames_keeps_its_parameters(build, name):
    model = build(name, init_params="")
    X = model.sample(200, 0)[0]
    model.means_[2] = 1e4
    assert "states [2] got no frames" in fitted(model, X)
    assert (model.means_[2] == 1e4).all()


@pytest.mark.parametrize(
    ("name", "X", "lengths", "message"),
    [
        ("gaussian-diag", [[0, 0], [1, 1], [0, np.inf]], [1, 2], "sequence 1, frame 1, column 1"),
        ("gmm-full", [np.ones((2, 2)), [[-np.inf, 0]]], None, "sequence 1, frame 0.*not finite"),
        ("gaussian-diag", np.ones((5, 2)), [2, 4, 1], "add up to 7.*sequence 1 runs past"),
        ("gaussian-diag", np.ones((5, 2)), [2, 2], "add up to 4.*sequence 1 is the last"),
        ("gaussian-diag", np.ones((5, 2)), [5, 0], "sequence 1 has a length of 0"),
        ("gaussian-diag", np.ones((5, 2)), [2.5, 2.5], "sequence 0 has a length of 2.5"),
        ("gaussian-tied", np.ones((5, 3)), None, "sequence 0 has 3 values"),
        ("poisson", [np.ones((2, 2)), np.ones((2, 3))], None, "sequence 1 has 3 values"),
        ("poisson", [np.ones((2, 2)), np.ones((0, 2))], None, "sequence 1 has the shape"),
        ("poisson", [[1, 2], [1, -2]], [1, 1], "sequence 1.*negative"),
        ("categorical", [[0], [1], [5]], [2, 1], "sequence 1, frame 0: 5 is an unknown symbol"),
        ("categorical", [[0], [1.5]], None, "sequence 0, frame 1.*not a whole number"),
        ("categorical", [["a"], ["b"]], None, "not an array of real numbers"),
        ("gam", [[1, 2, 0]], None, "sequence 0.*not an autocorrelation"),
        ("gaussian-diag", [], None, "X has the shape"),
    ],
)
def test_bad_data_is_located_and_changes_nothing(build, parameters, name, X, lengths, message):
    model = build(name, init_params="")
    for method in model.fit, model.partial_fit, model.score, model.predict, model.predict_proba:
        with pytest.raises(ValueError, match=message):
            method(X, lengths)
    np.testing.assert_equal(parameters(model), parameters(build(name)))


@pytest.mark.parametrize(
    ("name", "attribute", "value", "message"),
    [
        ("poisson", "startprob_", [0.5, 0.5, 0.5], "startprob_ must sum to 1"),
        ("poisson", "transmat_", np.eye(2), r"transmat_ must have the shape \(3, 3\)"),
        ("poisson", "lambdas_", -np.ones((3, 2)), "must not be negative"),
        ("gaussian-diag", "means_", np.full((3, 2), np.nan), "means_ must be finite"),
        ("gaussian-diag", "covars_", np.zeros((3, 2)), "must be positive"),
        ("gaussian-tied", "covars_", np.ones((2, 2)), "positive definite"),
        ("gmm-diag", "covariance_type", "round", "covariance_type must be one of"),
        ("gmm-diag", "topology", np.zeros((3, 3)), "topology allows nothing after state 0"),
        ("gmm-diag", "tol", None, "tol must be a number"),
        ("gmm-diag", "n_init", 0, "n_init must be a whole number"),
    ],
)
def test_bad_parameters_are_named(build, name, attribute, value, message):
    model = build(name, init_params="")
    with pytest.raises(ValueError, match=message):
        setattr(model, attribute, value)
        model.fit(np.ones((5, 2)))


def test_an_impossible_sequence(build):
    model, X = build("categorical", init_params=""), [[0, 1], [0, 4, 1]]
    model.emissionprob_ = np.tile([0.5, 0.5, 0, 0, 0], (3, 1))
    assert_allclose(model.score_sequences(X), [np.log(0.25), -np.inf])
    with pytest.warns(dhmm.DhmmWarning, match="sequence 1 is impossible"):
        assert model.decode(X)[0] == -np.inf
    for method in model.fit, model.predict_proba:
        with pytest.raises(ValueError, match="sequence 1 is impossible"):
            method(X)


@pytest.mark.parametrize(("states", "message"), [([0, 3], r"states\[1\] is 3"), ([0], "1 frames")])
def test_bad_labels(states, message):
    with pytest.raises(ValueError, match=message):
        dhmm.PoissonHMM(3).fit([[1], [2]], states=states)


def test_ids_in_place_of_lengths_get_a_remedy():
    with pytest.raises(ValueError, match="If these are ids"):
        dhmm.PoissonHMM().fit([[1], [3], [2], [0]], [7, 7, 3, 3])
