"""What is computed on a word lattice is what listing its paths gives."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dhmm.formats.lexicon import Entry
from dhmm.graphs.lexicon import Lexicon
from dhmm.models.calibration import Calibration
from dhmm.recognition.confidence import confidences_of, evidence_of
from dhmm.recognition.lattices import Weights, WordLattice

WEIGHTS = Weights(8.0, 1.5)
LEXICON = Lexicon.of([Entry(word, ("a",)) for word in "xyz"], ("sil", "a"))


def random_lattice(seed):
    random, n_nodes = np.random.default_rng(seed), 6
    ends = [(node - 1, node) for node in range(1, n_nodes)]
    ends += [sorted(random.choice(n_nodes, 2, replace=False)) for _ in range(8)]
    source, target = np.array(sorted(ends, key=lambda link: link[1])).T.copy()
    word, scores = random.integers(-1, 3, len(ends)), -random.exponential(size=(2, len(ends)))
    return WordLattice(source, target, word, 10 * scores[0], scores[1], 7 * np.arange(n_nodes))


def paths_of(lattice, node=0):
    if node == len(lattice.frame) - 1:
        return [[]]
    links = np.flatnonzero(lattice.source == node)
    return [[link, *rest] for link in links for rest in paths_of(lattice, lattice.target[link])]


def best_scores(lattice):
    found = {}
    for path in paths_of(lattice):
        words, score = lattice.words_on(path), lattice.scores(WEIGHTS)[path].sum()
        found[words] = max(found.get(words, -np.inf), score)
    return found


@cache
def edits(a, b):
    if not a or not b:
        return len(a) + len(b)
    return min(edits(a[1:], b) + 1, edits(a, b[1:]) + 1, edits(a[1:], b[1:]) + (a[0] != b[0]))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.lists(st.integers(0, 3), max_size=5))
def test_paths_and_oracle(seed, said):
    lattice = random_lattice(seed)
    strings = best_scores(lattice)
    assert lattice.words_on(lattice.best_path(WEIGHTS)) == max(strings, key=strings.get)
    assert lattice.oracle_errors(said) == min(edits(tuple(said), words) for words in strings)

    worst = min(strings, key=strings.get)
    path = lattice.path_saying(worst, WEIGHTS)
    assert lattice.scores(WEIGHTS)[path].sum() == pytest.approx(strings[worst])
    after = best_scores(lattice.choosing(path, max(strings.values()) - strings[worst]))
    assert max(after, key=after.get) == worst
    assert after | {worst: 0} == pytest.approx(strings | {worst: 0}, abs=0.51)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_a_confidence_is_the_share_of_paths_with_the_word_there(seed):
    lattice = random_lattice(seed)
    paths, best = paths_of(lattice), lattice.best_path(WEIGHTS)
    odds = np.exp([lattice.scores(WEIGHTS)[path].sum() / 8 for path in paths])
    start, stop = lattice.frame[lattice.source], lattice.frame[lattice.target]
    expected = []
    for link in best[lattice.word[best] >= 0]:
        middle = (start[link] + stop[link]) // 2
        agrees = (lattice.word == lattice.word[link]) & (start <= middle) & (middle < stop)
        expected.append(odds[[agrees[path].any() for path in paths]].sum() / odds.sum())
    assert confidences_of(lattice, best, WEIGHTS, LEXICON, None) == pytest.approx(expected)
    evidence = evidence_of(lattice, best, WEIGHTS, LEXICON)
    assert len(evidence) == len(expected) and np.isfinite(evidence).all()


def test_calibration_recovers_the_chance_of_being_right():
    random = np.random.default_rng(0)
    evidence = random.normal(size=(20_000, 3)) * [1, 50, 0] + 7
    chance = 1 / (1 + np.exp(-(2 * (evidence[:, 0] - 7) - 0.02 * evidence[:, 1] + 1)))
    calibration = Calibration.fit(evidence, random.random(len(chance)) < chance)
    assert np.abs(calibration.confidences(evidence) - chance).mean() < 0.01
