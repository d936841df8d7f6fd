"""The CTMs of a call in which two people talk at once, as sclite scores them."""

import re
import subprocess

import numpy as np
import pytest
import soundfile

import dhmm
from dhmm.corpus.reading import read_corpus
from dhmm.formats.ctm import recording_ctm
from dhmm.formats.htk_labels import read_mlf
from dhmm.formats.intervals import Interval


@pytest.fixture
def call(synthetic, tmp_path):
    """A manifest and its STM. Each side says two utterances, and the sides start together."""
    utterances = read_corpus(synthetic.train).utterances
    rows, stm, sides = ["audio,channel,speaker,start,end,text"], [], []
    for channel, turns in enumerate([utterances[:2], utterances[-2:]]):
        samples = np.zeros(0)
        for each in turns:
            sound, rate = soundfile.read(each.audio)
            start, samples = len(samples) / rate, np.append(samples, sound)
            fields = [
                each.speaker,
                f"{start:.3f}",
                f"{len(samples) / rate:.3f}",
                " ".join(each.words),
            ]
            rows.append(",".join(["call.wav", str(channel), *fields]))
            stm.append(" ".join(["call", str(channel + 1), *fields]))
        sides.append(samples)
    length = max(map(len, sides))
    padded = [np.pad(each, (0, length - len(each))) for each in sides]
    soundfile.write(tmp_path / "call.wav", np.transpose(padded), rate)
    (tmp_path / "call.stm").write_text("\n".join(stm) + "\n")
    (tmp_path / "call.csv").write_text("\n".join(rows) + "\n")
    return tmp_path / "call.csv"


@pytest.mark.parametrize("command", [dhmm.decode, dhmm.align])
def test_sclite_and_dhmm_count_alike_on_two_channels(program, model, call, tmp_path, command):
    command(model, call, tmp_path / "out", workers=1)
    ctm = tmp_path / "out/words.ctm"
    files = "-r", call.with_suffix(".stm"), "stm", "-h", ctm, "ctm"
    sclite = [program("sctk"), "sclite", *files, "-o", "rsum", "stdout"]
    report = subprocess.run(sclite, check=True, capture_output=True, text=True).stdout
    _, total, _, _, _, _, errors, *_ = re.findall(r"\d+", re.search(r"\| Sum .*", report)[0])
    ours = dhmm.score(call, ctm)
    assert (ours.total, ours.error_rate) == (int(total), 0)
    assert int(errors) == 0
    dhmm.export(ctm, tmp_path / "htk")
    assert [each.name for each in read_mlf(tmp_path / "htk/words.mlf")] == ["call-1", "call-2"]


def test_channels_keep_the_names_that_the_corpus_gave_them(model, call, tmp_path):
    dhmm.align(model, call, tmp_path / "out", workers=1)
    lettered = (tmp_path / "out/words.ctm").read_text().replace("call 1", "call A")
    for name, text in {
        "both": lettered.replace("call 2", "call B"),
        "second": "".join(re.findall("call 2.*\n", lettered)).replace("call 2", "call B"),
    }.items():
        (tmp_path / "words.ctm").write_text(text)
        dhmm.decode(model, tmp_path / "words.ctm", tmp_path / name, workers=1)
        found = (tmp_path / name / "words.ctm").read_text()
        assert [row.split()[1::3] for row in found.splitlines()] == [
            row.split()[1::3] for row in text.splitlines()
        ]


def test_lines_go_by_channel_and_then_by_time():
    first, second = [Interval(0, 1, "a"), Interval(2, 3, "c")], [Interval(1, 2, "b")]
    lines = recording_ctm("r", [("2", second), ("1", first), ("1", second)]).splitlines()
    assert ["".join(line.split()[1::3]) for line in lines] == ["1a", "1b", "1c", "2b"]
