"""A distribution for each column, and covariates."""

import pickle

import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scipy import stats
from sklearn.base import clone

import dhmm
from benchmarks import estimator_optima as optima
from dhmm import distributions as d

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.filterwarnings("error::dhmm.DhmmWarning")
@pytest.mark.parametrize("name", optima.CASES)
def test_the_maximum_and_standard_errors_are_those_of_direct_optimisation(name):
    gaps = optima.against_direct(optima.CASES[name], 600)
    assert abs(gaps.log_likelihood) < 1e-4
    assert max(gaps.parameter, gaps.error) < 0.02


@pytest.mark.filterwarnings("ignore::pytest.PytestUnknownMarkWarning")
@pytest.mark.parametrize("name", ["Taylor rule", "Absolute returns, own variances"])
def test_switching_regression_equals_statsmodels(name):
    gaps = optima.against_statsmodels(optima.REGRESSIONS[name])
    assert abs(gaps.log_likelihood) < 1e-6
    assert max(gaps.parameter, gaps.error) < 2e-3


@pytest.mark.parametrize("name", [each for each in optima.CASES if "Weibull" not in each])
def test_residuals_are_normal_and_forecasts_are_the_means_of_samples(name):
    model, table = optima.simulated(case := optima.CASES[name], 1500)
    model.set_params(tol=1e-2).fit(table)
    uses_z = case.steered or case.distribution.covariates
    future = {"z": [2.0, -1.0, 0.5]} if uses_z else None
    forecast = model.forecast(table, 3, covariates=future, n_samples=40_000)
    drawn = forecast.samples[:, :, 0]
    if name == "Categorical":
        assert_allclose(forecast.means, np.eye(3)[drawn.astype(int)].mean(axis=0), atol=0.01)
        assert list(forecast.means) == ["y=a", "y=b", "y=c"]
        return
    means = np.angle(np.exp(1j * drawn).sum(axis=0)) if name == "von Mises" else drawn.mean(axis=0)
    assert_allclose(forecast.means["y"], means, atol=0.03 * drawn.std())
    residuals = model.residuals(table)["y"].dropna()
    assert len(residuals) == 1500 - case.distribution.lags
    assert abs(residuals.mean()) < 0.08 and abs(residuals.autocorr()) < 0.1
    if not case.distribution.discrete and "zeros" not in name:
        assert stats.kstest(residuals, "norm").pvalue > 0.05


@pytest.fixture(scope="module")
def tracks():
    """Animals that rest or travel, more so in the warm."""
    columns = {"step": d.Gamma(), "turn": d.VonMises(), "ground": d.Categorical(symbols="fw")}
    truth = dhmm.ColumnHMM(2, columns, transition_covariates="heat")
    truth.startprob_ = [0.5, 0.5]
    truth.transition_coefficients_ = [[[0, 0], [-4, 0.1]], [[0, -0.1], [0, 0]]]
    truth.parameters_ = {
        "step": {"mean": [0.2, 3], "shape": [1, 3], "zero_mass": [0.1, 0.01]},
        "turn": {"mean": [np.pi, 0], "concentration": [1, 5]},
        "ground": {"probabilities": [[0.8, 0.2], [0.3, 0.7]]},
    }
    table, states = truth.sample(1200, 0, covariates=20 + 8 * np.sin(np.arange(1200) / 4))
    table = table.assign(animal=np.repeat(["elk", "doe", "kid"], 400), note="ignored")
    table.loc[::9, "turn"], table.loc[::13, "ground"] = np.nan, None
    columns = columns | {"ground": d.Categorical()}
    model = dhmm.ColumnHMM(2, columns, transition_covariates=["heat"], random_state=0, tol=1e-3)
    return model.fit(table, "animal"), table, states


def test_mixed_columns_with_gaps_find_the_states_in_a_stable_order(tracks):
    model, table, states = tracks
    assert np.mean(model.predict(table) == states) > 0.97
    assert model.symbols_ == {"ground": ["f", "w"]}
    assert np.abs(model.parameters_["turn"]["mean"]).max() <= np.pi
    assert np.diff(model.monitor_.history).min() > -1e-8
    other = clone(model).set_params(random_state=5).fit(table, "animal")
    assert_allclose(other.transition_coefficients_, model.transition_coefficients_, atol=0.02)
    leaving = model.transition_matrices({"heat": [10, 30]})[:, 0, 1]
    assert_allclose(leaving, [0.047, 0.269], atol=0.06)
    assert "ground.probabilities[1, w]" in str(model.summary(table))


def test_saving_pickling_and_going_on(tracks, tmp_path):
    model, table, _ = tracks
    model.save(tmp_path / "model")
    for twin in dhmm.ColumnHMM.load(tmp_path / "model"), pickle.loads(pickle.dumps(model)):
        assert twin.score(table[table.columns[::-1]]) == model.score(table)
        assert_equal(twin.parameters_, model.parameters_)
        assert twin.partial_fit(table).score(table) >= model.score(table)


def test_online_steps_approach_the_fit(tracks):
    model, table, _ = tracks
    online = clone(model)
    for _ in range(8):
        for _, animal in table.groupby("animal"):
            online.partial_fit(animal)
    assert online.score(table, "animal") > model.score(table) - 4


def test_covariates_in_any_units_give_the_same_fit(tracks):
    model, table, _ = tracks
    moved = table.assign(heat=table["heat"] * 1e-3 + 2000)
    assert_allclose(clone(model).fit(moved, "animal").score(moved), model.score(table), atol=1e-2)


def test_shared_slopes_are_those_of_least_squares():
    random = np.random.default_rng(0)
    z, states = random.normal(5, 2, 300), np.arange(300) // 50 % 2
    table = pandas.DataFrame({"y": 4 * states + 0.5 * z + random.normal(size=300), "z": z})
    for shared, design in (
        (["z", "sd"], np.c_[1 - states, states, z]),
        (["intercept", "sd"], np.c_[np.ones(300), z * (1 - states), z * states]),
    ):
        model = dhmm.ColumnHMM(2, {"y": d.Gaussian(covariates="z", shared=shared)})
        own = model.fit(table, states=states).parameters_["y"]
        found = pandas.unique(np.r_[own["intercept"], own["coefficients"][:, 0]])
        assert_allclose(found, np.linalg.lstsq(design, table["y"])[0], atol=1e-6)
        assert model._n_free() == 1 + 2 + 4


def test_a_users_distribution_with_a_kink_fits_and_says_what_it_lacks(tmp_path):
    x = np.random.default_rng(0).laplace(3, 2, 501)
    model = dhmm.ColumnHMM(1, [optima.Laplace()]).fit(x)
    assert_allclose(model.parameters_[0]["location"], np.median(x), atol=0.01)
    assert_allclose(model.parameters_[0]["scale"], np.abs(x - np.median(x)).mean(), rtol=1e-3)
    with pytest.raises(NotImplementedError, match="Laplace to define cdf"):
        model.residuals(x)
    with pytest.raises(ValueError, match="Laplace cannot be saved"):
        model.save(tmp_path / "model")


NOISE = np.random.default_rng(0).normal(size=120)


@pytest.mark.filterwarnings("ignore::dhmm.DhmmWarning")
@pytest.mark.parametrize(
    ("distribution", "x"),
    [
        (d.Gaussian(), np.ones(30)),
        (d.Gaussian(lags=2), np.arange(30.0)),
        (d.Gaussian(), NOISE + 1e9),
        (d.StudentT(), np.round(NOISE / 2)),
        (d.StudentT(), np.r_[NOISE, 1e12]),
        (d.Gamma(), np.zeros(30)),
        (d.Gamma(), np.exp(30 * NOISE)),
        (d.VonMises(), np.zeros(30)),
        (d.Bernoulli(), np.zeros(30, bool)),
        (d.NegativeBinomial(), np.full(30, 3)),
        (d.Poisson(), [0, 10**9, 0]),
        (d.Categorical(), ["a"]),
    ],
)
def test_hard_data_gives_a_valid_model(distribution, x):
    model = dhmm.ColumnHMM(2, [distribution], n_iter=30, random_state=0).fit(x)
    assert np.isfinite(model.score(x))
    assert model.score(x) >= model.monitor_.history[0] - 1e-3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"step": -1.0}, "sequence 1, frame 5, column 'step': -1 is not zero or more"),
        ({"turn": 90.0}, "column 'turn': 90 is not an angle in radians"),
        ({"heat": np.nan}, "frame 5, column 'heat': nan is a missing covariate"),
        ({"ground": "sea"}, "row 405, column 'ground': 'sea' is an unknown symbol"),
        ({"animal": None}, "row 405 has no 'animal'"),
    ],
)
def test_bad_values_are_located(tracks, change, message):
    model, table, _ = tracks
    table = table.copy()
    table.loc[405, list(change)] = list(change.values())
    with pytest.raises(ValueError, match=message):
        model.score(table)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dhmm.ColumnHMM(2), "columns must give each column's distribution"),
        (lambda: dhmm.ColumnHMM(2, {"x": d.Gaussian}), "with its brackets"),
        (lambda: dhmm.ColumnHMM(2, {"y": d.Gaussian()}), r"X lacks the columns \['y'\]"),
        (lambda: dhmm.ColumnHMM(2, {"x": d.Gaussian(covariates="x")}), "both emitted and"),
        (lambda: dhmm.ColumnHMM(2, {"x": d.Gaussian(lags=5)}), "no values to learn from"),
        (lambda: d.Gaussian(shared=["variance"]), "cannot share"),
        (lambda: d.Poisson(lags=1), "cannot have lags"),
    ],
)
def test_bad_settings_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make().fit(pandas.DataFrame({"x": [1.0, 2.0, 4.0]}))


def test_lags_do_not_reach_into_another_sequence():
    model = dhmm.ColumnHMM(1, [d.Gaussian(lags=2)]).fit(NOISE)
    apart = [model.score(each) for each in (NOISE[:50], NOISE[50:])]
    assert_array_equal(model.score_sequences(NOISE, [50, 70]), apart)
