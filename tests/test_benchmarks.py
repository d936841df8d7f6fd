import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks import harness
from benchmarks.large_tasks import large_task
from dhmm.corpus.reading import read_corpus


@pytest.fixture(autouse=True)
def _corpora(data, monkeypatch):
    monkeypatch.setattr(harness, "DATA", data)


def sides(split):
    return read_corpus(split.train).utterances, read_corpus(split.test).utterances


def speakers(utterances):
    return {each.speaker for each in utterances}


def test_fsdd_official_split(tmp_path):
    train, test = sides(harness.fsdd_official(tmp_path))
    assert (len(train), len(test)) == (2700, 300)
    assert {each.id[-2:] for each in test} == {"_0", "_1", "_2", "_3", "_4"}


@pytest.mark.parametrize(
    ("splits", "count", "held_out"),
    [
        (harness.fsdd_unseen_speakers, 6, 1),
        (harness.timit_folds, 4, 3),
        (lambda folder: [harness.librispeech_held_out(folder)], 1, 4),
    ],
)
def test_no_tested_speaker_is_trained_on(tmp_path, splits, count, held_out):
    tested = set()
    for train, test in map(sides, splits(tmp_path)):
        assert speakers(train).isdisjoint(speakers(test))
        assert not any(each.id.endswith(("/sa1", "/sa2")) for each in test)
        tested |= speakers(test)
    assert len(tested) == count * held_out


def test_an_unknown_topic_is_a_usage_error():
    command = [sys.executable, "-m", "benchmarks", "nothing"]
    result = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert result.returncode == 2
    assert "no topic 'nothing'" in result.stderr


def test_a_large_task_has_its_protocols_trigram(tmp_path):
    task = large_task("speechocean", tmp_path)
    assert speakers(sides(task)[0]).isdisjoint(speakers(sides(task)[1]))
    assert "ngram 1=2606\nngram 2=7900\nngram 3=11252\n" in task.lm.read_text()
