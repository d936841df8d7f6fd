"""Subclasses written for hmmlearn do here what they do there."""

import copy
from types import SimpleNamespace

import hmmlearn.base
import numpy as np
import pytest
from hmmlearn import hmm as peer
from numpy.testing import assert_allclose, assert_array_equal

import dhmm.base
from dhmm import hmm

LENGTHS = [120, 1, 79]


def subclassed(module, **methods):
    """The module's classes, with methods that are each made from their base class."""
    kinds = {name: getattr(module, name) for name in peer.__all__}
    own = {n: type(n, (k,), {m: f(k) for m, f in methods.items()}) for n, k in kinds.items()}
    return SimpleNamespace(**own)


@pytest.mark.parametrize("implementation", ["log", "scaling"])
def test_hooks_see_and_edit_hmmlearns_statistics_and_lattices(build, shared, implementation):
    def accumulate(base):
        def method(self, stats, *arrays):
            self.lattices.append(arrays)
            base._accumulate_sufficient_statistics(self, stats, *arrays)

        return method

    def maximise(base):
        def method(self, stats):
            self.seen = copy.deepcopy(stats)
            stats["trans"] += 5 * np.eye(3)
            stats["c_n" if "c_n" in stats else "obs"] *= 0.98
            base._do_mstep(self, stats)
            self.startprob_ = (self.startprob_ + 1 / 3) / 2

        return method

    X, models = build(shared, gap=1.1).sample(200, 0)[0], []
    for module in hmm, peer:
        kinds = subclassed(module, _do_mstep=maximise, _accumulate_sufficient_statistics=accumulate)
        settings = {"n_iter": 2, "tol": -np.inf, "implementation": implementation}
        model = build(shared, kinds, init_params="", **settings)
        model.lattices = []
        models.append(model.fit(X, LENGTHS))
    ours, theirs = models
    for name in ours._LETTERS.values():
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-8, err_msg=name)
    for name, value in theirs.seen.items():
        if np.any(value):  # hmmlearn leaves at zero what it does not use.
            assert_allclose(ours.seen[name], value, rtol=1e-8, atol=1e-12, err_msg=name)
    for mine, other in zip(ours.lattices[3], theirs.lattices[3], strict=True):
        assert_allclose(mine, other, rtol=1e-7, atol=1e-12)


def waiting(base):
    class Waiting(base):
        def _init(self, X, lengths=None):
            super()._init(X, lengths)
            self.rates_ = np.array([2.0, 0.5]) / X.mean()

        def _check(self):
            super()._check()
            self._check_sum_1("startprob_")

        def _get_n_fit_scalars_per_param(self):
            return {"s": 1, "t": 2, "r": 2}

        def _compute_likelihood(self, X):
            return self.rates_ * np.exp(-X * self.rates_)

        def _initialize_sufficient_statistics(self):
            return super()._initialize_sufficient_statistics() | {"n": 0, "total": 0}

        def _accumulate_sufficient_statistics(self, stats, X, lattice, posteriors, fwd, bwd):
            super()._accumulate_sufficient_statistics(stats, X, lattice, posteriors, fwd, bwd)
            stats["n"] += posteriors.sum(axis=0)
            stats["total"] += X[:, 0] @ posteriors

        def _do_mstep(self, stats):
            super()._do_mstep(stats)
            self.rates_ = stats["n"] / stats["total"]

        def _generate_sample_from_state(self, state, random_state):
            return [-np.log(random_state.rand()) / self.rates_[state]]

    return Waiting(2, params="str", init_params="str", n_iter=200, tol=1e-9, random_state=0)


def test_emissions_of_ones_own(tmp_path):
    X = np.random.default_rng(0).exponential(np.repeat([1, 9, 1, 9], 50))[:, None]
    ours, theirs = (waiting(each.BaseHMM).fit(X, LENGTHS) for each in (dhmm.base, hmmlearn.base))
    assert_allclose(ours.rates_, theirs.rates_, rtol=1e-4)
    assert_allclose(ours.bic(X, LENGTHS), theirs.bic(X, LENGTHS))
    assert_array_equal(ours.predict(X), theirs.predict(X))
    assert_allclose(ours.filter(X)[99], ours.predict_proba(X[:100])[-1])
    drawn, states = ours.sample(4000)
    assert_allclose(drawn[states == 1].mean(), 1 / ours.rates_[1], rtol=0.1)
    for refused in lambda: ours.fit(X, workers=2), lambda: ours.partial_fit(X), ours.stream:
        with pytest.raises(ValueError, match="Waiting overrides _compute_likelihood"):
            refused()
    with pytest.raises(ValueError, match="pickle it"):
        ours.save(tmp_path / "model")
    ours.rates_[0] = np.nan
    with pytest.raises(ValueError, match="gave nan at frame 0, state 0"):
        ours.score(X)


def test_a_changed_likelihood_is_used_everywhere(build):
    def tempered(base):
        return lambda self, X: 0.3 * base._compute_log_likelihood(self, X)

    kinds = (subclassed(each, _compute_log_likelihood=tempered) for each in (hmm, peer))
    X = build("gaussian-full").sample(200, 0)[0]
    ours, theirs = (build("gaussian-full", k, init_params="", n_iter=2).fit(X) for k in kinds)
    assert_allclose(ours.predict_proba(X, LENGTHS), theirs.predict_proba(X, LENGTHS), atol=1e-9)
    assert_allclose(ours.decode(X)[0], theirs.decode(X)[0])


def test_public_methods_may_be_overridden_with_hmmlearns_signatures(build):
    class Reversed(hmm.GaussianHMM):
        def fit(self, X, lengths=None):
            return super().fit(X, lengths)

        def _init(self, X, lengths=None):
            super()._init(X, lengths)

        def score_samples(self, X, lengths=None):
            total, posteriors = super().score_samples(X, lengths)
            return total, posteriors[:, ::-1]

        def decode(self, X, lengths=None, algorithm=None):
            return super().decode(X, lengths, "map")

    X = build("gaussian-diag").sample(200, 0)[0]
    model, plain = (kind(3, random_state=0).fit(X) for kind in (Reversed, hmm.GaussianHMM))
    assert_allclose(model.predict_proba(X), plain.predict_proba(X)[:, ::-1], atol=1e-6)
    assert_array_equal(model.predict(X), 2 - plain.predict_proba(X).argmax(axis=1))
    assert isinstance(plain, dhmm.base.BaseHMM)
