"""Tied lists to trees and back, checked against looking each name up."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dhmm.errors import DhmmWarning, InputError
from dhmm.exchange.htk.contexts import Forest
from dhmm.exchange.htk.dictionary import dictionary_text
from dhmm.exchange.htk.reading import system_of
from dhmm.exchange.htk.writing import is_marked, listing_of
from dhmm.formats.htk_dictionary import read_htk_dictionary
from dhmm.formats.htk_models import Gaussian, Hmm, State, read_hmm_list, read_hmm_set
from dhmm.formats.lexicon import Entry, read_lexicon
from dhmm.graphs.topology import left_to_right
from dhmm.graphs.tying import BEGIN, END, INSIDE, SINGLE


def hmm(mean, *, tee=0.0, self_loop=0.5):
    matrix = left_to_right(1, self_loop=self_loop)
    matrix[0, 1:] = 1 - tee, tee
    return Hmm((State(np.ones(1), (Gaussian(np.array([float(mean)]), np.ones(1)),)),), matrix)


def mean_at(system, left, centre, right, position, state=0):
    left, centre, right = map(system.topology.units.index, (left, centre, right))
    row = [system.topology.first_state[centre] + state, left, right, position, centre]
    [emission] = system.tying.emissions_of(np.array([row]))
    return system.emissions.means[system.emissions.offsets[emission], 0]


def words(*spellings):
    return [Entry(spelling, tuple(spelling.split())) for spelling in spellings]


@given(st.integers(1, 6), st.integers(1, 9), st.integers(0))
def test_trees_look_up_any_table(n_units, n_emissions, seed):
    tables = np.random.default_rng(seed).integers(n_emissions, size=(2, 4, n_units, n_units))
    forest = Forest(n_units)
    for table in tables:
        forest.add_state(table)
    state, position, left, right = np.indices(tables.shape).reshape(4, -1)
    found = forest.tying().emissions_of(np.stack([state, left, right, position, state], axis=1))
    assert found.tolist() == tables.ravel().tolist()


def test_the_specimen_s_word_internal_triphones(data):
    folder = data / "specimens/htk-system"
    hmms = read_hmm_set([folder / "hmm15/macros", folder / "hmm15/hmmdefs"]).hmms
    logical = read_hmm_list(folder / "tiedlist", hmms)
    with pytest.warns(DhmmWarning, match="averaged: ow$"):
        system = system_of(logical, read_lexicon(folder / "dict", keep_short_pause=True))
    for a, b, c in product(["t", "ah", "n", "iy", "s"], repeat=3):
        names = {INSIDE: f"{a}-{b}+{c}", BEGIN: f"{b}+{c}", END: f"{a}-{b}", SINGLE: b}
        for (position, name), state in product(names.items(), range(3)):
            if name in logical:
                expected = logical[name].states[state].gaussians[0].mean[0]
                assert mean_at(system, a, b, c, position, state) == expected


def test_a_tee_becomes_the_pause_or_an_optional_phone():
    logical = {"a": hmm(1), "q": hmm(2, tee=0.4), "sp": hmm(3, tee=0.3), "sil": hmm(4)}
    lexicon, topology, *_ = system = system_of(logical, words("a q a sp"))
    assert topology.units == ("sil", "a", "q")
    assert [mean_at(system, "a", "sil", "a", SINGLE, state) for state in (0, 1)] == [4, 3]
    assert lexicon.pause_after[0] == pytest.approx(0.7)
    ways = {entry.phones: entry.probability for entry in lexicon.entries()}
    assert (ways["a", "q", "a"], ways["a", "a"]) == pytest.approx((0.6, 0.4))


def test_models_without_silence_never_pause():
    lexicon = system_of({"yes": hmm(1), "no": hmm(2)}, None).lexicon
    assert (lexicon.kind, lexicon.words[:2]) == ("words", ("yes", "no"))
    assert lexicon.edge_pause == lexicon.pause == lexicon.pause_after.max() == 0


def test_what_is_guessed_or_missing_is_named():
    logical = {"sil": hmm(0), "a": hmm(1), "b": hmm(2), "a-b+a": hmm(3)}
    with pytest.warns(DhmmWarning, match=r"not listed, such as a-b\+b in 'a b b'"):
        assert mean_at(system_of(logical, words("a b b")), "a", "b", "b", INSIDE) == 2
    with pytest.warns(DhmmWarning, match="averaged: b"):
        system_of(logical | {"b": hmm(2, self_loop=0.9)}, words("a b a"))
    with pytest.raises(InputError, match=r"'x' \(in 'a x'\)"):
        system_of(logical, words("a x"))


def test_positions_and_pauses_survive_htk_s_names(tmp_path):
    names = ["a", "b", "a+b", "b+a", "a-b", "b-a", "a-b+a", "b-a+b", "sil"]
    logical = {name: hmm(mean) for mean, name in enumerate(names)} | {"sp": hmm(9, tee=0.25)}
    system = system_of(logical, [Entry("'EM", ("a", "b", "a", "sp"), 0.5), Entry("B", ("b", "sp"))])
    assert is_marked(system)
    listing = listing_of(system)
    (tmp_path / "dict").write_text(dictionary_text(system.lexicon, marked=True))
    again = system_of(
        {name: listing.hmms[physical] for name, physical in listing.physical.items()},
        read_htk_dictionary(tmp_path / "dict"),
        contexts="cross-word",
        marked=True,
    )
    for context in product(system.topology.units, *[system.topology.units] * 2, range(4)):
        assert mean_at(again, *context) == mean_at(system, *context)
    assert next(again.lexicon.entries()) == ("'EM", ("a", "b", "a"), pytest.approx(0.5))
    assert again.lexicon.pause_after[0] == pytest.approx(0.75)
