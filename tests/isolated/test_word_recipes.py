from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import dhmm
from dhmm.corpus.utterance import Utterance
from dhmm.engine import Engine
from dhmm.errors import InputError
from dhmm.frontend.external import External
from dhmm.frontend.settings import FrontEnd
from dhmm.graphs.vocabulary import first_lexicon
from dhmm.methods.word_models.model_distance import model_distance
from dhmm.methods.word_models.stages.converge import Converge
from dhmm.methods.word_models.stages.even_start import EvenStart
from dhmm.methods.word_models.stages.segmental_kmeans import SegmentalKmeans
from dhmm.methods.word_models.stages.several_models import SeveralModels
from dhmm.methods.word_models.stages.zk_iterate import ZkIterate
from dhmm.methods.word_models.stages.zk_start import ZkStart
from dhmm.models.storage import load_model
from dhmm.persistence import digest, pack
from dhmm.store.batch import Batch
from dhmm.store.store import Store
from dhmm.training import trainer
from dhmm.training.recipe import load_recipe
from dhmm.training.stage import Run
from dhmm.training.stages.reestimate import Reestimate
from dhmm.training.trainer import blank_model, run_stages

RECIPES = "auto mono robust zkni zki bw-zk bw-flat gam pgam bakis bakis-full discrete"
A = 2  # the unit of the word "a"


@pytest.mark.parametrize("recipe", RECIPES.split())
def test_each_recipe_learns_the_words_in_spite_of_bad_clips(commands, recipe):
    if recipe == "robust":  # Its copies are further examples of the rare word.
        path = commands.folder / recipe
        dhmm.train(commands.train, path, recipe=recipe, pattern=commands.pattern, workers=1)
    model = commands.model(recipe)
    assert all(np.isfinite(array).all() for array in pack(load_model(model)).arrays.values())
    recogniser = dhmm.Recogniser(model)
    found = [recogniser.recognise(clip.waveform, 16000).text for clip in commands.clips]
    assert (
        np.mean([text == clip.text for text, clip in zip(found, commands.clips, strict=True)]) > 0.9
    )


def test_bad_clips_are_listed(commands):
    result = dhmm.train(commands.train, commands.model("auto"), pattern=commands.pattern, workers=1)
    reasons = {each.utterance[-3:]: each.reason for each in result.skipped}
    assert reasons.keys() == {"901", "902"}
    assert "digital silence" in reasons["901"] and "too short" in reasons["902"]


def test_auto_recognises_connected_words_without_a_lexicon(synthetic, tmp_path):
    dhmm.train(synthetic.train, tmp_path / "model", workers=1)
    result = dhmm.decode(tmp_path / "model", synthetic.test, tmp_path / "out", workers=1)
    assert result.grammar == "loop"
    assert dhmm.score(synthetic.test, tmp_path / "out").error_rate < 5


def test_word_recipes_refuse_phones(synthetic, tmp_path):
    with pytest.raises(InputError, match="--units words"):
        dhmm.train(synthetic.test, tmp_path, lexicon=synthetic.lexicon, recipe="zki", workers=1)


@pytest.fixture
def toy(tmp_path):
    """Trains on clips that step through given levels: ``toy({"a": [[0, 0, 5], ...]}, stages)``."""

    def train(words, stages, work=None):
        random = np.random.default_rng(0)
        clips = [(word, levels) for word, examples in words.items() for levels in examples]
        frames = [np.array(x)[:, None] + random.normal(0, 0.1, (len(x), 1)) for _, x in clips]
        records = [Utterance(str(i), "", str(i), words=(w,)) for i, (w, _) in enumerate(clips)]
        front_end = FrontEnd(analysis=External(values=1), normalise="none", deltas=0)
        location = tmp_path / digest(frames)
        if not location.exists():
            Store.write(location, [Batch.of(frames, records)], front_end=front_end)
        store = Store.open(location)
        blank = blank_model(load_recipe("mono"), store, first_lexicon("words", store.vocabulary)[0])
        return run_stages(stages, blank, Run(store, Engine(), work))

    return train


def means_of(model, unit):
    states = np.arange(*model.topology.first_state[unit : unit + 2])
    return model.emissions.take(states).means[:, 0]


STEPS = {"a": [[0] * 6 + [5] * 12 + [10] * 6] * 20}


def test_states_and_self_loops_follow_from_durations(toy):
    model = toy({"a": [np.arange(30)] * 5, "b": [np.arange(60)] * 5}, [EvenStart(skip=0.25)])
    assert np.diff(model.topology.first_state)[A:].tolist() == [10, 20]
    assert model.topology.matrix(A)[1, 1:4] == pytest.approx([2 / 3, 1 / 4, 1 / 12])
    assert means_of(model, A) == pytest.approx(np.arange(1, 30, 3), abs=0.1)


def test_zkni_counts_the_transitions_between_its_clusters(toy):
    model = toy(STEPS, [ZkStart(word_states=3, per_state=1)])
    order = means_of(model, A).argsort()
    assert means_of(model, A)[order] == pytest.approx([0, 5, 10], abs=0.05)
    matrix = model.topology.matrix(A)[1:-1, 1:-1][np.ix_(order, order)]
    expected = [[5 / 6, 1 / 6, 0], [0, 11 / 12, 1 / 12], [0, 0, 1]]
    assert matrix == pytest.approx(np.array(expected), abs=0.015)


def test_zki_removes_unused_states_and_stops_when_no_frame_moves(toy):
    start = ZkStart(word_states=12, per_state=1)
    model = toy(STEPS, [start, ZkIterate(passes=60)])
    assert 3 <= len(means_of(model, A)) < 12
    assert "no frame changed" in model.history[-1].note
    assert model.topology.matrix(A)[:-1].sum(axis=1) == pytest.approx(1)


def test_baum_welch_stops_sooner_under_a_looser_rule(toy):
    def likelihoods(change):
        stage = Converge(passes=30, probability_change=change, gaussian_change=change)
        history = toy(STEPS, [EvenStart(word_states=3), stage]).history
        return [step.log_likelihood for step in history if step.log_likelihood is not None]

    loose, strict = likelihoods(0.1), likelihoods(1e-3)
    assert 1 < len(loose) < len(strict) < 30
    assert all(after > before - 1e-3 for before, after in pairwise(strict))


def test_two_ways_of_saying_a_word_get_a_model_each(toy):
    words = {"a": [[0] * 8 + [5] * 8, [5] * 8 + [0] * 8] * 6, "b": [[9] * 16] * 3}
    model = toy(words, [EvenStart(word_states=2), SeveralModels()])
    assert model.topology.units[A:] == ("a", "b", "a#2")
    assert sorted(means_of(model, unit).round().tolist() for unit in (2, 4)) == [[0, 5], [5, 0]]


def test_the_model_distance_is_the_divergence_of_two_gaussians(toy):
    model = toy({"a": [[0] * 30] * 20}, [EvenStart(word_states=1)])
    gaussians = model.emissions
    moved = replace(gaussians, means=gaussians.means + 2 * np.sqrt(gaussians.variances))
    assert model_distance(model, model) == 0
    assert model_distance(model, replace(model, emissions=moved)) == pytest.approx(2, abs=0.15)


def test_segmental_k_means_finds_the_boundaries_and_converges(toy):
    model = toy(
        STEPS, [EvenStart(word_states=3), SegmentalKmeans(per_state=1, distance=0.01, passes=20)]
    )
    assert means_of(model, A) == pytest.approx([0, 5, 10], abs=0.05)
    assert sum(step.log_likelihood is not None for step in model.history) < 20


@pytest.mark.parametrize("stage", [ZkIterate(), Converge(), SegmentalKmeans(per_state=2)])
def test_a_stopped_stage_goes_on_to_the_same_bits(toy, stage, tmp_path, monkeypatch):
    stages, write = [ZkStart(word_states=5, per_state=2), stage], trainer.write_checkpoint

    def write_and_stop(file, checkpoint):
        write(file, checkpoint)
        if checkpoint.stage == 1:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(trainer, "write_checkpoint", write_and_stop)
        toy(STEPS, stages, str(tmp_path / "work"))
    assert digest(toy(STEPS, stages, str(tmp_path / "work"))) == digest(toy(STEPS, stages))


def test_a_stage_for_connected_words_leaves_isolated_ones_alone(toy):
    stages = [Reestimate(passes=1, only="connected"), Reestimate(passes=2, only="isolated")]
    assert len(toy(STEPS, [EvenStart(word_states=3), *stages]).history) == 2
