"""The path logic under ``ntpath``. Nothing here shows that Windows itself behaves so."""

import ntpath
import os
import types

import numpy as np
import pytest
import soundfile

from dhmm import locations
from dhmm.corpus import sound_files, source
from dhmm.corpus.audio import load_audio
from dhmm.corpus.reading import read_corpus
from dhmm.corpus.source import PathFinder, parent


@pytest.fixture(autouse=True)
def windows(monkeypatch):
    """A path without a drive, such as ``/tmp/a``, is one on Windows too, and opens here."""

    def walk(top, **options):
        for path, folders, names in os.walk(top, **options):
            yield top + path[len(top) :].replace("/", "\\"), folders, names

    stand_in = types.SimpleNamespace(**vars(os) | {"path": ntpath, "sep": "\\", "walk": walk})
    for module in (locations, source):
        monkeypatch.setattr(module, "os", stand_in)
    monkeypatch.setattr(sound_files, "sys", types.SimpleNamespace(platform="win32"))


@pytest.mark.parametrize(
    ("given", "resolved", "above"),
    [
        (r"C:\speech\ann\..\a.wav", "C:/speech/a.wav", "C:/speech"),
        ("C:\\speech\\", "C:/speech", "C:/"),
        ("C:\\", "C:/", "C:/"),
        ("file:///C:/speech/a.wav", "C:/speech/a.wav", "C:/speech"),
        (r"\\lab\data\a.wav", "//lab/data/a.wav", "//lab/data/"),
        (r"s3://bucket/a\b/", r"s3://bucket/a\b", "s3://bucket"),
    ],
)
def test_locations_have_slashes(given, resolved, above):
    assert locations.resolve(given) == locations.resolve(resolved) == resolved
    assert parent(resolved) == above


@pytest.mark.parametrize(
    ("listed", "location"),
    [
        (r"ann\a.wav", "C:/speech/ann/a.wav"),
        (r"..\a.wav", "C:/a.wav"),
        (r"D:\other\a.wav", "D:/other/a.wav"),
        ("D:/other/a.wav", "D:/other/a.wav"),
        (r"\\lab\data\a.wav", "//lab/data/a.wav"),
    ],
)
def test_a_path_in_a_list(listed, location):
    assert PathFinder(["C:/speech"]).find(listed) == location


def test_nested_folders_and_lists_give_the_same_names(tmp_path):
    for name in ("north/ann/a", "north/bob/a"):
        (tmp_path / "c" / name).parent.mkdir(parents=True)
        soundfile.write(tmp_path / "c" / f"{name}.wav", np.sin(np.arange(800)), 8000)
        (tmp_path / "c" / f"{name}.txt").write_text("one")
    (tmp_path / "c/list.csv").write_text("audio,text\nnorth\\ann\\a.wav,one\nnorth/bob/a.wav,one")
    listed = read_corpus(str(tmp_path / "c/list.csv").replace("/", "\\"))
    (tmp_path / "c/list.csv").unlink()
    folder = read_corpus(str(tmp_path / "c").replace("/", "\\"))
    assert [each.speaker for each in folder.utterances] == ["north/ann", "north/bob"]
    for corpus in (listed, folder):
        assert [each.output_stem for each in corpus.utterances] == ["north/ann/a", "north/bob/a"]
        assert [len(load_audio(each, 8000)) for each in corpus.utterances] == [800, 800]
