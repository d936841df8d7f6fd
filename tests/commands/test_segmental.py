import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

import dhmm
from dhmm.corpus.synthesis import write_corpus
from dhmm.methods.segmental.units import Units
from dhmm.models.fit import Origin
from dhmm.models.storage import load_model
from dhmm.persistence import digest
from dhmm.training import trainer
from dhmm.training.checkpoint import read_checkpoint

SMALL = """stages = [
  { stage = "segments", components = 2, passes = 2, restarts = 1 },
  { stage = "split_units", fewest_segments = 12, passes = 1 },
  { stage = "state_network", hidden = [16], passes = 2, weight = 0.5 },
  { stage = "segmental", durations = "gaussian" },
]
front_end.speech_range = 35
"""


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    folder = tmp_path_factory.mktemp("labelled")
    return write_corpus(folder, train_voices=6, utterances=9, phone_labels=True)


def trained(source, folder, recipe, **options):
    (folder / "recipe.toml").write_text(recipe)
    options = {"workers": 1} | options
    return dhmm.train(source, folder / "model", recipe=folder / "recipe.toml", **options)


@pytest.fixture(scope="module")
def model(corpus, tmp_path_factory):
    return trained(corpus.train, tmp_path_factory.mktemp("small"), SMALL).location


def decoded(model, test, out, search=None):
    result = dhmm.decode(model, test, out, grammar="phones", search=search, workers=1)
    assert not result.skipped
    return dhmm.score(test, out)


def test_by_default_timit_s_phones_are_recognised_classified_and_aligned(data, tmp_path):
    for index, speaker in enumerate(sorted((data / "timit-sample").glob("dr*"))):
        shutil.copytree(speaker, tmp_path / ("train" if index % 4 else "test") / speaker.name)
    info = dhmm.train(tmp_path / "train", tmp_path / "model", workers=1)
    model, test = info.location, tmp_path / "test"
    assert info.recipe == "segmental"
    exact = decoded(model, test, tmp_path / "exact")
    assert exact.error_rate < 46 and exact.frame_accuracy > 63
    assert "h#" not in (tmp_path / "exact" / "text").read_text()
    assert decoded(model, test, tmp_path / "classes", "classify").segment_accuracy > 68
    dhmm.align(model, test, tmp_path / "aligned", workers=1)
    assert dhmm.score(test, tmp_path / "aligned").boundaries.within_20_ms > 90


def test_the_searches_rank_as_their_knowledge_does(model, corpus, tmp_path):
    searches = "known", "classify", "exact", "viterbi", "beam", "thesis"
    right = {s: decoded(model, corpus.test, tmp_path / s, s).frame_accuracy for s in searches}
    assert min(right["known"], right["classify"]) > right["exact"] > right["thesis"] > 40
    assert min(right["exact"], right["viterbi"], right["beam"]) > 80


def test_rare_variants_fall_back_to_their_phone(model):
    loaded = load_model(model)
    units, phones = Units.of(loaded), np.arange(len(loaded.topology.units))
    assert (units.phone[units.choice] == phones).all()
    assert 0 < np.mean(units.choice == phones) < 1
    plain = units.emissions.take(np.arange(loaded.emissions.n_emissions))
    assert plain.means == pytest.approx(loaded.emissions.means)


def test_a_sex_s_variants_learn_from_that_sex_alone(data, tmp_path):
    recipe = """stages = [{ stage = "segments", components = 1, passes = 0 },
    { stage = "split_units", by_vowel = false, most = 40, fewest_segments = 30 }]"""
    loaded = load_model(trained(data / "timit-sample", tmp_path, recipe).location)
    units, phone = Units.of(loaded), loaded.topology.units.index("iy")
    female, male = units.choice[:, 0, phone]
    assert [units.topology.units[unit] for unit in (female, male)] == ["iy /f", "iy /m"]
    middles = units.emissions.means[units.topology.first_state[[female, male, phone]] + 1]
    assert np.dot(middles[0] - middles[2], middles[1] - middles[2]) < 0


def test_a_run_that_is_stopped_ends_in_the_same_bits(model, corpus, tmp_path, monkeypatch):
    write, steps = trainer.write_checkpoint, iter(range(100))

    def stopping(*arguments):
        write(*arguments)
        if next(steps) in (2, 4, 7):
            raise KeyboardInterrupt

    monkeypatch.setattr(trainer, "write_checkpoint", stopping)
    for _ in range(3):
        with pytest.raises(KeyboardInterrupt):
            trained(corpus.train, tmp_path, SMALL)
    again = trained(corpus.train, tmp_path, SMALL, workers=2).location
    first, second = (load_model(each).without(Origin) for each in (model, again))
    assert digest(first) == digest(second)


def test_a_long_pause_and_a_tiny_utterance_are_decoded_and_aligned(model, corpus, tmp_path):
    file = sorted(Path(corpus.test).rglob("*.wav"))[0]
    speech, rate = soundfile.read(file)
    phones = [line.split()[2] for line in file.with_suffix(".phn").read_text().splitlines()]
    pause = np.random.default_rng(0).normal(0, speech[:800].std(), 20 * rate)
    (folder := tmp_path / "corpus").mkdir()
    soundfile.write(folder / "long.wav", np.concatenate([speech, pause, speech]), rate)
    (folder / "long.txt").write_text(" ".join(phones[:-1] + phones))
    soundfile.write(folder / "tiny.wav", speech[4000:4170], rate)
    for search in "exact", "thesis":
        result = dhmm.decode(model, folder, tmp_path / search, search=search, workers=1)
        assert (result.utterances, result.skipped) == (2, ())
    dhmm.align(model, folder, tmp_path / "aligned", workers=1)
    rows = [line.split() for line in (tmp_path / "aligned/phones.ctm").read_text().splitlines()]
    spoken = [row for row in rows if row[4] != "sil"]
    assert [row[4] for row in spoken] == [each for each in 2 * phones if each != "sil"]
    assert np.diff([float(row[2]) for row in spoken]).max() > 20


def test_a_segment_shorter_than_a_frame_is_trained_on_and_classified(corpus, tmp_path):
    folder = shutil.copytree(corpus.test, tmp_path / "corpus")
    file, bare = sorted(folder.rglob("*.phn"))[:2]
    first, *rest = file.read_text().splitlines()
    _, end, label = first.split()
    file.write_text("\n".join(["0 30 click", f"30 {end} {label}", *rest]))
    bare.unlink()
    recipe = 'stages = [{ stage = "segments", too_short = 1.0 }, { stage = "segmental" }]'
    info = trained(folder, tmp_path, recipe)
    assert [each.reason for each in info.skipped] == ["it has no phone labels"]
    with pytest.raises(dhmm.InputError, match=f"{bare.stem} has no phone labels"):
        decoded(info.location, folder, tmp_path / "refused", "classify")
    bare.with_suffix(".wav").unlink()
    bare.with_suffix(".txt").unlink()
    bare.with_suffix(".wrd").unlink()
    decoded(info.location, folder, tmp_path / "out", "classify")
    assert "0.000 0.002 click" in (tmp_path / "out/phones.ctm").read_text()


def test_labels_are_trained_by_their_classes(data, tmp_path):
    recipe = """stages = [{ stage = "phone_map", classes = "timit39" },
    { stage = "segments", components = 1, passes = 1 }, { stage = "segmental" }]"""
    speaker = sorted((data / "timit-sample").glob("dr*"))[0]
    units = load_model(trained(speaker, tmp_path, recipe).location).topology.units
    assert "ih" in units and not {"ix", "q", "tcl", "h#"} & set(units)
    assert decoded(tmp_path / "model", speaker, tmp_path / "out").error_rate < 40


def test_without_labels_segments_come_from_alignments(synthetic, tmp_path):
    with pytest.raises(dhmm.InputError, match="needs phone labels with times"):
        dhmm.train(synthetic.train, tmp_path / "none", recipe="segmental", workers=1)
    recipe = """stages = [{ stage = "flat_start" }, { stage = "reestimate", passes = 8 },
    { stage = "segments", components = 2 }, { stage = "segmental" }]"""
    model = trained(synthetic.train, tmp_path, recipe, lexicon=synthetic.lexicon).location
    dhmm.align(model, synthetic.test, tmp_path / "out", workers=1)
    truth = Path(synthetic.truth, "test")
    assert dhmm.score(truth, tmp_path / "out", level="words").boundaries.within_50_ms > 90
    dhmm.decode(model, synthetic.test, tmp_path / "words", workers=1)
    assert dhmm.score(synthetic.test, tmp_path / "words").error_rate < 10


@pytest.mark.parametrize("recipe", ["mono", "segmental-thesis"])
def test_other_recipes_train_phones_without_a_lexicon(corpus, tmp_path, recipe):
    dhmm.train(corpus.train, tmp_path / "model", recipe=recipe, workers=1)
    search = None if recipe == "mono" else "exact"
    assert decoded(tmp_path / "model", corpus.test, tmp_path / "out", search).error_rate < 25


@pytest.mark.parametrize(
    ("options", "message"),
    [({"search": "best"}, "no search 'best'"), ({"search": "exact", "n_best": 3}, "one string")],
)
def test_a_search_that_cannot_be_made_is_refused(model, corpus, tmp_path, options, message):
    with pytest.raises(dhmm.InputError, match=message):
        dhmm.decode(model, corpus.test, tmp_path, workers=1, **options)


def test_the_first_format_of_the_parts_still_decodes():
    from dhmm.recognition.recognise import recognise
    from dhmm.search.task import grammar_task
    from dhmm.store.batch import Batch

    model = read_checkpoint(Path(__file__).parents[1] / "samples/segmental-1.npz").model
    assert {"units", "state_network", "segmental"} <= set(model.parts)
    batch = Batch.of([np.repeat([0.0, 4.0, -4.0, 0.0], 8)[:, None]])
    (found,) = recognise(model, batch, grammar_task(model, "phones"))[0]
    assert [span[:3] for span in found.spans] == [(0.08, 0.16, "a"), (0.16, 0.24, "s")]
