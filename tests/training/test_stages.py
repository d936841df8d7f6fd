from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import structs
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from dhmm.engine import Engine
from dhmm.errors import InputError
from dhmm.models.calibration import Calibration
from dhmm.models.fit import Fit
from dhmm.recognition.recognise import recognise
from dhmm.scoring.edits import right_words
from dhmm.search.adaptation import adapted
from dhmm.search.best_paths import align_batch
from dhmm.search.task import grammar_task
from dhmm.training.recipe import load_recipe, parse_recipe, shipped_recipes
from dhmm.training.stage import Run
from dhmm.training.stages.flat_start import FlatStart
from dhmm.training.stages.hold_out import HeldOut, HoldOut
from dhmm.training.stages.lda import Lda, discriminants
from dhmm.training.stages.mllt import Mllt
from dhmm.training.stages.reestimate import Reestimate, share_out
from dhmm.training.stages.sat import Sat
from dhmm.training.stages.tune import Tune, best_steps
from dhmm.training.trainer import run_stages


@pytest.fixture(scope="module")
def run(an4):
    return Run(an4.store.select(list(an4.store.speakers)[:12]), Engine())


def likelihoods(model, since):
    passes = model.history[len(since.history) :]
    return [step.log_likelihood for step in passes if step.log_likelihood is not None]


def test_the_likelihood_never_falls_between_splits(an4):
    passes = [step for step in an4.model("mono").history if step.log_likelihood is not None]
    pairs = [(a, b) for a, b in pairwise(passes) if a.n_components == b.n_components]
    assert len(pairs) >= 8
    assert min(b.log_likelihood - a.log_likelihood for a, b in pairs) > -1e-4


@pytest.mark.parametrize("viterbi", [False, True])
def test_the_likelihood_rises_without_smoothing(an4, run, viterbi):
    start = an4.model("mono")
    stage = Reestimate(passes=5, viterbi=viterbi, variance_smoothing=0)
    assert np.diff(likelihoods(run_stages([stage], start, run), start)).min() > 0


def test_mllt_raises_the_likelihood_and_keeps_the_volume(an4, run):
    start, again = an4.model("mono"), Reestimate(passes=2)
    turned, plain = (run_stages([again, *s, again], start, run) for s in ([Mllt()], []))
    assert np.linalg.det(turned.transforms[0].matrix) == pytest.approx(1)
    assert likelihoods(turned, start)[-1] > likelihoods(plain, start)[-1] + 0.5


def test_lda_agrees_with_scikit_learn():
    random = np.random.default_rng(0)
    classes = random.integers(5, size=600)
    frames = (random.normal(size=(5, 7))[classes] + random.normal(size=(600, 7))) @ random.normal(
        size=(7, 7)
    )
    vectors = np.c_[frames, np.ones(600)]
    matrix, mean, variance = discriminants(np.eye(5)[classes].T @ vectors, vectors.T @ vectors, 3)
    ours = frames @ matrix.T
    theirs = LinearDiscriminantAnalysis(n_components=3).fit_transform(frames, classes)
    np.testing.assert_allclose(np.abs(np.corrcoef(ours.T, theirs.T).diagonal(3)), 1, atol=1e-4)
    np.testing.assert_allclose([ours.mean(axis=0), ours.var(axis=0)], [mean, variance], rtol=1e-2)


def test_fmllr_undoes_a_linear_distortion(an4):
    model = an4.model("mono")
    model = replace(model, unadapted=model.emissions)
    batch = model.features(an4.store.partitions[0].read())
    batch = batch.take(batch.speakers < 4)
    batch, spread = replace(batch, speakers=0 * batch.speakers), model.emissions.spread
    mixing = np.eye(39) + 0.04 * np.random.default_rng(0).normal(size=(39, 39))
    bent = batch.with_frames((batch.frames / spread @ mixing * spread).astype(np.float32))
    straight, mended = (adapted(model, each, align_batch).frames for each in (batch, bent))
    assert np.std((mended - straight) / spread) < 0.4 * np.std(
        (bent.frames - batch.frames) / spread
    )


def test_a_speaker_with_one_word_gets_a_mild_transform(an4):
    model = an4.model("mono")
    batch = model.features(an4.store.partitions[0].read())
    batch = batch.take([np.diff(batch.offsets).argmin()])
    moved = adapted(replace(model, unadapted=model.emissions), batch, align_batch).frames
    assert 0 < np.std((moved - batch.frames) / model.emissions.spread) < 0.6


def test_features_cannot_change_after_sat(an4, run):
    with pytest.raises(InputError, match=r"stage 2 \(lda\) cannot follow stage 1 \(sat\)"):
        run_stages([Sat(fewest_frames=1), Lda()], an4.model("mono"), run)


def test_held_out_speakers_are_not_trained_on(an4):
    whole = Run(an4.store, Engine())
    held_out = HoldOut().apply(an4.model("mono"), whole)[HeldOut].speakers
    spared = sum(an4.store.speakers[name] for name in held_out)
    assert 0.1 <= spared / an4.store.n_frames <= 0.2
    model = run_stages([HoldOut(), Reestimate(passes=1)], an4.model("mono"), whole)
    assert model[Fit].n_frames == an4.store.n_frames - spared


@given(st.lists(st.tuples(st.floats(0, 1e5), st.integers(1, 9)), min_size=1), st.integers(1, 2000))
def test_components_are_shared_out_within_limits(states, total):
    occupancy, sizes = map(np.array, zip(*states, strict=True))
    shares = share_out(total, occupancy, sizes)
    assert (sizes <= shares).all()
    assert shares.sum() <= max(total, sizes.sum())
    assert (shares <= np.maximum(sizes, occupancy / 25)).all()


def test_tuning_follows_clear_evidence_and_not_noise():
    weight, penalty = np.meshgrid(np.arange(-2, 5) - 1.5, np.arange(-2, 5) - 3, indexing="ij")
    errors = 1000 + 100 * weight**2 + 50 * penalty**2 + 40 * weight * penalty
    assert best_steps(errors) == pytest.approx([1.5, 3], abs=0.26)
    assert best_steps(np.array([41, 40, 41, 39, 38, 40, 41])) == [0]


@pytest.mark.parametrize("name", shipped_recipes())
def test_shipped_recipes_load(name):
    assert load_recipe(name).description


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stages = [", "mine.toml"),
        ("stages = []", "no stages"),
        ('stages = [{stage = "nothing"}]', "stage 1 is 'nothing'"),
        ('stages = [{stage = "reestimate", pases = 3}]', "pases"),
        ('stages = [{stage = "reestimate", passes = 0}]', "passes must be more than 0"),
        ('stages = [{stage = "reestimate", size = 1, per_state = 2}]', "exclude one another"),
        ('stages = [{stage = "tandem", aligner = [{stage = "flat_start"}]}]', "end with reest"),
        ('stages = [{stage = "sat"}]\nlong_recordings.seeding = [[0, 1]]', "pairs of 1 or more"),
        ('stages = [{stage = "sat"}]\nlong_recordings.stages = [{hours = 1}]', "neither hours"),
        ('stages = [{stage = "reestimate", hours = nan}]', "hours must be more than 0"),
        ('stages = [{stage = "tandem", seed = -1}]', "seed must be 0 or more"),
        ('stages = [{stage = "segmental", deviations = [1, 101]}]', "must be from 0 to 100"),
        ('stages = [{stage = "level_building", per_phone = 21}]', "must be at most 20"),
        ('stages = [{stage = "level_building", per_phone = 0}]', "must be more than 0"),
        ('stages = [{stage = "level_building", threshold = inf}]', "must be finite"),
        ('stages = [{stage = "cluster", units = 1}]', "units must be 2 or more"),
        ('stages = [{stage = "hold_out", share = 0.3}]', "share must be at most 0.25"),
        ('stages = [{stage = "flat_start", skip = 1}]', "skip must be from 0 to less than 1"),
        ('stages = [{stage = "tree", find_questions = false}]', "must name a file"),
    ],
)
def test_bad_recipes(text, message):
    with pytest.raises(InputError, match=message):
        parse_recipe(text, "mine.toml")


def test_tuning_mends_bad_weights_and_calibrates_confidences(an4, run):
    model = an4.model("mono")
    loose = structs.replace(model.decoding, lm_weight=2.0, word_penalty=-60.0, loop_penalty=-60.0)
    held = replace(model, decoding=loose).with_parts(HeldOut(tuple(run.store.speakers)[:10]))
    tuned = run_stages([Tune()], held, run)
    assert tuned.decoding.lm_weight > 2 and tuned.decoding.word_penalty > -45
    assert tuned.decoding.loop_penalty > -30
    assert "held_out" not in tuned.parts

    task = grammar_task(tuned, "loop")
    batch = an4.store.select(list(an4.store.speakers)[12:18]).partitions[0].read()
    right, confidences = [], []
    for utterance, (best, *_) in zip(batch.utterances, recognise(tuned, batch, task), strict=True):
        right += right_words(utterance.words, [span.label for span in best.spans])
        confidences += [span.score for span in best.spans]
    right, confidences = np.array(right), np.array(confidences)
    assert tuned.has(Calibration)
    assert confidences[right].mean() > confidences[~right].mean() + 0.1


def test_only_a_loop_of_words_is_tuned(an4):
    model, whole = an4.model("mono"), Run(an4.store, Engine())
    model = replace(model, decoding=structs.replace(model.decoding, grammar="phones"))
    assert "held_out" not in HoldOut().apply(model, whole).parts
    held = model.with_parts(HeldOut(tuple(an4.store.speakers)[:5]))
    tuned = run_stages([Tune()], held, whole)
    assert tuned.history[-1].note == "the grammar phones has no weight to tune"
    assert "held_out" not in tuned.parts


@pytest.mark.parametrize(("slow_above", "n_states"), [(0.09, 5), (0.2, 3)])
def test_the_pace_of_speech_chooses_the_number_of_states(an4, run, slow_above, n_states):
    model = FlatStart(states=5, skip=0.1, slow_above=slow_above).apply(an4.model("mono"), run)
    assert set(np.diff(model.topology.first_state)[2:]) == {n_states}
    assert model.history[-1].note.endswith(f"each gets {n_states} states")
