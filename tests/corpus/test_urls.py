"""Corpora and their files named by percent-encoded and chained URLs."""

import shutil

import fsspec
import numpy as np
import pytest
import soundfile

import dhmm
from dhmm.corpus.audio import load_audio
from dhmm.corpus.reading import read_corpus

SAMPLES = np.random.default_rng(0).integers(-999, 999, 8000) / 32768


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "top" / "my corpus"
    folder.mkdir(parents=True)
    soundfile.write(folder / "é 1.wav", SAMPLES, 16000)
    (folder / "é 1.txt").write_text("yes")
    (folder / "list.txt").write_text("audio,text\n../my corpus/é 1,yes\n", encoding="utf-8")
    for kind in "zip", "gztar":
        shutil.make_archive(tmp_path / "speech", kind, folder.parent)
    memory = fsspec.filesystem("memory")
    memory.pipe_file("/urls/speech.zip", (tmp_path / "speech.zip").read_bytes())
    for file in folder.iterdir():
        memory.pipe_file(f"/urls/my corpus/{file.name}", file.read_bytes())
    yield folder
    memory.rm("/urls", recursive=True)


def assert_is_the_corpus(location):
    [utterance] = read_corpus(location).utterances
    assert utterance.words == ("yes",)
    np.testing.assert_array_equal(load_audio(utterance, 16000), SAMPLES)


FOLDERS = [
    "{encoded}",
    "file://{top}/top/my corpus",
    "simplecache::memory://urls/my corpus",
    "simplecache::file://{top}/top/my corpus",
    "zip://my corpus::{top}/speech.zip",
    "zip://my corpus::memory://urls/speech.zip",
    "zip://my corpus::simplecache::memory://urls/speech.zip",
]


@pytest.mark.parametrize("url", [*FOLDERS, "zip::{top}/speech.zip"])
def test_a_corpus(folder, tmp_path, url):
    assert_is_the_corpus(url.format(encoded=folder.as_uri(), top=tmp_path))


@pytest.mark.parametrize(
    "url",
    [
        "{encoded}/%C3%A9%201.wav",
        "memory://urls/my%20corpus/%C3%A9%201.wav",
        "simplecache::memory://urls/my corpus/é 1.wav",
        "zip://my corpus/é 1.wav::{top}/speech.zip",
        "tar://./my corpus/é 1.wav::file://{top}/speech.tar.gz",
    ],
)
def test_audio_in_a_manifest(folder, tmp_path, url):
    url = url.format(encoded=folder.as_uri(), top=tmp_path)
    (tmp_path / "m.csv").write_text(f"audio,text\n{url},yes\n", encoding="utf-8")
    assert_is_the_corpus(tmp_path / "m.csv")


def test_a_manifest_in_an_archive_becomes_a_store(folder, tmp_path):
    url = f"zip://my corpus/list.txt::{tmp_path}/speech.zip"
    assert_is_the_corpus(url)
    assert dhmm.features(url, tmp_path / "store", workers=1).utterances == 1


def test_a_percent_sign_in_a_real_name_stays(folder):
    assert_is_the_corpus(f"file://{folder.rename(folder.with_name('a%20b'))}")


def test_a_bad_archive_is_named(folder, tmp_path):
    with pytest.raises(dhmm.InputError, match=r"none\.zip: no such archive"):
        read_corpus(f"zip://::{tmp_path}/none.zip")
    (tmp_path / "speech.zip").write_bytes((tmp_path / "speech.zip").read_bytes()[:999])
    with pytest.raises(dhmm.InputError, match=r"speech\.zip: this is not a whole zip archive"):
        read_corpus(f"zip://::{tmp_path}/speech.zip")
