import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

import dhmm
from dhmm.cli import main


def found(result):
    return {each.summary: [case.name for case in each.cases] for each in result.problems}


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["check", *map(str, arguments), "--workers", "1"])
    return stop.value.code, capsys.readouterr().out


@pytest.fixture(scope="module")
def faulty(synthetic, tmp_path_factory):
    """The synthetic training set, and one more utterance for each fault."""
    root = shutil.copytree(synthetic.train, tmp_path_factory.mktemp("faulty") / "corpus")
    original = sorted(root.rglob("*.wav"))[0]
    speech, rate = soundfile.read(original)
    said = original.with_suffix(".txt").read_text()
    word = said.split()[0]
    for number, (name, samples, text) in enumerate(
        [
            ("brief", speech[4000:4100], word),
            ("silent", 0 * speech, said),
            ("clipped", np.clip(200 * speech, -1, 1), said),
            ("cut", speech, said),
            ("narrow", speech[::2], said),
            ("untranscribed", speech, None),
            ("wordless", speech, " ... "),
            ("crowded", speech[:4000], 9 * f"{word} "),
            ("sparse", np.tile(speech, 20), word),
            ("strange", speech, f"“{word.title()},” zorp,{word} 42 4.2.1 [cough]"),
            ("western", speech, "café"),
            ("empty", speech, said),
        ]
    ):
        soundfile.write(
            root / f"{name}.wav", samples[number + 1 :], rate // (1 + (name == "narrow"))
        )
        if text is not None:
            (root / f"{name}.txt").write_text(text, "cp1252" if name == "western" else "utf-8")
    (root / "cut.wav").write_bytes((root / "cut.wav").read_bytes()[:-2000])
    (root / "empty.wav").write_bytes(b"")
    (root / "orphan.txt").write_text(said)
    shutil.copy(original, root / "zcopy.wav")
    (root / "zcopy.txt").write_text(said)
    return root


def test_a_sound_corpus_has_no_problems(synthetic):
    result = dhmm.check(synthetic.train, lexicon=synthetic.lexicon, workers=1)
    seconds = sum(soundfile.info(path).duration for path in Path(synthetic.train).rglob("*.wav"))
    assert (result.usable, result.speakers, result.sample_rates) == (48, 6, {16000: 48})
    assert result.hours == pytest.approx(seconds / 3600, abs=1e-6)
    assert result.problems == ()


def test_every_fault_is_found_in_one_pass(faulty, synthetic):
    result = dhmm.check(faulty, lexicon=synthetic.lexicon, workers=1)
    problems = found(result)
    assert "western.txt, line 1" in problems.pop("files whose encoding or layout was guessed")[0]
    unread = [each.cases[0].name for each in result.problems if each.summary == "cannot be read"]
    assert unread == ["orphan", "empty"]
    del problems["cannot be read"]
    assert problems == {
        "shorter than one frame": ["brief"],
        "no transcript": ["untranscribed"],
        "an empty transcript": ["wordless"],
        "too short for the transcript": ["crowded"],
        "audio that is cut off": ["cut"],
        "silent audio": ["silent"],
        "clipped audio": ["clipped"],
        "sample rates below the usual 16000 Hz": ["narrow"],
        "audio that occurs twice": ["zcopy"],
        "an unlikely amount of text": ["sparse"],
        "words that are not in the lexicon": ["zorp", "café"],
        "numbers that are not in the lexicon": ["4.2.1"],
    }
    assert all(each.remedy for each in result.problems)
    assert (result.utterances, result.usable) == (62, 56)


def test_exit_status(faulty, data, capsys):
    status, text = run(capsys, faulty)
    assert status == 0
    assert "56 of 62 utterances" in text
    assert run(capsys, faulty, "--strict")[0] == 2
    status, text = run(capsys, faulty, "--lexicon", faulty / "absent.dict", "--json")
    assert (status, json.loads(text)["problems"][0]["effect"]) == (2, "error")
    status, text = run(capsys, data / "specimens" / "kaldi-dir")
    assert (status, text.count("this pipe is not")) == (2, 3)


def test_a_store_is_checked_like_its_corpus(synthetic, tmp_path):
    dhmm.features(synthetic.test, tmp_path / "store", workers=1)
    (tmp_path / "few.dict").write_text("one w ah n\n")
    stored, direct = (
        dhmm.check(corpus, lexicon=tmp_path / "few.dict", workers=1)
        for corpus in (tmp_path / "store", synthetic.test)
    )
    assert stored.usable == direct.usable == 16
    assert found(stored) == found(direct) != {}
