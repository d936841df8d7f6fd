"""One corpus in every form at once gives what the clean one does, through every command."""

import shutil
import unicodedata
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

import dhmm
from dhmm.formats.ctm import read_ctm

pytestmark = pytest.mark.filterwarnings("ignore:.*Windows-1252")

AUDIO = [  # extension, format, subtype, rate, channels
    (".wav", "WAV", "PCM_24", 44100, 2),
    (".WAV", "NIST", "PCM_16", 16000, 1),
    (".wav", "WAV", "FLOAT", 48000, 1),
    (".FLAC", "FLAC", "PCM_16", 22050, 1),
    (".wav", "WAVEX", "PCM_32", 16000, 2),
    (".mp3", "MP3", "MPEG_LAYER_III", 44100, 1),
    (".ogg", "OGG", "VORBIS", 32000, 1),
]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "cp1252"]
BROKEN = {"empty": b"", "page": b"<html>Not found</html>"}


@pytest.fixture(scope="module")
def messy(synthetic, tmp_path_factory):
    """The corpus, and the clean id of each of its utterances."""
    root, ids = tmp_path_factory.mktemp("messy") / "My córpus [2]", {}
    for number, path in enumerate(sorted(Path(synthetic.train).rglob("*.wav"))):
        extension, kind, subtype, rate, channels = AUDIO[number % len(AUDIO)]
        folder = root / unicodedata.normalize("NFD", f"José {path.parent.name}")
        folder.mkdir(parents=True, exist_ok=True)
        name = f"take {path.stem[-3:]}"
        samples = np.tile(soxr.resample(*soundfile.read(path), rate)[:, None], channels)
        soundfile.write(folder / (name + extension), samples, rate, subtype, format=kind)
        (folder / f"._{name}{extension}").write_bytes(b"\0\5\x16\7")
        words = path.with_suffix(".txt").read_text().split()
        text = "“" + [" ", ",", " – ", "-", "\t"][number % 5].join(words).capitalize() + ".”\r\n"
        (folder / f"{name}.txt").write_bytes(text.encode(ENCODINGS[number % len(ENCODINGS)]))
        ids[f"José_{path.parent.name}/take_{path.stem[-3:]}"] = f"{path.parent.name}/{path.stem}"
    for name, content in BROKEN.items():
        (root / f"{name}.wav").write_bytes(content)
        (root / f"{name}.txt").write_text("one")
    return root, ids


def test_train_decode_align_and_score(messy, synthetic, tmp_path):
    (corpus, ids), model = messy, tmp_path / "mödel [1]"
    entries = [line.split(None, 1) for line in Path(synthetic.lexicon).read_text().splitlines()]
    rows = "Word;Pronunciation\r\n" + "".join(f"{word};{phones}\r\n" for word, phones in entries)
    (lexicon := tmp_path / "words.csv").write_bytes(rows.encode("utf-16"))

    trained = dhmm.train(corpus, model, lexicon=lexicon, recipe="mono", workers=1)
    assert {each.utterance for each in trained.skipped} == set(BROKEN)
    assert (trained.utterances, trained.missing_words) == (len(ids), {})
    assert dhmm.check(corpus, lexicon=lexicon, workers=1).usable == len(ids)

    dhmm.decode(model, corpus, tmp_path / "heard", workers=1)
    scored = dhmm.score(corpus, tmp_path / "heard" / "text")
    said = " ".join(path.read_text() for path in Path(synthetic.train).rglob("*.txt")).split()
    assert scored.total == len(BROKEN) + len(said)
    assert scored.error_rate < 3

    assert not dhmm.align(model, corpus, tmp_path / "messy", workers=1).flagged
    dhmm.align(model, synthetic.train, tmp_path / "clean", workers=1)
    ours, clean = (read_ctm(tmp_path / name / "phones.ctm") for name in ("messy", "clean"))
    shifts = [
        abs(a.start - b.start)
        for id, own in ids.items()
        for a, b in zip(
            *([p for p in tier if p.label != "sil"] for tier in (ours[id], clean[own])), strict=True
        )
    ]
    assert np.mean(shifts) < 0.002


def test_the_words_of_a_noise_are_not_words(synthetic, tmp_path):
    shutil.copy(min(Path(synthetic.test).rglob("*.wav")), tmp_path / "a.wav")
    (tmp_path / "a.txt").write_text("[door slams] one one")
    assert dhmm.features(tmp_path / "a.wav", tmp_path / "store", workers=1).words == 2


def test_training_without_transcripts_stops_before_it_writes(synthetic, tmp_path):
    shutil.copy(min(Path(synthetic.test).rglob("*.wav")), tmp_path / "7_ann.wav")
    with pytest.raises(dhmm.InputError, match=r"(?s)no utterance has a transcript.*--pattern"):
        dhmm.train(tmp_path / "7_ann.wav", tmp_path / "model", workers=1)
    assert not (tmp_path / "model").exists()
