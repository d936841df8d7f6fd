import csv

import numpy as np
import pytest
import soundfile
import soxr

import dhmm
from dhmm.corpus.synthesis import LEXICON, synthesise

RATE = 16_000


@pytest.fixture(scope="module")
def aligner(model):
    return dhmm.Aligner(model)


@pytest.fixture(scope="module")
def speech():
    return next(iter(synthesise([20], 1, words=(6, 6))))


def times(intervals):
    return np.array([(each.start, each.end) for each in intervals])


@pytest.mark.parametrize("strict", [False, True])
def test_a_clip_gets_what_align_writes(model, speech, tmp_path, strict):
    text = f"“{speech.text.title()},” seven Ж"
    soundfile.write(tmp_path / "a.wav", speech.waveform, RATE)
    (tmp_path / "a.txt").write_text(text, encoding="utf-8")
    dhmm.align(model, tmp_path / "a.wav", tmp_path / "out", strict=strict, workers=1)
    clip = dhmm.Aligner(model, strict=strict).align(tmp_path / "a.wav", text)
    for level, found in (("word", clip.words), ("phone", clip.phones)):
        with open(tmp_path / "out" / f"{level}s.csv", encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file))
        assert [(row[level], row["mark"]) for row in rows] == [(i.label, i.mark) for i in found]
        for name in ("start", "end", "start_uncertainty", "end_uncertainty"):
            written = [float(row[name]) for row in rows]
            assert [getattr(each, name) for each in found] == pytest.approx(written, abs=0.002)


def test_samples_of_any_rate_and_type(aligner, speech):
    stereo = np.repeat(soxr.resample(speech.waveform, RATE, 44_100)[:, None], 2, axis=1)
    clip = aligner.align((stereo * 32767).astype(np.int16), speech.text.split(), 44_100)
    assert np.abs(times(clip.words) - times(speech.words)).max() < 0.06
    assert (clip.problem, clip.guessed) == ("", ())


def test_one_text_does_not_bear_on_the_next(aligner, speech):
    before = aligner.align(speech.waveform, speech.text, RATE)
    assert aligner.align(speech.waveform, "nine 1984", RATE).problem
    assert aligner.align(speech.waveform, speech.text, RATE) == before


def test_a_lexicon_and_a_transcript_of_phones(model, speech, tmp_path):
    first, *rest = speech.text.split()
    (tmp_path / "more.txt").write_text(f"uno {' '.join(LEXICON[first])}\n")
    with_lexicon = dhmm.Aligner(model, lexicon=tmp_path / "more.txt")
    phones = [phone for word in speech.text.split() for phone in LEXICON[word]]
    for clip in (
        with_lexicon.align(speech.waveform, ["uno", *rest], RATE),
        dhmm.Aligner(model, phones=True).align(speech.waveform, phones, RATE),
    ):
        assert [each.label for each in clip.phones] == phones


@pytest.mark.parametrize(
    ("samples", "text", "rate", "message"),
    [
        (slice(None), " ", RATE, "text is empty"),
        (slice(None), RATE, "one", "a string or a list of words, not int"),
        (slice(None), "one", None, "sample_rate"),
        (slice(None), "eins zwei", RATE, "knows no word"),
        (slice(1600), "seven seven", RATE, "too short"),
        (slice(0), "one", RATE, "shorter than one frame"),
    ],
)
def test_what_cannot_be_aligned(aligner, speech, samples, text, rate, message):
    with pytest.raises(dhmm.InputError, match=message):
        aligner.align(speech.waveform[samples], text, rate)


def test_the_neighbours_of_a_digit_or_an_unknown_word_keep_their_phones(data):
    aligner, folder = dhmm.Aligner("english"), data / "timit-sample" / "dr1-fvmh0"
    text = "She had your dark <unk> in greasy wash water all year"
    clip = aligner.align(folder / "sa1.wav", text)
    assert times(clip.words)[3] == pytest.approx([0.99, 1.30], abs=0.06)
    assert "Y UH R D AA R K spn" in " ".join(each.label for each in clip.phones).replace("AO", "UH")
    clip = aligner.align(folder / "sx296.wav", "The 2 artists exchanged autographs.")
    assert clip.words[2].start == pytest.approx(0.44, abs=0.04)
    assert "spn" not in [each.label for each in clip.phones]
