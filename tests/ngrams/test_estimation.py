import tempfile
from collections import Counter
from pathlib import Path

import arpa
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dhmm.errors import InputError
from dhmm.formats.arpa import Arpa, write_arpa
from dhmm.ngrams.estimation import estimate_levels, estimate_ngrams
from dhmm.ngrams.pruning import pruned


def read_by_peer(model):
    with tempfile.TemporaryDirectory() as folder:
        write_arpa(Path(folder, "model.arpa"), model)
        return arpa.loadf(str(Path(folder, "model.arpa")))[0]


def textbook(sentences, order):
    """Chen and Goodman's recursion, on dictionaries."""
    padded = [("<s>", *sentence, "</s>") for sentence in sentences]
    counts = {}
    for n in range(order, 0, -1):
        raw = Counter(s[i : i + n] for s in padded for i in range(len(s) - n + 1))
        preceded = Counter(gram[1:] for gram in counts.get(n + 1, ()))
        counts[n] = {g: preceded.get(g, c) for g, c in raw.items() if g != ("<s>",)}

    def probability(gram):
        if not gram:
            return 1 / len(counts[1])
        seen = Counter(counts[len(gram)].values())
        y = seen[1] / (seen[1] + 2 * seen[2])
        discounts = [0, *(k - (k + 1) * y * seen[k + 1] / seen[k] for k in (1, 2, 3))]
        assert min(discounts[1:]) > 0
        siblings = [c for g, c in counts[len(gram)].items() if g[:-1] == gram[:-1]]
        own = counts[len(gram)].get(gram, 0)
        if not siblings:
            return probability(gram[1:])
        reserved = sum(discounts[min(c, 3)] for c in siblings)
        return (own - discounts[min(own, 3)] + reserved * probability(gram[1:])) / sum(siblings)

    return probability


def test_an_independent_reader_finds_the_textbook_probabilities():
    random = np.random.default_rng(0)
    sentences = [[f"w{i}" for i in random.zipf(1.4, 6) % 600] for _ in range(900)]
    peer, expected = read_by_peer(estimate_ngrams(sentences[:800])), textbook(sentences[:800], 3)
    known = set(peer.vocabulary())
    grams = [("<s>", *s, "</s>")[i : i + 3] for s in sentences[790:810] for i in (0, 2, 5)]
    grams = [gram for gram in grams if known.issuperset(gram)]
    assert len(grams) > 40
    assert [peer.p(g) for g in grams] == pytest.approx([expected(g) for g in grams], rel=1e-4)


@given(st.lists(st.lists(st.sampled_from("abc"), max_size=5), min_size=1), st.integers(1, 5))
def test_every_history_of_a_tiny_text_has_a_distribution(sentences, order):
    model = estimate_ngrams(sentences, order=order, vocabulary="abcd")
    peer, longest = read_by_peer(model), len(model.orders) - 1
    for history in (("<s>", *sentences[0]), ("d", "a"), ("<s>",)):
        context = history[max(0, len(history) - longest) :]
        assert sum(peer.p((*context, w)) for w in model.words[1:]) == pytest.approx(1, abs=1e-4)


def test_nothing_to_estimate_from():
    with pytest.raises(InputError, match="no sentences"):
        estimate_ngrams([])
    with pytest.raises(InputError, match="order"):
        estimate_ngrams([["a"]], order=0)


@given(
    st.lists(st.lists(st.sampled_from("abc"), max_size=6), min_size=1, max_size=30),
    st.sampled_from([(0.0, 2), (1e-3, 1), (1e-2, 3), (10.0, 1)]),
)
def test_a_pruned_model_still_has_distributions(sentences, settings):
    words, levels = estimate_levels(sentences, 4, "abcd")
    model = Arpa(words, pruned(levels, threshold=settings[0], min_count=settings[1]))
    peer = read_by_peer(model)
    for ngrams in model.orders[:-1]:
        for ids in ngrams.ids[:12]:
            history = tuple(words[i] for i in ids)
            assert sum(peer.p((*history, w)) for w in words[1:]) == pytest.approx(1, abs=1e-4)


def test_pruning_drops_the_bigrams_of_least_relative_entropy():
    sentences = [[f"w{i}" for i in row] for row in np.random.default_rng(0).zipf(1.5, (60, 5)) % 9]
    words, levels = estimate_levels(sentences, 2)
    peer = read_by_peer(Arpa(words, tuple(level.ngrams for level in levels)))
    bigrams = {(words[a], words[b]) for a, b in levels[1].ngrams.ids}
    histories = Counter(word for sentence in sentences for word in ("<s>", *sentence))

    def rise_in_perplexity(history, dropped):
        before, unigram = np.array([(peer.p((history, w)), peer.p((w,))) for w in words[1:]]).T
        backs_off = np.array([w == dropped or (history, w) not in bigrams for w in words[1:]])
        backoff = before[backs_off].sum() / unigram[backs_off].sum()
        after = np.where(backs_off, backoff * unigram, before)
        return np.expm1(histories[history] / histories.total() * before @ np.log(before / after))

    expected = {bigram for bigram in bigrams if rise_in_perplexity(*bigram) >= 5e-4}
    kept = pruned(levels, threshold=5e-4, min_count=1)[1].ids
    assert {(words[a], words[b]) for a, b in kept} == expected
    assert 5 < len(expected) < len(bigrams) - 5
