from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import dhmm
from dhmm.aligner.boundaries import _near_pauses, boundary_frames, without_brief_pauses
from dhmm.aligner.manners import _manners
from dhmm.aligner.placement import place, with_filler_scores
from dhmm.aligner.spectral_change import log_change
from dhmm.frontend.mfcc import Mfcc
from dhmm.frontend.settings import FrontEnd
from dhmm.graphs.transcripts import transcript_of
from dhmm.models.storage import load_model
from dhmm.search.best_paths import Spans
from dhmm.search.scores import scores_of
from dhmm.store.batch import Batch
from dhmm.store.store import Store
from dhmm.training.stages.boundary_model import KeepBoundaryModel


def test_a_pause_reaches_one_phone_each_way_and_not_into_another_utterance():
    start, units = 2 * np.arange(9), np.array([5, 6, 0, 7, 8, 9, 0, 5, 6])
    near = _near_pauses(Spans(np.array([0, 7, 7, 9]), start, start + 2, units), 18)
    assert near.tolist() == np.repeat([0, 1, 1, 1, 0, 1, 1, 0, 0], 2).tolist()


def test_a_model_that_drifts_moves_inner_boundaries_but_not_a_pause(model, synthetic, tmp_path):
    dhmm.features(synthetic.test, tmp_path / "store", workers=1)
    base = Store.open(tmp_path / "store").partitions[0].read()
    model = KeepBoundaryModel().apply(load_model(model), None)
    batch = model.features(base)
    strings = [transcript_of(each, model.lexicon).numbers for each in base.utterances]
    true = place(model, batch, strings)
    rolled = batch.with_frames(np.roll(batch.frames, 3, axis=0))
    late = replace(true, scores=with_filler_scores(scores_of(model, rolled)))
    phones, visits = true.alignment.phones, true.alignment.states
    moved = boundary_frames(model, late, base).starts - boundary_frames(model, true, base).starts
    moved = moved[visits.start.searchsorted(phones.start)]
    assert np.median(moved[phones.item > 0]) > 0.3
    assert abs(moved[phones.item == 0].mean()) < 0.05


@pytest.mark.parametrize(
    "names", ["T CH AH0 S", "t ch ax s", "t̪ t͡ʃ əː s", "t tS @ s", "T CH AH S B D IY UW M N ʔ"]
)
def test_stops_and_vowels_are_known_in_any_alphabet(names):
    units = ("sil", "spn", *names.split())
    is_stop, is_vowel = _manners(units)
    assert is_stop[:6].tolist() == [False, False, True, True, False, False]
    assert is_vowel[:6].tolist() == [False, False, False, False, True, False]
    assert is_stop[-2] == (units[-1] == "ʔ")
    assert not is_stop[-1] and not is_vowel[-1]  # the filler


@pytest.mark.parametrize(
    ("left", "right", "frames", "expected"),
    [
        ("T", "S", 6, (16, 16)),
        ("S", "T", 6, (10, 10)),
        ("S", "AH", 6, (10, 10)),
        ("T", "T", 6, (13, 13)),
        ("AH", "S", 6, (13, 13)),
        ("S", "T", 12, (10, 22)),
    ],
)
def test_a_brief_pause_goes_to_a_stop_or_to_the_vowel_after_it(left, right, frames, expected):
    units = ("sil", "T", "S", "AH", "filler")
    edges = np.array([0, 10, 10 + frames, 40])
    said = np.array([units.index(left), 0, units.index(right)])
    spans = Spans(np.array([0, 3]), edges[:-1], edges[1:], said)
    lexicon, topology = SimpleNamespace(kind="phones"), SimpleNamespace(units=units)
    placement = SimpleNamespace(
        alignment=SimpleNamespace(states=spans, phones=spans),
        model=SimpleNamespace(lexicon=lexicon, topology=topology, front_end=FrontEnd()),
    )
    assert without_brief_pauses(placement, edges[:-1].astype(float)).tolist() == [0, *expected]


@pytest.mark.parametrize("analysis", [Mfcc(), Mfcc(energy=True), Mfcc(lifter=0, cepstra=20)])
def test_a_dying_sound_changes_fastest_where_it_is_still_loud(analysis):
    """Its log spectrum falls at one pace for 200 ms. The recording's gain does not matter."""
    decibels = np.interp(np.arange(16_000), [8_000, 11_200], [0, -50])
    wave = np.tile(np.random.default_rng(0).normal(size=160), 100) * 10 ** (decibels / 20)
    base = Batch.of([analysis.analyse(np.float32(gain * wave), 16_000) for gain in (0.2, 0.05)])
    loud, quiet = log_change(analysis, base).reshape(2, -1)
    assert 50 <= loud.argmax() <= 54
    assert loud[52] > loud[67] + 1
    assert quiet[50:60] == pytest.approx(loud[50:60], abs=0.05)
