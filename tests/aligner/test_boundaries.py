from dataclasses import replace

import numpy as np

import dhmm
from dhmm.aligner.boundaries import _near_pauses, boundary_frames
from dhmm.aligner.placement import place, with_filler_scores
from dhmm.graphs.transcripts import transcript_of
from dhmm.models.storage import load_model
from dhmm.search.best_paths import Spans
from dhmm.search.scores import scores_of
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
