from collections import Counter
from dataclasses import replace
from itertools import product

import arpa
import numpy as np
import pytest

import dhmm
from dhmm.corpus.synthesis import LEXICON
from dhmm.engine import Engine
from dhmm.errors import InputError
from dhmm.formats.arpa import write_arpa
from dhmm.graphs.tying import BEGIN, END, POSITIONS, SINGLE
from dhmm.models.phone_bigram import PhoneNgrams
from dhmm.models.storage import load_model
from dhmm.recognition.recognise import distinct, recognise
from dhmm.search.beam import Hypothesis
from dhmm.search.task import grammar_task
from dhmm.store.store import Store
from dhmm.training.stage import Run
from dhmm.training.stages.pronunciations import Pronunciations
from dhmm.training.stages.tree import Tree
from dhmm.training.trainer import run_stages

STRINGS = [(1, 2, 3), (1, 2, 3, 1), (3, 2, 1), (2,)]


def counted(strings, order, of_symbols=False):
    padded = [(0,) * (order - 1) + string + (0,) for string in strings]
    seen = Counter(each[i : i + order] for each in padded for i in range(len(each) - order + 1))
    return PhoneNgrams(np.array(list(seen)), np.array(list(seen.values())), of_symbols)


def read_by_peer(order, folder):
    write_arpa(folder / "phones.arpa", counted(STRINGS, order).arpa(5))
    return arpa.loadf(str(folder / "phones.arpa"))[0]


@pytest.mark.parametrize("order", [2, 3, 4])
def test_what_follows_any_history_sums_to_one(order, tmp_path):
    peer = read_by_peer(order, tmp_path)
    for history in product(["<s>", *"1234"], *["1234"] * (order - 2)):
        total = sum(peer.p((*history, token)) for token in peer.vocabulary())
        assert total == pytest.approx(1, abs=1e-4)


def test_a_trigram_is_interpolated_with_its_bigram(tmp_path):
    peer = read_by_peer(3, tmp_path)
    bigram = (2 + 3 * 3.1 / 15.6) / (4 + 3)
    assert peer.p("2 3") == pytest.approx(bigram, rel=1e-4)
    assert peer.p("1 2 3") == pytest.approx((2 + bigram) / (2 + 1), rel=1e-4)


def test_a_loop_of_symbols_has_every_unit_and_writes_no_string_twice(model):
    model = load_model(model)
    begin, end = 2 * POSITIONS + BEGIN, 2 * POSITIONS + END
    model = model.with_parts(counted([(begin, end)], 3, of_symbols=True))
    task = replace(grammar_task(model, "phones"), n_best=3)
    assert task.lexicon.symbols[:3].tolist() == [begin, end, 3 * POSITIONS + SINGLE]
    assert set(task.lexicon.words) == {phone for phones in LEXICON.values() for phone in phones}
    found = [Hypothesis((0, 2), -1.0), Hypothesis((1, 2), -2.0), Hypothesis((2, 2), -3.0)]
    assert distinct(found, task) == [found[0], found[2]]


def test_positions_are_counted_once_trees_ask_about_them(an4):
    run = Run(an4.store.select(list(an4.store.speakers)[:12]), Engine())
    mono, stage = an4.model("mono"), Pronunciations(phone_order=3)
    assert not stage.apply(mono, run)[PhoneNgrams].of_symbols
    ngrams = run_stages([Tree(leaves=250), stage], mono, run)[PhoneNgrams]
    assert ngrams.of_symbols
    _, before, after = ngrams.pairs[ngrams.pairs.all(axis=1)].T % POSITIONS
    assert len(before)
    assert (np.isin(before, (END, SINGLE)) == np.isin(after, (BEGIN, SINGLE))).all()


@pytest.mark.parametrize("order", [1, 6])
def test_an_order_out_of_range_is_refused(order):
    with pytest.raises(InputError, match="phone_order must be from 2 to 5"):
        Pronunciations(phone_order=order)


def test_a_phone_s_confidence_is_not_divided_among_its_positions(model, synthetic, tmp_path):
    model = load_model(model)
    units = range(2, len(model.topology.units))
    strings = [(unit * POSITIONS + position,) for unit in units for position in (BEGIN, END)]
    model = model.with_parts(counted(strings, 2, of_symbols=True))
    dhmm.features(synthetic.test, tmp_path / "store", workers=1)
    batch = Store.open(tmp_path / "store").partitions[0].read()
    found = recognise(model, batch, grammar_task(model, "phones"))
    assert np.mean([span.score for each in found for span in each[0].spans]) > 0.7
