"""The passes that run inside another stage, or before the first, are a recipe's data."""

import re
from pathlib import Path

import numpy as np

import dhmm
from dhmm.engine import Engine
from dhmm.extraction import store_for
from dhmm.models.storage import load_model
from dhmm.training.recipe import parse_recipe
from dhmm.training.rough_training import RoughTraining

ANY_STAGE = 'stages = [{ stage = "flat_start" }]\n'


def rough_of(table):
    return parse_recipe(ANY_STAGE + table, "mine.toml").long_recordings


def test_the_manual_gives_the_default_schedule_for_long_recordings():
    page = (Path(__file__).parents[2] / "docs" / "alignment.md").read_text(encoding="utf-8")
    assert rough_of(re.search(r"\[long_recordings\]\n[^`]*", page)[0]) == RoughTraining()


def test_only_a_changed_schedule_changes_a_run_s_inputs():
    assert rough_of("").marked("inputs") == "inputs"
    assert rough_of("long_recordings.seeding = [[2, 2]]").marked("inputs") != "inputs"


def test_the_rough_model_follows_its_schedule(model, synthetic, tmp_path):
    teacher = load_model(model)
    store = store_for(synthetic.test, teacher.front_end, Engine(), str(tmp_path / "store"))
    base = store.partitions[0].read()
    pieces = [(utterance, base.frames_of(row)) for row, utterance in enumerate(base.utterances)]
    blank = type(teacher)(
        teacher.front_end, teacher.lexicon, teacher.topology, teacher.tying, teacher.emissions
    )

    def trained(settings):
        rough = rough_of(f"long_recordings.stages = [{{ passes = 1, per_state = 3, {settings} }}]")
        return rough.trained(blank, teacher, pieces)

    free, stiff = (
        trained("viterbi = true"),
        trained("transitions = false, frames_per_component = 9"),
    )
    assert set(np.diff(free.emissions.offsets)) == {3}
    assert set(np.diff(stiff.emissions.offsets)) == {1, 2, 3}
    assert not np.allclose(free.topology.probability, blank.topology.probability)
    assert np.array_equal(stiff.topology.probability, blank.topology.probability)


def test_detectors_train_their_aligner_as_the_recipe_says(synthetic, tmp_path):
    (recipe := tmp_path / "mine.toml").write_text("""
        [[stages]]
        stage = "detectors"
        hidden = 4
        passes = 1
        merger_passes = 1
        aligner = [{ stage = "flat_start", states = 2 }, { stage = "reestimate", passes = 3 }]
    """)
    dhmm.train(synthetic.train, tmp_path / "m", lexicon=synthetic.lexicon, recipe=recipe, workers=1)
    model = load_model(tmp_path / "m")
    assert [step.stage for step in model.history] == ["reestimate"] * 3 + ["detectors"]
    assert np.diff(model.topology.first_state)[-1] == 2
