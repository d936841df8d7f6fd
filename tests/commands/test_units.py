import shutil
from pathlib import Path

import numpy as np
import pytest

import dhmm
from dhmm.corpus.synthesis import write_corpus
from dhmm.formats.ctm import read_ctm
from dhmm.formats.textgrid import read_textgrid
from dhmm.methods.unit_discovery.detectors import Detectors
from dhmm.methods.unit_discovery.inventory import Inventory
from dhmm.methods.unit_discovery.stages.cluster import Cluster
from dhmm.methods.unit_discovery.stages.detectors import TrainDetectors
from dhmm.methods.unit_discovery.stages.tandem import AddTandem
from dhmm.models.storage import load_model
from dhmm.persistence import digest
from dhmm.training.recipe import recipe_text

SMALL = "hidden = 48, passes = 4, merger_passes = 2, learning_rate = 0.01"


def train(corpus, folder, *, detectors=SMALL, changes=(), workers=1, **options):
    """The shipped recipe, made small."""
    text = recipe_text("units").replace("optional = true", f"optional = true, {detectors}")
    for old, new in (("units = 128", "units = 24"), *changes):
        assert old in text
        text = text.replace(old, new)
    folder.mkdir(exist_ok=True)
    (folder / "recipe.toml").write_text(text)
    dhmm.train(corpus, folder / "model", recipe=folder / "recipe.toml", workers=workers, **options)
    return folder / "model"


def label(model, corpus, out, plots=0):
    return dhmm.units(model, corpus, out, plots=plots, workers=1)


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("labelled")
    return write_corpus(folder, train_voices=6, utterances=5, phone_labels=True)


@pytest.fixture(scope="module")
def model(labelled, tmp_path_factory):
    return train(labelled.train, tmp_path_factory.mktemp("units"))


@pytest.fixture(scope="module")
def untranscribed(labelled, tmp_path_factory):
    folder = tmp_path_factory.mktemp("audio") / "audio"
    ignored = shutil.ignore_patterns("*.txt", "*.phn", "*.wrd")
    return shutil.copytree(labelled.train, folder, ignore=ignored)


def test_units_agree_with_the_phones_of_new_voices(model, labelled, tmp_path):
    found = label(model, labelled.test, tmp_path, plots=1).agreement
    assert found.mean_balanced_accuracy > 85
    assert found.segments_per_phone == pytest.approx(1.6, abs=0.3)
    assert found.cuts.recall > found.even_cuts.recall + 10
    assert found.mutual_information > 0.6 * found.phone_entropy
    assert len(list(tmp_path.glob("plots/**/*.png"))) == 2
    posteriors = dhmm.open_store(tmp_path / "evidence")["frames"].values
    assert posteriors.shape[1] == 22 and 0 <= posteriors.min() < posteriors.max() <= 1


def test_decoding_writes_units_as_text_ctm_and_textgrids(model, labelled, tmp_path):
    label(model, labelled.test, tmp_path / "truth")
    dhmm.decode(model, labelled.test, tmp_path / "out", workers=1)
    assert dhmm.score(tmp_path / "truth", tmp_path / "out").percent_accurate > 40
    text = (tmp_path / "out/text").read_text().splitlines()
    times = read_ctm(tmp_path / "out/phones.ctm")
    assert len(text) == len(times) == 10
    for id, *units in map(str.split, text):
        tier = read_textgrid(tmp_path / f"out/{id}.TextGrid")["units"]
        assert [each.label for each in tier] == [each.label for each in times[id]] == units
        assert tier[0].start == 0 and [i.start for i in tier[1:]] == [i.end for i in tier[:-1]]


def test_align_and_diagnose_use_the_discovered_labels(model, labelled, tmp_path):
    dhmm.align(model, labelled.test, tmp_path / "out", workers=1)
    label(model, labelled.test, tmp_path / "truth")
    truth, aligned = (read_ctm(tmp_path / name / "phones.ctm") for name in ("truth", "out"))
    assert aligned.keys() == truth.keys()
    for id, spans in aligned.items():  # The filler may stand in for a few.
        left = (each.label for each in truth[id])
        assert all(each.label in left for each in spans if each.label != "spn")
    assert dhmm.score(tmp_path / "truth", tmp_path / "out", level="phones").error_rate < 20
    assert len(dhmm.diagnose(model, labelled.test, workers=1).scores) == 10


def test_another_corpus_replaces_the_labels_only_when_told(model, labelled, tmp_path):
    label(model, labelled.test, tmp_path)
    voice = next(Path(labelled.test).iterdir())
    with pytest.raises(dhmm.InputError, match="another job"):
        label(model, voice, tmp_path)
    dhmm.units(model, voice, tmp_path, plots=0, workers=1, overwrite=True)
    assert (
        len(list(tmp_path.rglob("*.TextGrid"))) == dhmm.info(tmp_path / "evidence").utterances == 5
    )


def test_bare_audio_is_segmented_on_cepstra_and_starts_flat(untranscribed, labelled, tmp_path):
    changes = [("#   {", "{"), ('{ stage = "segments"', "#")]
    model = train(untranscribed, tmp_path, changes=changes)
    assert "detectors" not in load_model(model).parts
    found = label(model, labelled.test, tmp_path / "truth").agreement
    assert found.mean_balanced_accuracy is None
    assert found.mutual_information > 0.4 * found.phone_entropy
    dhmm.decode(model, labelled.test, tmp_path / "out", workers=1)
    assert dhmm.score(tmp_path / "truth", tmp_path / "out").percent_correct > 25
    assert label(model, untranscribed, tmp_path / "bare").agreement is None


def test_bare_audio_takes_another_model_s_detectors(model, untranscribed, tmp_path):
    borrowing = f'model = "{model}"'
    again = load_model(train(untranscribed, tmp_path, detectors=borrowing))
    assert digest(again[Detectors]) == digest(load_model(model)[Detectors])
    with pytest.raises(dhmm.InputError, match="need another front end: analysis"):
        train(untranscribed, tmp_path / "b", detectors=borrowing, changes=[("= 23", "= 24")])
    with pytest.raises(dhmm.InputError, match="none are known"):
        train(untranscribed, tmp_path / "c", changes=[("optional = true", "optional = false")])


def test_without_labels_detectors_learn_from_alignments(synthetic, labelled, tmp_path):
    model = train(synthetic.train, tmp_path, lexicon=synthetic.lexicon)
    assert label(model, labelled.test, tmp_path / "out").agreement.mean_balanced_accuracy > 80


def test_the_factor_stops_segmentation_and_a_table_is_replaced(labelled, tmp_path):
    phones = {p.label for tier in labelled.phones.values() for p in tier}
    table = tmp_path / "table.toml"
    table.write_text(f'[features]\n"any $ound" = "{" ".join(phones - {"sil"})}"\nquiet = "sil"')
    changes = [("per_phone = 1.6", "threshold = 0, over_segmentation = 2")]
    detectors = f'{SMALL}, separate = true, table = "{table}"'
    model = train(labelled.train, tmp_path, detectors=detectors, changes=changes)
    found = label(model, labelled.test, tmp_path / "out").agreement
    assert found.segments_per_phone == 2
    assert list(found.balanced_accuracy) == ["any $ound", "quiet"]
    table.write_text('[features]\nclick = "ǃ"\nquiet = "sil"', encoding="utf-8")
    with pytest.raises(dhmm.InputError, match=r"table\.toml.*lacks the phones of"):
        train(labelled.train, tmp_path / "b", detectors=detectors)


def test_a_run_that_is_stopped_twice_ends_in_the_same_bits(model, labelled, tmp_path, monkeypatch):
    def stop_once(stage, at):
        advance = stage.advance

        def stopping(self, model, run, step):
            if step == at:
                monkeypatch.undo()
                raise KeyboardInterrupt
            return advance(self, model, run, step)

        monkeypatch.setattr(stage, "advance", stopping)
        with pytest.raises(KeyboardInterrupt):
            train(labelled.train, tmp_path)

    stop_once(TrainDetectors, 3)
    stop_once(Cluster, 1)
    shutil.rmtree(next(tmp_path.glob("model/.dhmm/work/segments")))
    again, first = load_model(train(labelled.train, tmp_path, workers=2)), load_model(model)
    assert digest([again.emissions, again.transforms]) == digest(
        [first.emissions, first.transforms]
    )
    np.testing.assert_array_equal(*(m[Inventory].centres for m in (again, first)))


def test_too_little_speech_and_the_wrong_model_are_refused(untranscribed, tmp_path):
    one = next(Path(untranscribed).rglob("*.wav"))
    with pytest.raises(dhmm.InputError, match="too few for 1,024 units"):
        train(one, tmp_path, changes=[("units = 24", "units = 1024")])
    dhmm.import_(Path(__file__).parents[1] / "samples/htk-export-1", tmp_path / "other")
    with pytest.raises(dhmm.InputError, match="no discovered units"):
        label(tmp_path / "other", one, tmp_path / "out")


def test_tandem_features_go_before_any_recipe(labelled, tmp_path):
    options = {"lexicon": labelled.lexicon, "recipe": "mono", "tandem": True, "workers": 1}
    dhmm.train(labelled.train, tmp_path / "model", **options)
    trained = load_model(tmp_path / "model")
    assert trained.emissions.means.shape[1] == trained.front_end.width + AddTandem().components
    dhmm.decode(tmp_path / "model", labelled.test, tmp_path / "out", workers=1)
    assert dhmm.score(labelled.test, tmp_path / "out").error_rate < 10
