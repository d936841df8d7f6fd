"""Filtering, forecasts, residuals, standard errors, the order of states, summaries and plots."""

import copy
import pickle

import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_hess3

import dhmm


@pytest.fixture(params=["gmm-full", "poisson", "categorical", "gam", "one way", "many", "stays"])
def model(request, build):
    if request.param == "many":
        return dhmm.GaussianHMM(17, n_iter=0).fit(np.random.default_rng(0).normal(size=(199, 2)))
    if request.param not in ("one way", "stays"):
        return build(request.param, gap=0.3)
    model = build("gaussian-diag", gap=0.3)
    if request.param == "one way":
        model.transmat_ = [[0.8, 0.2, 0], [0, 0.8, 0.2], [0, 0, 1]]
        return model
    stays = dhmm.SemiMarkovHMM(3, max_duration=4, n_iter=2, random_state=0)
    return stays.fit(model.sample(300, 0)[0])


def test_filtering_is_smoothing_without_the_future(model):
    X = model.sample(30, 1)[0].astype(float)
    X[7] = np.nan
    expected = [model.predict_proba(X[: t + 1])[-1] for t in range(30)]
    assert_allclose(model.filter(np.vstack([X[:4], X]), [4, 30])[4:], expected, atol=1e-12)
    stream = model.stream()
    found = [stream.update(frame) for frame in X[:20]]
    stream = pickle.loads(pickle.dumps(stream))
    with pytest.raises(ValueError, match="frame 20"):
        stream.update(X[20] * 0 + np.inf)
    assert_allclose([*found, *stream.update(X[20:])], expected, atol=1e-12)
    assert_allclose(stream.log_likelihood, model.score(X))


def test_a_forecast_is_the_posterior_of_frames_that_are_missing(model):
    X = model.sample(10, 1)[0]
    forecast = model.forecast(X, 5, n_samples=20_000, random_state=0)
    padded = np.vstack([X, np.full((5, X.shape[1]), np.nan)])
    assert_allclose(forecast.states, model.predict_proba(padded)[10:], atol=1e-12)
    drawn = forecast.samples
    if isinstance(model, dhmm.CategoricalHMM):
        drawn = np.eye(5)[drawn[:, :, 0]]
    if not isinstance(model, dhmm.AutoregressiveHMM):
        assert_allclose(forecast.means, drawn.mean(axis=0), atol=0.03 * drawn.std())


def test_the_filter_recalls_a_state_that_had_underflowed():
    model = dhmm.GaussianHMM(2)
    model.startprob_, model.transmat_ = [0.5, 0.5], np.eye(2)
    model.means_, model.covars_ = [[0], [10]], [[1], [1]]
    X, stream = np.repeat([0.0, 10.0], [50, 51]), model.stream()
    for found in model.filter(X), np.array([stream.update(x) for x in X]):
        assert_allclose(found[-3:, 1], [0, 0.5, 1], atol=1e-9)


def test_rows_of_a_table_go_into_a_stream_by_name(build):
    table = pandas.DataFrame(build("gaussian-diag").sample(300, 0)[0], columns=["a", "b"])
    model = dhmm.GaussianHMM(3, random_state=0).fit(table)
    stream = model.stream()
    found = [stream.update(table.iloc[0, ::-1]), stream.update(table.iloc[1].to_dict())]
    assert_allclose(found, model.filter(table)[:2])
    assert list(stream.forecast().means) == ["a", "b"]
    with pytest.raises(ValueError, match="several sequences"):
        model.forecast([table, table])


@pytest.mark.parametrize("name", ["gaussian-full", "gmm-diag"])
def test_residuals_are_normal_only_under_the_right_model(build, name):
    X = build(name).sample(3000, 0)[0]
    assert stats.kstest(build(name).residuals(X)[:, 0], "norm").pvalue > 0.05
    assert stats.kstest(dhmm.GaussianHMM().fit(X).residuals(X)[:, 0], "norm").pvalue < 1e-3
    with pytest.raises(ValueError, match="have an order"):
        build("categorical").residuals([[0]])


@pytest.mark.filterwarnings("error")
def test_standard_errors_against_the_curvature_of_the_score(build, shared):
    """For the first state's parameters, each of which is moved by hand."""
    own = [name for name in build(shared)._LETTERS.values() if name != "startprob_"]
    settings = {"covars_prior": 0} if shared.startswith("gaussian") else {}
    model = build(shared, gap=0.7, init_params="", n_iter=500, tol=1e-9, **settings)
    X = model.sample(900, 0)[0].astype(float)
    X[::11, 0] = np.nan
    # Few parameters are free, so that the plain Hessian is quick.
    letter = {"gmm": "w", "gau": "c", "poi": "l"}.get(shared[:3], "e")
    model.set_params(params="t" + letter).fit(X)
    model._units = X[1], np.ones(X.shape[1])
    steps = list(model._directions())

    def moved(amounts):
        other = copy.copy(model)
        for amount, step in zip(amounts, steps, strict=True):
            for (name,), change in step.items():
                setattr(other, name, getattr(other, name) + amount * change)
        return other

    assert len(steps) == sum(model._get_n_fit_scalars_per_param()[k] for k in model.params)
    curvature = approx_hess3(np.zeros(len(steps)), lambda at: -moved(at).score(X), epsilon=1e-3)
    errors = model.standard_errors(X)
    for name in (each.lstrip("_") for each in own):
        slopes = [getattr(moved(at), name) - getattr(model, name) for at in np.eye(len(steps))]
        variances = np.einsum("i...,ij,j...->...", slopes, np.linalg.inv(curvature), slopes)
        assert_allclose(errors[name], np.where(variances > 0, variances**0.5, np.nan), rtol=2e-3)


def test_standard_errors_say_when_they_do_not_hold(build):
    X = build("gaussian-diag").sample(300, 0)[0]
    with pytest.warns(dhmm.DhmmWarning, match="could still rise"):
        build("gaussian-diag").standard_errors(X)
    twins = build("poisson", init_params="")
    twins.lambdas_ = np.full((3, 2), 4.0)
    with pytest.warns(dhmm.DhmmWarning) as caught:
        errors = twins.standard_errors(twins.sample(300, 0)[0])
    assert any("no peak" in str(each.message) for each in caught)
    assert np.isnan(errors["transmat_"]).all()


def test_sorting_changes_only_the_numbers(model):
    X = model.sample(40, 1)[0]
    n, before = model.n_components, model.predict_proba(X)
    assert_allclose(model.sort_states(-np.arange(n)).predict_proba(X), before[:, ::-1], atol=1e-12)
    assert f"{n} states" in str(model.summary())


def test_sorted_fits_agree_and_a_topology_is_respected(build):
    X = build("gaussian-tied").sample(600, 0)[0]
    fits = [dhmm.GaussianHMM(3, "tied", random_state=k).fit(X).sort_states() for k in range(4)]
    for each in fits:
        assert_allclose(each.means_[:, 0], [-2, 0, 3], atol=0.2)
    with pytest.raises(ValueError, match="topology"):
        dhmm.GaussianHMM(3, topology="bakis").fit(X).sort_states()


@pytest.mark.filterwarnings("ignore::dhmm.DhmmWarning")
def test_a_summary_of_every_family(build, family):
    model = build(family)
    X = model.sample(200, 0)[0]
    summary = model.summary(X)
    assert_allclose([summary.fit["AIC"], summary.fit["BIC"]], [model.aic(X), model.bic(X)])
    assert_allclose(summary.states["mean stay"], [10, 20 / 3, 5])
    assert_allclose(summary.states["long-run share"], model.get_stationary_distribution())
    assert summary.parameters.loc["transmat_[0, 1]", "estimate"] == 0.07


def test_the_plot_shades_the_path_and_keeps_names_as_text(build, tmp_path):
    X, _ = build("gaussian-diag").sample(200, 0)
    table = pandas.DataFrame(X, pandas.date_range("2020", periods=200), ["$\\no$", "b"])
    model = dhmm.GaussianHMM(3, random_state=0).fit(table)
    figure = dhmm.plot_states(model, table, [150, 50])
    figure.savefig(tmp_path / "states.png")
    assert [axes.get_ylabel() for axes in figure.axes] == ["$\\no$", "b", "probability"]
    days = figure.axes[0].convert_xunits(table.index.to_numpy())
    for state, band in enumerate(figure.axes[0].collections[:3]):
        shaded = band.get_paths()[0].contains_points(np.c_[days, np.full(200, 0.5)])
        assert shaded.tolist() == (model.predict(table, [150, 50]) == state).tolist()
