"""A corpus that is listed in shards, by workers, is the one that is listed at a stroke."""

import json
import os
import pickle
import warnings

import pytest

from dhmm.corpus.reading import list_corpus
from dhmm.engine import Engine
from dhmm.formats import text, text_bytes
from dhmm.spooling import shards

NAMES = ["a.wav", "a.flac", "a.wav.flac", "b c.wav", "b_c.wav", "x/a.wav", "D.wav", "e.wav"]


class Travelling(Engine):
    """Work goes through pickles, and is done while the folder ``hidden`` is out of sight."""

    def __init__(self, hidden=None):
        self.hidden, self.n_tasks = hidden, 0

    def map(self, function, items, shared=None, *, name):
        for item in items:
            self.n_tasks += 1
            work = pickle.loads(pickle.dumps((item, shared)))
            away = self.hidden and self.hidden.rename(self.hidden.with_name("away"))
            try:
                result = function(*work)
            finally:
                if away:
                    away.rename(self.hidden)
            yield pickle.loads(pickle.dumps(result))


def touch(folder, names, content=b""):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def rows():
    paths = [*NAMES, "", "Total", "d.wav", "lost.wav", "e.wav", "e.wav", "e"]
    for number, path in enumerate(paths):
        id = "twice" if number in (1, 6) else ""
        start = "1" if number == 12 else ""
        yield {
            "audio": path,
            "text": f'say "{number}",\nnow',
            "id": id,
            "start": start,
            "duration": "2",
        }


def table(folder):
    touch(folder / "clips", NAMES)
    cells = [next(rows()).keys(), *(row.values() for row in rows())]
    lines = (",".join('"' + cell.replace('"', '""') + '"' for cell in row) for row in cells)
    (folder / "list.csv").write_text("\r\n".join(lines))
    return folder / "list.csv"


def records(folder):
    touch(folder / "clips", NAMES)
    (folder / "list.json").write_text(json.dumps(list(rows()), indent=1))
    return folder / "list.json"


def kaldi(folder):
    touch(folder / "audio", NAMES)
    files = {
        "wav.scp": [f"r{n} audio/{name}" for n, name in enumerate([*NAMES, "d.wav", "lost.wav"])],
        "segments": [f"u{n} r{n * 7 % 12} {n} {n + 1}" for n in range(20)],
        "text": [f"u{n} word {n}" for n in (*range(22, 2, -1), 5)],
        "utt2spk": [f"u{n} s{n % 3}" for n in range(12)],
        "spk2utt": ["t u1 u15 u16"],
        "spk2gender": ["s1 f", "t m"],
    }
    for name, lines in files.items():
        (folder / name).write_text("\n".join(lines))
    return folder


def folders(folder):
    for speaker in ("ann", "Bob"):
        touch(folder / speaker, NAMES)
        touch(folder / speaker, ["a.txt", "a.wav.txt", "b_c.txt", "d.txt", "z.txt"], b"yes no")
        touch(folder / speaker, ["e.txt"], "café".encode("cp1252"))
    touch(folder, ["README.txt"])
    return folder


def folders_of_labels(folder):
    touch(folder, [f"{word}/{name}" for word in ("yes", "no") for name in NAMES[:5]])
    return folder


def listed(corpus, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = list_corpus(corpus, channel=1, **options)
    return found.layout, list(found.utterances), found.skipped, [str(w.message) for w in caught]


@pytest.mark.parametrize("is_blind", [False, True], ids=["seeing", "blind"])
@pytest.mark.parametrize("write", [table, records, kaldi, folders, folders_of_labels])
def test_shards_change_nothing(tmp_path, monkeypatch, write, is_blind):
    (folder := tmp_path / "corpus").mkdir()
    corpus = write(folder)
    whole = listed(corpus)
    assert len(whole[1]) >= 10
    monkeypatch.setattr(shards, "LARGEST_SHARD", 3)
    for name, size in (("_BLOCK", 32), ("_HELD", 64)):
        monkeypatch.setattr(text_bytes, name, size)
    monkeypatch.setattr(text, "_BLOCK", 100)
    workers = Travelling(folder if is_blind else None)
    assert listed(corpus, workers=workers) == whole
    assert workers.n_tasks >= 4


def test_the_names_of_a_manifest_s_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(shards, "LARGEST_SHARD", 2)
    found = list_corpus(table(tmp_path), workers=Travelling())
    recordings = [each.recording.removeprefix("clips/") for each in found.utterances]
    assert recordings[:6] == ["a.wav", "a.flac", "a.wav~", "b_c.wav", "b_c.wav~", "x/a"]
    skipped = [each.utterance for each in found.skipped]
    assert (skipped[:2], skipped[-1]) == (["twice", "clips/e-0001"], "clips/e-0003")


def test_labels_in_folders_of_their_own_are_found_in_a_large_corpus(tmp_path, monkeypatch):
    monkeypatch.setattr(shards, "LARGEST_SHARD", 2)
    touch(tmp_path, [f"wav/ann/{n}_mic1.wav" for n in range(5)])
    touch(tmp_path, [f"txt/ann/{n}.txt" for n in range(5)], b"yes")
    found = list_corpus(tmp_path, workers=Travelling())
    assert [each.words for each in found.utterances] == [("yes",)] * 5


def test_a_name_that_is_not_unicode_survives_the_disk(tmp_path):
    touch(tmp_path, [name := os.fsdecode(b"caf\xe9.wav")])
    assert list_corpus(tmp_path).utterances[0].audio == str(tmp_path / name)
