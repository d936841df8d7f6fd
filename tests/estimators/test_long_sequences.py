"""A sequence that is cut into pieces gives what it gives whole."""

import dask.array
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from sklearn.base import clone

import dhmm
from benchmarks import estimator_optima as optima
from dhmm.estimators import passes
from dhmm.estimators.data import partitions
from dhmm.kernels.dense import transfer

PIECE, LENGTH = 20_000, 50_000


@pytest.fixture
def cut(monkeypatch):
    """Calling it makes pieces short. It gives the list of the passes that exchange messages."""

    def begin():
        exchanges, exchange = [], passes._exchange
        monkeypatch.setattr(partitions, "LONGEST_PIECE", PIECE)
        for kind in dhmm.base.BaseHMM, dhmm.ColumnHMM:
            monkeypatch.setattr(kind, "_LONGEST_WHOLE", PIECE)
        monkeypatch.setattr(passes, "_exchange", lambda *a: exchanges.append(1) or exchange(*a))
        return exchanges

    return begin


def everything(model, X, lengths=None, **labels):
    fitted = clone(model).set_params(n_iter=1, init_params="")
    vars(fitted).update({name: getattr(model, name) for name in model._LETTERS.values()})
    return {
        "scores": model.score_sequences(X, lengths, **labels),
        "best": model.decode(X, lengths, **labels)[0],
        "posteriors": model.predict_proba(X, lengths, **labels),
        "filtered": model.filter(X, lengths, **labels),
        "path": model.score(X, lengths, states=np.asarray(model.predict(X, lengths, **labels))),
    } | fitted.fit(X, lengths, **labels)._estimates()


def assert_same(found, expected):
    assert_allclose(found["path"], found["best"], rtol=1e-11)
    for name in expected:
        assert_allclose(found[name], expected[name], rtol=1e-9, atol=1e-9, err_msg=str(name))


@pytest.mark.parametrize("name", ["gaussian-full", "gmm-diag", "poisson", "categorical"])
def test_margins_are_enough_for_a_chain_that_forgets(build, cut, name):
    model, lengths = build(name, gap=0.3), [7, LENGTH, 30]
    X, states = model.sample(sum(lengths), 0)
    labels = np.where(np.arange(len(X)) % 50, -1, states)
    whole = everything(model, X, lengths, states=labels)
    exchanges = cut()
    assert_same(everything(model, X, lengths, states=labels), whole)
    assert not exchanges


@pytest.mark.filterwarnings("ignore::dhmm.DhmmWarning")
@pytest.mark.parametrize("chain", ["slow", "one way", "never moves", "cycle", "gap"])
def test_a_chain_that_remembers_is_still_exact(build, cut, chain):
    model = build("gaussian-diag", gap=0.004)
    model.covars_ = np.ones((3, 2))
    model.transmat_ = {
        "one way": [[1 - 1e-4, 1e-4, 0], [0, 1 - 1e-4, 1e-4], [0, 0, 1]],
        "never moves": np.eye(3),
        "cycle": np.roll(np.eye(3), 1, axis=1),
    }.get(chain, np.eye(3) * (1 - 3e-5) + 1e-5)
    if chain == "gap":
        model.means_ = model.means_ * 200
    X = model.sample(LENGTH, 0)[0]
    X[15_000 : 19_000 if chain == "gap" else 0] = np.nan
    whole = everything(model, X)
    exchanges = cut()
    found = everything(model, X)
    assert_same(found, whole)
    assert exchanges
    lazy = dask.array.from_array(X, chunks=(17_000, 2))
    assert_array_equal(model.predict_proba(lazy), found["posteriors"])
    assert_array_equal(model.predict(lazy), model.predict(X))


@pytest.mark.parametrize("name", ["Covariate on transitions", "Student-t autoregression"])
def test_covariates_and_lags_cross_the_cuts(cut, name):
    model, table = optima.simulated(optima.CASES[name], 3000)
    model.set_params(tol=1.0).fit(table)
    table = table.iloc[np.arange(PIECE + 3000) % 3000]
    whole = everything(model, table)
    cut()
    assert_same(everything(model, table), whole)


def test_an_impossible_frame_and_a_bad_one_are_found_in_any_piece(build, cut):
    model = build("categorical")
    model.emissionprob_ = np.tile([0.5, 0.5, 0, 0, 0], (3, 1))
    cut()
    for at in 16_665, 16_666, 40_000:
        X = np.zeros((LENGTH, 1))
        X[at] = 4
        assert model.score(X) == -np.inf
        with pytest.raises(ValueError, match="sequence 0 is impossible"):
            model.predict_proba(X)
        with pytest.raises(ValueError, match=f"sequence 0, frame {at}: 8 is an unknown symbol"):
            model.score(2 * X)


def test_every_form_and_any_number_of_workers_give_the_same_bits(build, cut, parameters, tmp_path):
    X = build("gaussian-diag").sample(LENGTH, 0)[0]
    cut()
    model = dhmm.GaussianHMM(3, n_iter=2, random_state=0)
    expected = parameters(model.fit(X))
    for form in dask.array.from_array(X, chunks=(7000, 2)), dhmm.write_sequences(tmp_path, X):
        assert_equal(parameters(model.fit(form)), expected)
    assert_equal(parameters(model.fit(X, workers=2)), expected)


@given(st.integers(0, 999), st.integers(1, 5), st.booleans(), st.sampled_from([1, 900]))
def test_the_transfer_kernel_against_plain_logarithms(seed, n, best, spread):
    random = np.random.default_rng(seed)
    scores = random.normal(0, spread, (4, n))
    with np.errstate(divide="ignore"):
        steps = np.log(random.random((4, n, n)) * (random.random((n, n)) < 0.5) + np.eye(n))
        expected = rows = np.log(np.eye(n))
    rows, heights = rows.copy(), np.zeros(n)
    for t in range(4):
        terms = (expected + scores[t])[:, :, None] + steps[t]
        expected = (np.maximum if best else np.logaddexp).reduce(terms, axis=1)
        given = scores[t : t + 1], steps[t : t + 1], np.exp(steps[t : t + 1]), False, best
        transfer.multiply(*given, rows, heights, np.empty(n))
    assert_allclose(heights[:, None] + rows, expected - expected.max(), atol=1e-9)
