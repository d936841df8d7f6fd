from itertools import product

import numpy as np
import pytest

from dhmm.graphs.letter_to_sound import learn_letter_to_sound
from dhmm.kernels.graphs.graphones import likeliest_graphones, pair_letters

SYLLABLES = {"ca": "k a", "ce": "tʃ e", "che": "k e", "xo": "k s o", "ño": "ɲ o", "no": "n o"}
SYLLABLES |= {"ha": "a", "ne": "n e", "на": "n a"}


def invented_language():
    entries = [
        ("".join(parts), tuple(" ".join(SYLLABLES[part] for part in parts).split()))
        for parts in product(SYLLABLES, repeat=3)
    ]
    return [entry for i, entry in enumerate(entries) if i % 10], entries[::10]


def test_a_regular_spelling_is_learned_exactly():
    taught, held_out = invented_language()
    model = learn_letter_to_sound(taught)
    assert [model.guess(word)[0][0] for word, _ in held_out] == [p for _, p in held_out]


def test_what_was_not_taught():
    model = learn_letter_to_sound([*invented_language()[0], ("[zz]", ("NOISE",))])
    assert model.guess("cá-no")[0][0] == ("k", "a", "n", "o")
    assert model.guess("caz") == model.guess("1984") == model.guess("+") == []
    assert model.guess("ca" * 100) == learn_letter_to_sound([]).guess("ca") == []


def test_signs_that_spell_whole_syllables():
    signs = {"山": "sh a n", "水": "sh u e i", "大": "d a"}
    entries = [(a + b, f"{signs[a]} {signs[b]}".split()) for a, b in product(signs, repeat=2)]
    assert " ".join(learn_letter_to_sound(entries).guess("大水山")[0][0]) == "d a sh u e i sh a n"


def test_expected_pairs_equal_enumeration():
    random = np.random.default_rng(0)
    letters, runs = np.array([0, 1, 0, 2]), random.integers(0, 5, (5, 3))
    weights, counts, expected = random.random(15), np.zeros(15), np.zeros(15)
    for steps in product(range(3), repeat=4):
        if sum(steps) == 4:
            pairs = letters * 5 + runs[np.cumsum(steps) - steps, steps]
            np.add.at(expected, pairs, weights[pairs].prod())
    ends, chosen = np.array([0, 4]), np.zeros(4, np.int64)
    pair_letters(letters, ends, runs, ends, 5, np.array([0]), weights, counts, chosen)
    assert counts == pytest.approx(4 * expected / expected.sum())


def test_the_search_equals_enumeration():
    model = learn_letter_to_sound(invented_language()[0])
    children, symbols, shorter, log_probability, log_backoff = model.tree

    def total(path):
        node, score = 1, 0.0
        for symbol in path:
            while symbol not in (following := symbols[children[node] : children[node + 1]]):
                score, node = score + log_backoff[node], shorter[node]
            node = children[node] + list(following).index(symbol)
            score += log_probability[node]
        return score

    choices = np.array([*(model.choices[letter] for letter in "ehcac"), (1, 2)])
    every = sorted((total(p) for p in product(*(range(*c) for c in choices))), reverse=True)
    paths, scores = np.empty((len(every), 6), np.int64), np.empty(len(every))
    assert likeliest_graphones(choices, 1, *model.tree, paths, scores) == len(every) > 3
    assert scores == pytest.approx(every, abs=1e-4)
    assert [total(path) for path in paths] == pytest.approx(every, abs=1e-4)
