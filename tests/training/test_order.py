"""A recipe gives a model that decodes, or is refused before any work."""

import os
import random
import re
import warnings

import pytest

import dhmm
from dhmm.cli.application import main
from dhmm.engine import Engine
from dhmm.errors import DhmmWarning, InputError
from dhmm.extraction import store_for
from dhmm.formats.lexicon import read_lexicon
from dhmm.graphs.vocabulary import first_lexicon
from dhmm.methods.segmental.search import Segmental
from dhmm.methods.word_models.postprocessors import StateHistograms
from dhmm.models.adapter import Adapter
from dhmm.models.rejection import Rejection
from dhmm.models.state_network import StateNetwork
from dhmm.models.storage import load_model, save_model
from dhmm.recognition.recognise import recognise
from dhmm.search.best_paths import align_batch
from dhmm.search.task import grammar_task
from dhmm.training import trainer
from dhmm.training.order import changes_between, check_order, check_recipe, facts_of, situation_of
from dhmm.training.recipe import load_recipe, parse_stages, shipped_recipes, stage_kinds
from dhmm.training.stage import Run, Situation
from dhmm.training.stages.tree import Tree

N_RECIPES = int(os.environ.get("DHMM_RANDOM_RECIPES", 12))
TINY_NETWORKS = {"hidden": 8, "passes": 1, "merger_passes": 1, "optional": True}
#: Settings under which each stage is quick, and does not leave itself out on a small corpus.
SMALL = {
    "adapt": {"passes": 1},
    "cluster": {"units": 8},
    "converge": {"passes": 1},
    "detectors": TINY_NETWORKS,
    "discrete": {"codewords": 16},
    "lda": {"context": 1, "dimensions": 8},
    "phone_map": {"classes": "timit39"},
    "random_start": {"word_states": 3, "per_state": 1},
    "reestimate": {"passes": 2, "per_state": 2},
    "sat": {"fewest_frames": 1},
    "segmental_kmeans": {"per_state": 2, "passes": 1, "refinements": 1},
    "segments": {"components": 2, "passes": 1},
    "split_units": {"fewest_segments": 12, "passes": 1},
    "state_histograms": {"energy_weight": 0},
    "state_network": {"hidden": [8], "passes": 1},
    "tandem": TINY_NETWORKS,
    "tree": {"leaves": 90, "fewest_frames": 10},
    "zk_iterate": {"passes": 1},
    "zk_start": {"word_states": 3, "per_state": 1},
}


def stages_of(*names):
    tables = [each if isinstance(each, dict) else {"stage": each} for each in names]
    return parse_stages([SMALL.get(each["stage"], {}) | each for each in tables], "test")


@pytest.fixture(scope="module")
def starts(tmp_path_factory):
    """A store, and a blank model of each kind of units."""
    folder, recipe = tmp_path_factory.mktemp("order"), load_recipe("mono")
    corpus = dhmm.write_corpus(folder / "corpus", train_voices=6, utterances=9, phone_labels=True)
    store = store_for(corpus.train, recipe.front_end, Engine(), str(folder / "store"))
    lexicons = {
        "phones": first_lexicon("phones", store.vocabulary, read_lexicon(corpus.lexicon)),
        "words": first_lexicon("words", store.vocabulary),
        "labels": first_lexicon("labels", store.phone_labels),
    }
    return store, {k: trainer.blank_model(recipe, store, v[0]) for k, v in lexicons.items()}


def assert_decodes(model, store, folder):
    save_model(model, folder / "model")
    model, batch = load_model(folder / "model"), store.partitions[0].read().take([0, 1])
    for grammar in {model.decoding.grammar, "phones"}:
        assert all(recognise(model, batch, grammar_task(model, grammar)))
    if "inventory" not in model.parts:
        assert (align_batch(model, model.features(batch)).score > -float("inf")).all()


def is_refused(stages, start):
    try:
        check_order(stages, start)
    except InputError as error:
        named = re.findall(r"stage (\d+) \((\w+)\)", error.cause)
        assert all(stages[int(number) - 1].name == name for number, name in named)
        assert len(named) == 2 or (len(named) == 1 and " needs " in error.cause), error.cause
        return True
    return False


@pytest.mark.parametrize("seed", range(N_RECIPES))
def test_stages_in_any_order(starts, seed, tmp_path, monkeypatch):
    (store, blanks), chance = starts, random.Random(seed)
    blank = blanks[chance.choice(sorted(blanks))]
    start = situation_of(blank, store)
    own = [name for name, kind in stage_kinds().items() if kind.__module__.startswith("dhmm")]
    own.remove("encoder_layers")  # Without an encoder, train refuses it before any stage runs.
    names = ["flat_start", "reestimate"][: chance.choice([0, 2, 2])]
    while len(names) < 7:  # Every refusal on the way is checked too.
        name = chance.choice([*own, *["reestimate"] * 4])
        if not is_refused(stages_of(*names, name), start):
            names.append(name)
    print(blank.lexicon.kind, names)
    stages, drop = stages_of(*names), trainer.without_stale_parts

    def keeping_contracts(before, after, name):
        stage = next(each for each in stages if each.name == name)
        contract = stage.contract(situation_of(before, store))
        assert changes_between(before, after) <= set(contract.changes), name
        # Contracts know the adapter by the trait ADAPTED.
        assert set(facts_of(after)) <= {*facts_of(before), *contract.makes, Adapter}, name
        return drop(before, after, name)

    monkeypatch.setattr(trainer, "without_stale_parts", keeping_contracts)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DhmmWarning)
        model = trainer.run_stages(stages, blank, Run(store, Engine(), str(tmp_path / "work")))
    assert_decodes(model, store, tmp_path)


@pytest.mark.parametrize(
    ("names", "part", "warning"),
    [
        (
            ["state_network", {"stage": "flat_start", "states": 5}, "reestimate", "segmental"],
            StateNetwork,
            r"stage 4 \(flat_start\) makes the part state_network of stage 3",
        ),
        (["segmental", "tree"], Segmental, r"stage 4 \(tree\) makes the part segmental of stage 3"),
        (
            ["state_histograms", "lda"],
            StateHistograms,
            r"stage 4 \(lda\) makes the part state_histograms of stage 3",
        ),
    ],
)
def test_a_part_that_goes_stale_is_dropped_with_a_warning(starts, names, part, warning, tmp_path):
    store, blanks = starts
    stages = stages_of("flat_start", "reestimate", *names)
    with pytest.warns(DhmmWarning, match=warning):
        model = trainer.run_stages(stages, blanks["phones"], Run(store, Engine()))
    assert not model.has(part)
    assert f"the part {part.NAME} no longer fits, and is dropped" in [s.note for s in model.history]
    assert_decodes(model, store, tmp_path)


def test_a_stage_that_makes_new_states_does_not_score_them_by_the_old_network(starts):
    store, blanks = starts
    stages = stages_of("flat_start", "reestimate", "state_network", "zk_start")
    with pytest.warns(DhmmWarning, match="makes the part state_network"):
        model = trainer.run_stages(stages, blanks["words"], Run(store, Engine()))
    assert "the part state_network no longer fits, and is dropped" in [
        step.note for step in model.history
    ]


def test_a_rejection_curve_does_not_outlast_the_emissions_that_it_measured(starts):
    store, blanks = starts
    blank = blanks["words"].with_parts(Rejection(1.0, 1.0))
    with pytest.warns(DhmmWarning, match="makes the part rejection"):
        model = trainer.run_stages(stages_of("full_covariance"), blank, Run(store, Engine()))
    assert not model.has(Rejection)


@pytest.mark.parametrize(
    "names",
    [
        ["sat", "normalisation_prior", "reestimate"],
        [{"stage": "sat", "fewest_frames": 10**6}, "lda"],  # sat leaves itself out.
        ["full_covariance", "speaker_means"],  # It does nothing for connected words.
    ],
)
def test_orders_that_the_first_release_trained_still_train(starts, names, tmp_path):
    store, blanks = starts
    stages = stages_of("flat_start", "reestimate", *names)
    check_recipe(stages, "phones", store.front_end)
    model = trainer.run_stages(stages, blanks["phones"], Run(store, Engine()))
    assert_decodes(model, store, tmp_path)


def test_detectors_that_train_their_own_aligner_leave_trained_hmms(starts):
    store, blanks = starts
    stages, start = stages_of("detectors", "segmental"), situation_of(blanks["phones"], store)
    assert is_refused(stages, start)
    assert not is_refused(stages, start._replace(labelled=False))
    assert is_refused(stages_of("tandem", "segmental"), start._replace(labelled=False))


@pytest.mark.parametrize(
    ("names", "front_end"),
    [
        (["flat_start", "full_covariance", "zk_iterate"], load_recipe("mono").front_end),
        (["flat_start", "even_start", "several_models"], load_recipe("gam").front_end),
    ],
)
def test_new_states_of_the_old_family_are_still_refused_by_mmi(names, front_end):
    with pytest.raises(InputError, match=r"stage 4 \(mmi\) cannot follow stage 2"):
        check_recipe(stages_of(*names, "mmi"), "words", front_end)


def test_a_recipe_is_refused_before_any_audio_is_analysed(synthetic, tmp_path):
    stages = stages_of("flat_start", "reestimate", "tree", "reestimate", "segmental")
    (tmp_path / "r.toml").write_text(
        "stages = [" + ", ".join(f'{{stage = "{each.name}"}}' for each in stages) + "]"
    )
    with pytest.raises(InputError, match=r"stage 5 \(segmental\) cannot follow stage 3 \(tree\)"):
        dhmm.train(
            synthetic.train, tmp_path / "m", lexicon=synthetic.lexicon, recipe=tmp_path / "r.toml"
        )
    assert not (tmp_path / "m").exists()


@pytest.mark.parametrize("name", shipped_recipes())
@pytest.mark.parametrize("isolated", [False, True])
def test_no_shipped_recipe_wastes_a_stage(starts, name, isolated):
    recipe = load_recipe(name)
    blank = starts[1]["labels" if name.startswith("segmental") else "words"]
    start = Situation(recipe.front_end, facts_of(blank), isolated, True, 10**6)
    assert not check_order(recipe.stages, start)


def test_a_fault_that_cannot_be_explained_names_the_stage_and_the_checkpoint(
    synthetic, tmp_path, monkeypatch, capsys
):
    def fail(*_):
        raise AssertionError

    (tmp_path / "r.toml").write_text('stages = [{stage = "flat_start"}, {stage = "tree"}]')
    command = ["train", synthetic.train, tmp_path / "m", "--recipe", tmp_path / "r.toml"]
    command = [*map(str, command), "--workers", "1"]
    with monkeypatch.context() as patch, pytest.raises(SystemExit, match="1"):
        patch.setattr(Tree, "apply", fail)
        main(command)
    ending = capsys.readouterr().err.rpartition("error: ")[2]
    assert "stage 2 of 2, tree" in ending
    assert re.search(r"checkpoint\.npz is good", ending)
    assert "Please report" in ending
    with pytest.raises(SystemExit, match="0"):
        main(command)
    assert "Going on from stage 1, step 2" in capsys.readouterr().err
