from dataclasses import replace

import numpy as np
import pytest

import dhmm
from dhmm.engine import Engine
from dhmm.exchange.htk.exporting import htk_files
from dhmm.extraction import store_for
from dhmm.kernels.search.decodable import BLOCK
from dhmm.models.delay_network import STEP, DelayNetwork
from dhmm.models.storage import load_model, save_model
from dhmm.persistence import digest
from dhmm.recognition.recognise import recognise
from dhmm.search.best_paths import align_batch
from dhmm.search.scores import listening_scores
from dhmm.search.task import grammar_task
from dhmm.store.batch import Batch
from dhmm.training.excerpts import EXCERPTS, STEPS, Examples, excerpt_starts, minibatches
from dhmm.training.recipe import load_recipe
from dhmm.training.stage import Run
from dhmm.training.stages.delay_network import TrainDelayNetwork, _Plan
from dhmm.training.trainer import run_stages

SMALL = {"width": 64, "delays": (1, 1), "fewest_frames": 0}


@pytest.fixture(scope="module")
def plain(model):
    return load_model(model)


@pytest.fixture(scope="module")
def store(plain, synthetic, tmp_path_factory):
    folder = str(tmp_path_factory.mktemp("delay-network") / "store")
    return store_for(synthetic.train, plain.front_end, Engine(), folder)


@pytest.fixture(scope="module")
def hybrid(plain, store):
    stage = TrainDelayNetwork(passes=8, distortion=0.1, dropout=0.1, **SMALL)
    return run_stages([stage], plain, Run(store, Engine()))


def heard(model, base):
    best = [each[0] for each in recognise(model, base, grammar_task(model, "loop"))]
    return [tuple(model.lexicon.words[word] for word in each.words) for each in best]


def test_it_recognises_without_the_mixtures_and_leaves_alignment_alone(hybrid, plain, store):
    base, part = store.partitions[0].read().take(range(6)), hybrid[DelayNetwork]
    said = [each.words for each in base.utterances]
    assert heard(hybrid.with_parts(replace(part, mixture_weight=0.0)), base) == said
    *hidden, weights, biases = part.layers
    mistaken = hybrid.with_parts(replace(part, layers=(*hidden, -weights, biases), weight=9.0))
    assert heard(mistaken, base) != said
    frames = plain.features(base)
    assert (align_batch(mistaken, frames).state == align_batch(plain, frames).state).all()


def test_blocks_are_scored_as_whole_utterances_are(hybrid):
    random, part = np.random.default_rng(0), hybrid[DelayNetwork]
    sequences = [random.normal(size=(n, len(part.centre))).astype("f4") for n in (1, BLOCK + 9, 20)]
    expected = [hybrid.emissions.score(frames).astype("f4") for frames in sequences]
    for frames, scores in zip(sequences, expected, strict=True):
        part.blend(frames, 0, scores)
    found = listening_scores(hybrid, Batch.of(sequences)).dense()
    np.testing.assert_allclose(found, np.concatenate(expected), rtol=1e-4, atol=1e-3)


def test_it_is_saved_whole(hybrid, tmp_path):
    save_model(hybrid, tmp_path / "model")
    assert digest(load_model(tmp_path / "model")[DelayNetwork]) == digest(hybrid[DelayNetwork])


def test_adapting_a_model_moves_its_network_too(hybrid, synthetic, tmp_path):
    save_model(hybrid, tmp_path / "old")
    dhmm.adapt(tmp_path / "old", synthetic.test, tmp_path / "new", workers=1)
    old, new = hybrid[DelayNetwork], load_model(tmp_path / "new")[DelayNetwork]
    assert 0 < np.abs(new.layers[0] - old.layers[0]).max() < 0.05


def test_htk_loses_it_with_the_adaptation(hybrid):
    with pytest.raises(dhmm.InputError, match="--without delay_network"):
        htk_files(hybrid)
    adapted = replace(hybrid, unadapted=hybrid.emissions)
    assert "hmmdefs" in htk_files(adapted, without=["adaptation"])


@pytest.mark.parametrize("kind", ["words", "labels"])
def test_best_is_auto_with_other_units(kind):
    assert load_recipe("best", kind=kind) == load_recipe("auto", kind=kind)


def test_a_second_stage_goes_on_from_the_first(hybrid, store):
    stage = TrainDelayNetwork(passes=0.1, learning_rate=1e-3, fewest_frames=0)
    further = run_stages([stage], hybrid, Run(store, Engine()))
    assert 0 < np.abs(further[DelayNetwork].layers[0] - hybrid[DelayNetwork].layers[0]).max() < 0.01


@pytest.mark.parametrize(("limits", "why"), [({}, "too few"), (SMALL | {"most_frames": 9}, "many")])
def test_it_can_leave_itself_out(plain, store, limits, why):
    after = run_stages([TrainDelayNetwork(**limits)], plain, Run(store, Engine()))
    assert not after.has(DelayNetwork)
    assert why in after.history[-1].note


def test_a_sweep_has_every_excerpt_once_and_can_be_made_in_pieces():
    span = STEP * STEPS
    lengths, numbers = [3 * span, 2 * span - 5], np.arange(15)
    whole = excerpt_starts(lengths, numbers, 0)
    pieces = [excerpt_starts(lengths, each, 0) for each in np.split(numbers, [2, 11])]
    assert (np.hstack(pieces) == whole).all()
    for sweep, (owners, starts) in enumerate(np.split(whole, 3, axis=1)):
        assert (starts % STEP == sweep).all()
        found = sorted(zip(owners, (starts - starts.min()) / span, strict=True))
        assert found == [(0, 0), (0, 1), (0, 2), (1, 0), (1, 1)]


def test_a_target_is_that_of_the_middle_frame():
    examples = Examples(np.arange(500, dtype="f2")[:, None], np.arange(500, dtype="i4"))
    starts = np.array([[0] * EXCERPTS, 10 + np.arange(EXCERPTS)])
    ((inputs, targets),) = minibatches([examples], starts, 0, 0, np.random.default_rng(0))
    assert (inputs == targets[:, None] + [-2, 0, 2]).all()
    assert (targets[EXCERPTS:] - targets[:-EXCERPTS] == STEP).all()


def test_groups_take_turns_and_no_partition_is_left_out():
    plan = _Plan(tuple(range(13)), n_copies=2, n_groups=3, n_turns=6, n_minibatches=60)
    shares = [share for first in (0, 10, 20) for share in plan.shares(first)]
    assert sorted(partition for share in shares for partition in share) == list(range(13))
    assert plan.shares(39) == plan.shares(0)
