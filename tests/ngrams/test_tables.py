import gzip
import math
from itertools import product
from unittest.mock import patch

import arpa
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dhmm.formats.arpa import Arpa, Ngrams, write_arpa
from dhmm.kernels.ngrams.scoring import log_probability_of
from dhmm.ngrams.arpa_reading import read_arpa
from dhmm.ngrams.estimation import estimate_ngrams
from dhmm.ngrams.places import by_place
from dhmm.ngrams.tables import ngram_tables


def ours(tables, words):
    return log_probability_of(tables, np.array([*words, tables.end], np.int32), -1) / math.log(10)


def theirs(peer, words):
    said = ("<s>", *words, "</s>")
    ngrams = (said[max(i - peer.order(), 0) : i] for i in range(2, len(said) + 1))
    return sum(map(peer.log_p_raw, ngrams))


def assert_same_scores(model, peer, sentences):
    tables = ngram_tables(model)
    for sentence in sentences:
        expected = theirs(peer, [model.words[word] for word in sentence])
        assert ours(tables, sentence) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    "name",
    [
        "100.lm.gz",
        "input.arpa",
        "missing_backoffs.arpa",
        "missing_bos.arpa",
        "turtle.lm",
        "unused_backoffs.arpa",
    ],
)
def test_specimens_score_as_in_another_reader(data, name):
    path, random = data / "specimens" / "arpa" / name, np.random.default_rng(0)
    content = gzip.decompress(path.read_bytes()) if name.endswith(".gz") else path.read_bytes()
    lines = ("\t".join(tabbed(line.split())) for line in content.decode().splitlines())
    model, (peer,) = read_arpa(path), arpa.loads("\n".join(lines) + "\n")
    marks = [i for i, word in enumerate(model.words) if word in ("<s>", "</s>")]
    rows = [row for order in model.orders for row in order.ids.tolist()]
    sentences = [
        [word for i in random.integers(len(rows), size=n) for word in rows[i] if word not in marks]
        for n in random.integers(4, size=300)
    ]
    assert_same_scores(model, peer, sentences)


def tabbed(fields):
    """The other reader wants tabs between a line's parts, and spaces between its words."""
    if not fields or fields[0][0] not in "-0123456789":
        return [" ".join(fields)]
    weighted = len(fields) > 2 and "." in fields[-1] and fields[-1][-1].isdigit()
    return [fields[0], " ".join(fields[1 : len(fields) - weighted]), *fields[-1:] * weighted]


@given(st.integers(0, 1000), st.integers(1, 5), st.sampled_from([0.1, 0.4]))
def test_pruned_models_score_as_in_another_reader(tmp_path_factory, seed, order, density):
    """Any n-gram may be there without its prefix or its suffix."""
    random, words = np.random.default_rng(seed), ("<s>", "</s>", "a", "b", "c")
    orders = []
    for n in range(1, order + 1):
        ids = np.array(list(product(range(len(words)), repeat=n)), np.int32)
        if n > 1:
            ids = ids[(random.random(len(ids)) < density) | (ids == 2).all(axis=1)]
        numbers = random.uniform([-3, -1], [-0.1, 0.5], (len(ids), 2)).round(3).astype(np.float32)
        orders.append(Ngrams(random.permutation(ids) if n > 1 else ids, *numbers.T))
    path = tmp_path_factory.mktemp("lm") / "pruned.arpa"
    write_arpa(path, Arpa(words, tuple(orders)))
    sentences = [random.integers(2, 5, random.integers(8)).tolist() for _ in range(40)]
    assert_same_scores(read_arpa(path), arpa.loadf(path)[0], sentences)


def test_the_first_of_repeated_ngrams_counts():
    def order(ids, *scores):
        return Ngrams(np.array(ids, np.int32), np.array(scores), np.zeros(len(scores)))

    unigrams = order([[0], [1], [2]], -1.0, -1.0, -1.0)
    bigrams = order([[0, 2], [2, 1], [0, 2]], -0.25, -0.5, -0.75)
    trigrams = order([[0, 2, 1], [0, 2, 1]], -0.125, -2.0)
    tables = ngram_tables(Arpa(("<s>", "</s>", "a"), (unigrams, bigrams, trigrams)))
    assert ours(tables, [2]) == pytest.approx(-0.375)


@given(st.integers(0, 1000), st.sampled_from([1, 7, 1000]))
def test_look_ahead_has_each_historys_ngrams_by_place(seed, rows_sorted):
    random = np.random.default_rng(seed)
    tables = ngram_tables(estimate_ngrams(random.choice(list("abcdef"), (12, 5)).tolist()))
    word_at = random.integers(8, size=11)
    with patch("dhmm.ngrams.places._ROWS_SORTED", rows_sorted):
        first, place, score = by_place(tables, word_at)
    assert first[0] == first[1] == 0
    for history in range(1, len(tables.backoff)):
        own, rows = (slice(*each[history : history + 2]) for each in (tables.first, first))
        scores = dict(zip(tables.word[own], tables.score[own], strict=True))
        expected = [(at, scores[word]) for at, word in enumerate(word_at) if word in scores]
        assert list(zip(place[rows], score[rows], strict=True)) == expected
