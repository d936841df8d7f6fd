from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dhmm.engine import Engine
from dhmm.engine.pieces import on_grid
from dhmm.errors import DhmmWarning, InputError
from dhmm.formats.questions import read_questions
from dhmm.persistence import digest
from dhmm.training.contexts import ContextSums
from dhmm.training.questions import clustered_questions, gaussian_fit
from dhmm.training.stage import Run
from dhmm.training.stages.tree import _forest, _given_questions
from dhmm.training.trees import Rules, grow, joined

UNITS = ("sil", "m", "n", "AA0", "AA1", "s")


def sums_of(frames):
    return np.r_[frames.sum(axis=0), (frames**2).sum(axis=0), len(frames)]


def seen_with(mean_of, random):
    """State 0 in every context but those with the last unit on the right."""
    contexts = np.array([(0, a, b, 1, 1) for a, b in product(range(6), range(5))])
    sums = [sums_of(random.normal(mean_of(row), 1, (40, 2))) for row in contexts]
    return ContextSums(contexts, np.array(sums))


def grow_trees(seen, root, sets, splittable, n_leaves, fewest):
    rules = Rules.of(root, splittable, sets, fewest)
    return joined([grow(seen, (rules, n_leaves))], rules, n_leaves)[0]


@given(st.integers(0, 10**6), st.integers(1, 500))
def test_a_split_is_the_best_of_all_questions(seed, fewest):
    random = np.random.default_rng(seed)
    seen = seen_with(lambda row: random.normal(), random)
    seen.contexts[:, 3] = random.integers(4, size=30)
    rules = Rules.of(np.array([0]), np.array([True]), random.random((20, 6)) < 0.5, fewest)
    gains, whole = {}, seen.sums.sum(axis=0)
    for key, asked in enumerate(rules.asked):
        for question in range(*asked):
            yes = seen.sums[rules.table[question, seen.contexts[:, 1 + key]]].sum(axis=0)
            if fewest <= yes[-1] <= whole[-1] - fewest:
                gains[key, question] = gaussian_fit(np.array([yes, whole - yes])).sum()
    (split,) = grow(seen, (rules, 1)).splits
    assert gains[split.key, split.question] == pytest.approx(max(gains.values()))
    assert -split.loss == pytest.approx(max(gains.values()) - gaussian_fit(whole))


@given(st.integers(0, 10**6), st.integers(1, 130), st.integers(2, 5))
def test_a_forest_is_the_same_however_its_trees_are_grouped(seed, n_leaves, n_groups):
    random = np.random.default_rng(seed)
    trees = [seen_with(lambda _, s=s: random.normal(0, s), random) for s in (3, 0.1, 1, 0)]
    contexts = np.vstack([tree.contexts for tree in trees])
    contexts[:, 0] = state = np.repeat(range(4), 30)
    sums = on_grid(np.vstack([tree.sums for tree in trees]))
    rules = Rules.of(np.arange(4), np.ones(4, bool), np.eye(6, dtype=bool), 1)
    owners = (state % n_groups == group for group in range(n_groups))
    groups = [ContextSums(contexts[own], sums[own]) for own in owners]
    whole = _forest(Run(None, Engine()), [ContextSums(contexts, sums)], rules, n_leaves)
    tying, leaves = _forest(Run(None, Engine()), groups, rules, n_leaves)
    assert digest(whole) == digest((tying, leaves))
    expected = np.zeros_like(leaves)
    np.add.at(expected, tying.emissions_of(contexts), sums)
    np.testing.assert_array_equal(leaves, expected)


def test_the_split_that_made_the_data_is_found_and_unseen_contexts_get_a_state():
    seen = seen_with(lambda row: 5.0 * (row[1] in (1, 2)), np.random.default_rng(0))
    sets = np.vstack([np.eye(6, dtype=bool), [[0, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 0]]]) > 0
    tying = grow_trees(seen, np.array([0]), sets, np.array([True]), 2, 1)
    found = tying.emissions_of(np.array([(0, left, 5, 3, 1) for left in range(6)]))
    assert (found == found[1]).tolist() == [False, True, True, False, False, False]


@given(st.integers(0, 10**6), st.integers(1, 40), st.integers(1, 500))
def test_leaves_keep_to_their_limits(seed, n_leaves, fewest):
    random = np.random.default_rng(seed)
    seen = seen_with(lambda row: random.normal(), random)
    tying = grow_trees(
        seen, np.array([0]), np.eye(6, dtype=bool), np.array([True]), n_leaves, fewest
    )
    frames = np.bincount(tying.emissions_of(seen.contexts), seen.sums[:, -1], tying.n_emissions)
    assert tying.n_emissions <= n_leaves
    assert frames.min() >= fewest
    assert fewest > 40 or tying.n_emissions == min(n_leaves, 30)


def test_context_sums_add():
    seen = seen_with(lambda row: 0.0, np.random.default_rng(0))
    first, second = (
        ContextSums(seen.contexts[s], seen.sums[s]) for s in (slice(20), slice(10, 30))
    )
    times = np.repeat([1, 2, 1], 10)[:, None]
    np.testing.assert_array_equal((first + second).contexts, seen.contexts)
    np.testing.assert_array_equal((first + second).sums, times * seen.sums)
    running = ContextSums(first.contexts, first.sums.copy())
    for _ in range(2):
        running += second
    np.testing.assert_array_equal(running.sums, (first + second + second).sums)


def test_the_fit_is_a_gaussian_s_log_likelihood():
    frames = np.random.default_rng(0).normal(2, 3, (50, 4))
    expected = -0.5 * 50 * np.log(frames.var(axis=0)).sum()
    assert gaussian_fit(sums_of(frames)) == pytest.approx(expected)


def test_units_that_sound_alike_become_a_question():
    random = np.random.default_rng(0)
    sums = np.array([sums_of(random.normal(m, 1, (99, 2))) for m in (-9, 0, 0.3, 5, 20, 12)])
    sets = {tuple(np.compress(row, UNITS)) for row in clustered_questions(UNITS, sums[None])}
    assert {("m", "n"), ("AA0", "AA1")} <= sets
    assert ("AA0",) not in sets


@pytest.mark.parametrize(
    "text",
    [
        "M N\n\n# vowels\naa\n",
        '\ufeffRO 100 s\r\nQS "L_Nasal" {m-*,n-*}\r\nQS \'R_V\' {*+aa}\r\nTB 350 "x" {(a)}\r\n',
    ],
)
def test_a_user_s_questions(tmp_path, text):
    (tmp_path / "q").write_text(text, encoding="utf-8", newline="")
    sets = [tuple(np.compress(row, UNITS)) for row in _given_questions(tmp_path / "q", UNITS)]
    assert sets == [("m", "n"), ("AA0", "AA1")]


def test_bad_questions(tmp_path):
    file = tmp_path / "q"
    file.write_text('QS "a" {m-*}\nQS "b" {m-*\n')
    with pytest.raises(InputError, match="line 2"):
        read_questions(file)
    file.write_text("m n\nng\n")
    with pytest.warns(DhmmWarning, match=r"ng \(line 2\)"):
        _given_questions(file, UNITS)
    file.write_text("x y\n")
    with pytest.raises(InputError, match="none of the model's phones"):
        _given_questions(file, UNITS)
