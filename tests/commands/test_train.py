import shutil
from pathlib import Path

import numpy as np
import pandas
import pytest
import soundfile
import xarray

import dhmm
from dhmm.formats.lexicon import read_lexicon
from dhmm.models.storage import load_model
from dhmm.persistence import digest

EVERY_STAGE = """stages = [
  { stage = "hold_out", share = 0.05 },
  { stage = "flat_start" },
  { stage = "reestimate", passes = 3 },
  { stage = "pronunciations" },
  { stage = "tree", leaves = 150 },
  { stage = "reestimate", passes = 2, per_state = 2, viterbi = true },
  { stage = "lda" },
  { stage = "mllt" },
  { stage = "sat" },
  { stage = "delay_network", width = 16, passes = 0.4, distortion = 0.1, dropout = 0.1 },
  { stage = "tune" },
  { stage = "reestimate", passes = 1 },
]
decoding = { max_active = 300 }"""
QUICK = 'stages = [{ stage = "flat_start" }, { stage = "reestimate", passes = 3 }]'


@pytest.fixture
def quick(tmp_path):
    (tmp_path / "quick.toml").write_text(QUICK)
    return {"recipe": tmp_path / "quick.toml", "workers": 1}


@pytest.fixture
def corpus(synthetic, tmp_path):
    return Path(shutil.copytree(synthetic.test, tmp_path / "corpus"))


@pytest.mark.parametrize(("recipe", "most"), [("mono", 9.8), ("auto", 5.6)])
def test_an4(an4, tmp_path, recipe, most):
    with pytest.warns(dhmm.DhmmWarning, match="cannot be recognised"):
        dhmm.decode(an4.trained(recipe), an4.test, tmp_path / "out", lm=an4.lm, workers=1)
    # Rounding moves these by about five words. Kaldi's best GMM system makes 5.7 % errors.
    assert dhmm.score(an4.test, tmp_path / "out" / "text").error_rate <= most


def test_a_slice_of_a_large_vocabulary(data, tmp_path):
    """A third of speechocean762's training speakers, and a third of its test speakers."""
    folder, lexicon = data / "speechocean", data / "speechocean" / "lexicon.txt"
    for name in ("train", "test"):
        table = pandas.read_csv(folder / f"{name}.csv", dtype=str)
        table = table[table.speaker.isin(table.speaker.unique()[::3])]
        table.assign(audio=f"{folder}/" + table.audio).to_csv(tmp_path / f"{name}.csv", index=False)
    dhmm.train(tmp_path / "train.csv", tmp_path / "model", lexicon=lexicon, workers=1)
    dhmm.lm(folder / "train.csv", tmp_path / "lm.arpa", lexicon=lexicon)
    test, out = tmp_path / "test.csv", tmp_path / "out"
    dhmm.decode(tmp_path / "model", test, out, lm=tmp_path / "lm.arpa", workers=1)
    assert dhmm.score(test, out).error_rate <= 58  # It is about 55, and a word is 0.12.


def test_any_number_of_workers_gives_the_same_bits(an4, tmp_path):
    (recipe := tmp_path / "all.toml").write_text(EVERY_STAGE)
    digests = set()
    for workers in (1, 2, 3):
        folder = tmp_path / str(workers)
        info = dhmm.train(
            an4.store.location, folder, lexicon=an4.lexicon, recipe=recipe, workers=workers
        )
        digests.add(digest(load_model(folder)))
    assert info.speaker_adapted
    assert any("loop_penalty" in step.note for step in info.history)
    assert len(digests) == 1


def test_xarray_opens_a_model(an4):
    opened = xarray.open_zarr(an4.trained("mono"))
    np.testing.assert_array_equal(opened["emissions_means"], an4.model("mono").emissions.means)


@pytest.mark.parametrize("units", ["words", "letters"])
def test_units_without_a_lexicon(synthetic, tmp_path, units):
    dhmm.train(synthetic.train, tmp_path / "model", units=units, workers=1)
    dhmm.decode(tmp_path / "model", synthetic.test, tmp_path / "out", workers=1)
    assert dhmm.score(synthetic.test, tmp_path / "out" / "text").error_rate < 15


def test_three_utterances_give_a_model_that_knows_them(corpus, synthetic, tmp_path):
    for audio in sorted(corpus.rglob("*.wav"))[3:]:
        audio.unlink()
        audio.with_suffix(".txt").unlink()
    assert dhmm.train(corpus, tmp_path / "m", lexicon=synthetic.lexicon, workers=1).utterances == 3
    dhmm.decode(tmp_path / "m", corpus, tmp_path / "out", workers=1)
    assert dhmm.score(corpus, tmp_path / "out" / "text").error_rate < 35


def test_bad_utterances_are_listed_and_the_rest_trained_on(corpus, synthetic, tmp_path, quick):
    broken, empty, mute, short, odd, *rest = sorted(corpus.rglob("*.wav"))
    broken.write_bytes(b"not audio")
    empty.write_bytes(b"")
    mute.with_suffix(".txt").write_text("\n")
    soundfile.write(short, soundfile.read(short)[0][4000:4900], 16000)
    odd.with_suffix(".txt").write_text(odd.with_suffix(".txt").read_text().strip() + " 語")
    with pytest.warns(dhmm.DhmmWarning, match="語.*spoken noise"):
        info = dhmm.train(corpus, tmp_path / "model", lexicon=synthetic.lexicon, **quick)
    reasons = {each.utterance.rpartition("/")[2]: each.reason for each in info.skipped}
    assert set(reasons) == {each.stem for each in (broken, empty, mute, short)}
    assert "too short" in reasons[short.stem]
    assert (info.utterances, info.missing_words) == (len(rest) + 1, {"語": 1})


def test_nothing_usable(corpus, tmp_path, quick):
    for text in corpus.rglob("*.txt"):
        text.write_text("one two " * 200)
    with pytest.raises(dhmm.InputError, match=r"(?s)none of the 16 utterances.*too short"):
        dhmm.train(corpus, tmp_path / "model", **quick)


def test_a_model_is_not_replaced_unless_told(corpus, synthetic, tmp_path, quick):
    model = tmp_path / "model"
    first = dhmm.train(corpus, model, **quick)
    assert dhmm.train(corpus, model, **quick) == first
    with pytest.raises(dhmm.InputError, match="--overwrite"):
        dhmm.train(synthetic.train, model, **quick)
    next(corpus.rglob("*.txt")).write_text("one")
    with pytest.raises(dhmm.InputError, match="changed"):
        dhmm.train(corpus, model, **quick)
    assert dhmm.info(model).log_likelihood == first.log_likelihood
    assert dhmm.train(corpus, model, overwrite=True, **quick).log_likelihood != first.log_likelihood


def test_the_demo(tmp_path):
    result = dhmm.demo(tmp_path / "demo", workers=1)
    assert result.error_rate < 3
    assert result.boundary_error_ms < 15
    assert "dhmm report" in str(result)
    with pytest.raises(dhmm.InputError, match="--overwrite"):
        dhmm.demo(tmp_path)


def test_info_lists_the_phones(model, synthetic):
    info = dhmm.info(model)
    assert set(info.unit_names) > {
        phone for _, phones, _ in read_lexicon(synthetic.lexicon) for phone in phones
    }
    assert " ".join(info.unit_names) in " ".join(str(info).split())
