"""The built-in model."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

import dhmm
from benchmarks import harness, word_boundaries
from dhmm.corpus.audio import load_audio
from dhmm.errors import InputError
from dhmm.formats.ctm import read_ctm
from dhmm.formats.lexicon import read_lexicon
from dhmm.models import built_in, packaged_lexicon
from dhmm.models.storage import load_model

SAMPLES = Path(__file__).parents[1] / "samples"
RELEASED = SAMPLES / "training-1" / "model"


def test_the_built_in_file_is_small_and_holds_no_pronunciations(monkeypatch):
    assert built_in.FILES["english"].stat().st_size < 5e6
    monkeypatch.setattr("dhmm.models.storage.with_pronunciations", lambda model: model)
    assert load_model("english").lexicon.words == ("<unk>",)


def test_the_built_in_model_has_all_of_the_packaged_lexicon_and_its_credit():
    model = load_model("english")
    listed = read_lexicon(packaged_lexicon.packaged_file())
    found = {entry[:2]: entry.probability for entry in model.lexicon.entries()}
    assert found.keys() - {("<unk>", ("spn",))} == {entry[:2] for entry in listed}
    assert found["a", ("EY",)] < found["a", ("AH",)] == 1
    assert any("CC BY 4.0" in step.note for step in model.history)


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.setattr(packaged_lexicon, "CARRIERS", {"no_such_package": "dict.txt"})
    with pytest.raises(InputError, match="pip install soundswallower"):
        load_model("english")


def test_a_path_comes_before_the_built_in_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("english").mkdir()
    with pytest.raises(InputError, match="hides the built-in model"):
        dhmm.info("english")
    shutil.copytree(RELEASED, "english", dirs_exist_ok=True)
    assert dhmm.info("english").location == (tmp_path / "english").as_posix()


@pytest.fixture
def sentences(data, monkeypatch):
    """Those of a speaker whom settings are chosen on."""
    monkeypatch.setattr(harness, "DATA", data)
    return [each for each in word_boundaries.timit_sentences() if each.speaker == "dr4-falr0"]


def mean_error(words, sentence, delay=0.0):
    return np.abs(
        word_boundaries.edges(words) - delay - word_boundaries.edges(sentence.word_times)
    ).mean()


@pytest.mark.filterwarnings("error::dhmm.DhmmWarning")
def test_it_aligns_short_files_at_any_rate_and_in_noise(sentences, tmp_path):
    (corpus := tmp_path / "in").mkdir()
    kinds = [("Clean", 44_100, 0.02), ("Clean", 8_000, 0.02), ("Babble", 16_000, 0.03)]
    for condition, rate, _ in kinds:
        for number, each in enumerate(sentences):
            samples = word_boundaries.CONDITIONS[condition](load_audio(each, 16_000), each.id)
            file = corpus / f"{rate}x{number}.wav"
            soundfile.write(file, soxr.resample(samples, 16_000, rate), rate)
            file.with_suffix(".txt").write_text(" ".join(each.words))
    assert not dhmm.align("english", corpus, tmp_path / "out", workers=1).flagged
    found = read_ctm(tmp_path / "out" / "words.ctm")
    for _, rate, most in kinds:
        errors = [mean_error(found[f"{rate}x{n}"], each) for n, each in enumerate(sentences)]
        assert np.mean(errors) < most


def test_it_puts_no_word_in_notes_that_die_away_like_pauses(sentences, tmp_path):
    time, sentence = np.arange(8_000) / 16_000, sentences[0]
    partials = np.outer([131, 330, 392], range(1, 19)).ravel()
    chord = sum(np.sin(2 * np.pi * f * time) * np.exp(-time * f / 300) for f in partials)
    music = np.tile(0.1 * chord / np.abs(chord).max(), 20)
    (corpus := tmp_path / "in").mkdir()
    soundfile.write(
        corpus / "a.wav", np.hstack([music, load_audio(sentence, 16_000), music]), 16_000
    )
    (corpus / "a.txt").write_text(" ".join(sentence.words))
    dhmm.align("english", corpus, tmp_path / "out", workers=1)
    assert mean_error(read_ctm(tmp_path / "out" / "words.ctm")["a"], sentence, 10.0) < 0.03
