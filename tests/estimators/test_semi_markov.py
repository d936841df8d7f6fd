from itertools import pairwise, product

import numpy as np
import pytest

import dhmm
from dhmm.estimators.semi_markov import SemiMarkovHMM
from dhmm.estimators.trellises.semi_markov import SemiMarkovTrellis
from dhmm.models.durations import Durations, DurationStatistics


@pytest.mark.parametrize(("n_frames", "longest"), [(1, 3), (5, 1), (6, 2), (6, 3), (6, 9)])
def test_the_trellis_equals_enumeration(n_frames, longest):
    random = np.random.default_rng(n_frames + longest)
    own = Durations.fit(DurationStatistics(random.random((3, 5))), longest=longest)
    start, transitions = random.dirichlet(np.ones(3)), random.dirichlet(np.ones(3), 3)
    scores = random.normal(size=(n_frames, 3))
    scores[n_frames // 2, 1] = -np.inf
    shares = np.exp(own.log_probability(np.arange(3)[:, None], np.arange(1, 400)))
    paths, posteriors, steps, stays = [], 0 * np.exp(scores), np.zeros((3, 3)), 0 * shares
    for cuts in product((False, True), repeat=n_frames - 1):
        lengths = np.diff([0, *np.flatnonzero(cuts) + 1, n_frames])
        for states in map(np.array, product(range(3), repeat=len(lengths))):
            path, later = states.repeat(lengths), shares[states[-1], lengths[-1] - 1 :]
            odds = start[states[0]] * np.prod([transitions[pair] for pair in pairwise(states)])
            odds *= shares[states[:-1], lengths[:-1] - 1].prod() * later.sum()
            odds *= np.exp(scores[np.arange(n_frames), path].sum())
            paths.append((odds, path.tolist()))
            posteriors[np.arange(n_frames), path] += odds
            np.add.at(steps, (states[:-1], states[1:]), odds)
            np.add.at(stays, (states[:-1], lengths[:-1] - 1), odds)
            stays[states[-1], lengths[-1] - 1 :] += odds * later / later.sum()
    total, trellis = posteriors[0].sum(), SemiMarkovTrellis(start, transitions, own, 399)
    score, found, counts = trellis.smooth_one(scores)
    assert score == trellis.score_one(scores) == pytest.approx(np.log(total))
    assert found == pytest.approx(posteriors / total)
    assert counts["transitions"] == pytest.approx(steps / total)
    long = stays * (np.arange(1, 400) >= own.lengths[:, None]) / total
    assert counts["durations"] == pytest.approx(stays / total - long)
    assert counts["long"] == pytest.approx(np.array([long.sum(axis=1), long @ np.arange(1, 400)]))
    score, path = trellis.best_path(scores)
    assert (np.exp(score), path.tolist()) == (pytest.approx(max(paths)[0]), max(paths)[1])


@pytest.fixture(scope="module")
def source():
    model = SemiMarkovHMM(3)
    model.startprob_, model.transmat_ = np.ones(3) / 3, (1 - np.eye(3)) / 2
    model.means_, model.covars_ = np.array([[0.0], [2.0], [4.0]]), np.ones((3, 1))
    shares = np.exp(-0.5 * ((np.arange(1, 41) - np.array([[6], [12], [25]])) / 1.5) ** 2)
    model.durations_ = shares / shares.sum(axis=1, keepdims=True)
    return model


@pytest.mark.parametrize("duration", ["gamma", "gaussian", "histogram"])
def test_em_finds_the_durations_and_beats_a_markov_chain(source, duration):
    X, states = source.sample(3000, random_state=0)
    model = SemiMarkovHMM(3, duration=duration, n_iter=25, random_state=0).fit(X)
    plain = dhmm.GaussianHMM(3, n_iter=25, random_state=0).fit(X)
    found = [each.means_[:, 0].argsort().argsort()[each.predict(X)] for each in (model, plain)]
    true = np.bincount(states) / np.bincount(states[np.diff(states, prepend=-1) != 0])
    assert np.sort(model.expected_durations()) == pytest.approx(true, rel=0.04)
    assert np.mean(found[0] == states) > np.mean(found[1] == states)
    assert model.score(X) > plain.score(X) + 100
    assert np.diff(model.monitor_.history).min() > -0.5
    assert model.durations_.sum(axis=1) == pytest.approx(1)


def test_a_stay_longer_than_any_seen_is_possible(source):
    model = SemiMarkovHMM(3, duration="gaussian", random_state=0)
    model.fit(source.sample(600, random_state=0)[0])
    assert np.isfinite(model.score(np.zeros((1000, 1))))
    assert np.mean(model.predict(np.zeros((1000, 1))) == model.means_.argmin()) > 0.9


def test_stays_beyond_the_table_keep_their_mean():
    X = np.tile(np.repeat([0.0, 9.0], [60, 5]), 8)[:, None]
    X += np.random.default_rng(0).normal(size=X.shape)
    model = SemiMarkovHMM(2, max_duration=20, random_state=0).fit(X)
    assert np.sort(model.expected_durations()) == pytest.approx([5, 60], rel=0.05)


def test_left_to_right_sequences_online_steps_and_saving(tmp_path):
    random = np.random.default_rng(0)
    X = [random.normal(np.repeat([0, 4, 8], [4, 7, 5]))[:, None] for _ in range(20)]
    model = SemiMarkovHMM(3, topology="left-to-right", random_state=0).fit(X).partial_fit(X)
    assert model.expected_durations()[:2] == pytest.approx([4, 7], abs=0.2)
    model.save(tmp_path / "model.npz")
    assert dhmm.SemiMarkovHMM.load(tmp_path / "model.npz").score(X) == model.score(X)


def test_the_share_of_frames_follows_the_durations(source):
    assert source.get_stationary_distribution() == pytest.approx(np.array([6, 12, 25]) / 43, 0.01)


@pytest.mark.parametrize("setting", [{"duration": "poisson"}, {"max_duration": 0}])
def test_a_bad_setting_is_named(setting):
    with pytest.raises(dhmm.InputError, match=next(iter(setting))):
        SemiMarkovHMM(2, **setting).fit(np.arange(9.0)[:, None])


@pytest.mark.parametrize(
    ("topology", "starts", "transitions"),
    [("ergodic", 3, 8), ("left-to-right", 0, 0), ("bakis", 0, 2), (1 - np.eye(4)[::-1], 3, 4)],
)
def test_criteria_count_only_the_transitions_that_are_free(topology, starts, transitions):
    X = np.random.default_rng(0).normal(np.repeat([0, 4, 8, 12], 9))[:, None]
    model = SemiMarkovHMM(4, topology=topology, n_iter=1, random_state=0).fit(X)
    free = starts + transitions + 4 * (2 + 2)  # Two for each Gaussian, and two for each gamma.
    assert model.aic(X) == pytest.approx(2 * free - 2 * model.score(X))
    assert model.score(X) == pytest.approx(model.score_samples(X)[0])
