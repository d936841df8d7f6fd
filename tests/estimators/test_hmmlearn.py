"""Agreement with hmmlearn, and the habits of its users."""

import copy
import inspect
import pickle

import numpy as np
import pytest
from hmmlearn import hmm as peer
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import dhmm
from dhmm import hmm

pytestmark = pytest.mark.filterwarnings("error::dhmm.DhmmWarning")
LENGTHS = [150, 1, 49, 100]


def test_inference_agrees(build, shared):
    ours, theirs = build(shared), build(shared, peer)
    X = ours.sample(300, 1)[0]
    for mine, other in zip(*(m.score_samples(X, LENGTHS) for m in (ours, theirs)), strict=True):
        assert_allclose(mine, other, rtol=1e-10, atol=1e-10)
    for algorithm in ("viterbi", "map"):
        mine, other = (m.decode(X, LENGTHS, algorithm) for m in (ours, theirs))
        assert_allclose(mine[0], other[0], rtol=1e-10)
        assert_array_equal(mine[1], other[1])
    uncounted = 2 * shared.startswith("gmm")  # hmmlearn counts the weights of one state only.
    assert_allclose(ours.score(X), theirs.score(X), rtol=1e-10)
    assert_allclose(ours.aic(X), theirs.aic(X) + 2 * uncounted)
    assert_allclose(ours.bic(X, LENGTHS), theirs.bic(X, LENGTHS) + np.log(300) * uncounted)
    assert_allclose(ours._compute_log_likelihood(X), theirs._compute_log_likelihood(X))
    assert_allclose(ours.get_stationary_distribution(), theirs.get_stationary_distribution())
    assert ours.n_features == theirs.n_features
    for mine, other in zip(ours.sample(5), theirs.sample(5), strict=True):
        assert (mine.shape, mine.dtype) == (other.shape, other.dtype)


def priors_of(name):
    common = {"startprob_prior": 2.0, "transmat_prior": np.eye(3) * 4 + 1.5}
    normal = {"means_prior": 0.5, "means_weight": 2.0, "covars_weight": 4.0}
    normal["covars_prior"] = 0.7 * np.eye(2) if name.endswith(("full", "tied")) else 0.7
    own = {
        "categorical": {"emissionprob_prior": 3.0},
        "poisson": {"lambdas_prior": 30.0, "lambdas_weight": 5.0},
        "gaussian": normal,
        "gmm": normal | {"weights_prior": 3.0},
    }
    return common | own.get(name.partition("-")[0], {})


@pytest.mark.parametrize("case", ["one pass", "ten passes", "priors", "some params"])
def test_fitting_agrees(build, parameters, shared, case):
    settings = {"init_params": "", "tol": -np.inf, "n_iter": {"one pass": 1}.get(case, 3)}
    settings |= {"ten passes": {"n_iter": 10}, "priors": priors_of(shared)}.get(case, {})
    if case == "some params":
        settings["params"] = "t" + build(shared).params[2]
    X = build(shared, gap=1.1).sample(300, 2)[0]
    ours, theirs = (build(shared, m, **settings).fit(X, LENGTHS) for m in (hmm, peer))
    for name, value in parameters(ours).items():
        assert_allclose(value, getattr(theirs, name), rtol=1e-8, atol=1e-10, err_msg=name)
    assert_allclose(ours.monitor_.history, theirs.monitor_.history, rtol=1e-10)
    assert (ours.monitor_.iter, ours.monitor_.converged) == (theirs.monitor_.iter, True)


@pytest.mark.parametrize("name", sorted(peer.__all__))
def test_constructors_take_the_same_arguments(name):
    ours, theirs = (inspect.signature(getattr(m, name)).parameters.values() for m in (hmm, peer))
    described = [[(p.name, p.default, p.kind) for p in each] for each in (ours, theirs)]
    assert described[0][: len(theirs)] == described[1]
    assert getattr(dhmm, name) is getattr(hmm, name)


@pytest.mark.parametrize("kind", ["diag", "spherical", "full", "tied"])
def test_covars_read_as_matrices_and_can_be_set_back(build, kind):
    ours, theirs = build(f"gaussian-{kind}"), build(f"gaussian-{kind}", peer)
    X = theirs.sample(20, 0)[0]
    assert_array_equal(ours.covars_, theirs.covars_)
    ours.covars_ = ours.covars_
    assert_allclose(ours.score(X), theirs.score(X))


@pytest.mark.parametrize("kind", ["diag", "spherical", "full", "tied"])
def test_a_model_that_hmmlearn_fitted_can_be_copied(build, kind):
    theirs, ours = build(f"gaussian-{kind}", peer, init_params=""), hmm.GaussianHMM(3, kind)
    theirs.fit(X := theirs.sample(100, 0)[0])
    for name in "startprob_", "transmat_", "means_", "covars_":
        setattr(ours, name, getattr(theirs, name))
    assert_allclose(ours.score(X), theirs.score(X))


def test_pickling_copying_and_cloning(build, family):
    X = build(family).sample(300, 0)[0]
    model = clone(build(family)).set_params(random_state=0, n_iter=2)
    with pytest.raises(NotFittedError):
        model.score(X)
    model.fit(X)
    for twin in pickle.loads(pickle.dumps(model)), copy.deepcopy(model), clone(model).fit(X):
        assert twin.score(X) == model.score(X)
        assert twin.monitor_.history == model.monitor_.history
    assert "n_components=3" in repr(model)


def test_lists_and_edits_in_place_take_effect():
    ours, theirs = hmm.GaussianHMM(2), peer.GaussianHMM(2)
    for model in ours, theirs:
        model.startprob_, model.transmat_ = [1, 0], [[0.5, 0.5], [0, 1]]
        model.means_, model.covars_ = [[0], [5]], [[1], [2]]
        model.score([[0], [4]])
        model.means_[1] += 1
        model.transmat_[0] = 0.9, 0.1
    assert_allclose(ours.score([[0], [4], [6]]), theirs.score([[0], [4], [6]]))


def test_overwriting_what_was_set_by_hand_warns(build):
    model = build("poisson", init_params="sl")
    X = model.sample(100, 0)[0]
    with pytest.warns(dhmm.DhmmWarning, match="startprob_, lambdas_ will be overwritten"):
        model.fit(X)
    model.fit(X)


def test_the_global_seed_and_random_states_are_heeded(build):
    model, draws = build("gaussian-diag"), []
    for _ in range(2):
        np.random.seed(3)  # noqa: NPY002
        draws.append(model.sample(4)[0])
    assert_array_equal(*draws)
    random = np.random.RandomState(0)
    assert (model.sample(4, random)[0] != model.sample(4, random)[0]).all()
    assert model.sample(3, currstate=2)[1][0] == 2


def test_a_monitor_of_ones_own_decides_when_to_stop(build, capsys):
    class ThreePasses(hmm.ConvergenceMonitor):
        converged = property(lambda self: self.iter == 3)

    model = build("poisson", init_params="", tol=1e9)
    model.monitor_ = monitor = ThreePasses(0, 10, True)
    model.fit(model.sample(100, 0)[0])
    assert len(monitor.history) == len(capsys.readouterr().err.splitlines()) == 3


def test_init_starts_without_fitting(build):
    model = hmm.GaussianHMM(3, n_iter=7)
    model._init(build("gaussian-diag").sample(100, 0)[0])
    assert (model.means_.shape, model.n_iter, model.monitor_.iter) == ((3, 2), 7, 0)


def test_a_model_of_hmmlearns_is_converted(build, parameters, shared, tmp_path):
    theirs = build(shared, peer, init_params="", n_iter=2, algorithm="map")
    theirs.fit(X := build(shared).sample(100, 0)[0])
    dhmm.from_hmmlearn(theirs).save(tmp_path / "model")
    ours = type(build(shared)).load(tmp_path / "model")
    assert_allclose(ours.decode(X)[0], theirs.decode(X)[0])
    assert list(ours.monitor_.history) == list(theirs.monitor_.history)
    assert_allclose(ours.fit(X).score(X), theirs.fit(X).score(X))


def test_a_variational_model_is_not_converted():
    from hmmlearn import vhmm

    with pytest.raises(ValueError, match="VariationalGaussianHMM is not one of the five"):
        dhmm.from_hmmlearn(vhmm.VariationalGaussianHMM())


def test_on_raw_returns_the_prior_is_pointed_out_and_a_fall_is_not_convergence(build):
    market = build("gaussian-spherical", gap=0)
    market.covars_ = np.array([0.0055, 0.0116, 0.0265]) ** 2
    X = market.sample(1000, 0)[0][:, :1]
    with pytest.warns(dhmm.DhmmWarning) as caught:
        model = hmm.GaussianHMM(3, n_iter=200, random_state=0).fit(X)
    said = " ".join(str(each.message) for each in caught)
    assert "set covars_prior=0" in said and "log-likelihood fell" in said
    gains = np.diff(model.monitor_.history)
    assert not model.monitor_.converged and np.abs(gains[-2:]).max() < model.tol
    model.set_params(covars_prior=0).fit(X)
    assert model.monitor_.converged
    assert_allclose(np.sort(model.covars_.ravel()) ** 0.5, [0.0055, 0.0116, 0.0265], rtol=0.2)


def test_a_prior_that_was_chosen_may_lower_the_likelihood(build):
    X = build("gaussian-diag").sample(300, 0)[0]
    model = build("gaussian-diag", init_params="", n_iter=100, transmat_prior=30).fit(X)
    assert model.monitor_.history[-1] < max(model.monitor_.history) - 1
    assert model.monitor_.converged and model.monitor_.iter < 100


def test_one_column_of_symbols_is_sent_to_the_categorical_model():
    with pytest.raises(ValueError, match="CategoricalHMM"):
        hmm.MultinomialHMM(2).fit([[0], [2], [1], [2]])
