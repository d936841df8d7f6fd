import errno
import fcntl
import os
import time
import uuid
from pathlib import Path

import pytest
from fsspec.implementations.memory import MemoryFileSystem

from benchmarks.processes import contents
from dhmm import locations
from dhmm.errors import DhmmError, InputError
from dhmm.jobs import locks, stamps
from dhmm.jobs.claim import claim


@pytest.fixture(params=["local", "remote"])
def out(request, tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "_SECONDS_A_BEAT", 0.05)
    monkeypatch.setattr(locks, "_SECONDS_TO_SETTLE", 0)
    return str(tmp_path / "out") if request.param == "local" else f"memory://{uuid.uuid4()}/out"


def write(folder, name, content=b"x"):
    locations.write_bytes(locations.join(folder, name), content)


def test_the_same_job_resumes_and_then_is_finished(out):
    with claim(out, "train", {"beam": 1, "corpus": Path("a")}) as first:
        write(first.work, "checkpoint")
    with claim(out, "train", {"beam": 1, "corpus": Path("a")}, overwrite=True) as second:
        assert not second.finished
        assert locations.names_in(second.work) == ["checkpoint"]
        write(out, "model")
        second.finish({"passes": 3})
    with claim(out, "train", {"beam": 1, "corpus": Path("a")}) as third:
        assert (third.finished, third.result) == (True, {"passes": 3})
        assert locations.names_in(third.work) == []
        third.finish()
    assert "model" in locations.names_in(out)


def test_another_job_is_refused_and_told_what_differs(out):
    with claim(out, "train", {"beam": 1}) as first:
        write(first.work, "checkpoint")
        write(first.store, "chunk")
    with (
        pytest.raises(InputError, match="beam was 1, and is now 2"),
        claim(out, "train", {"beam": 2}),
    ):
        pass
    with pytest.raises(InputError, match="output of `dhmm train`"), claim(out, "decode", {}):
        pass
    with claim(out, "train", {"beam": 2}, overwrite=True) as second:
        assert locations.names_in(second.work) == ["store"]


def test_a_job_that_achieved_nothing_is_no_obstacle(out):
    with pytest.raises(InputError, match="typo"), claim(out, "train", {"lexicon": "typo"}):
        raise InputError("typo")
    assert not locations.exists(out)
    with claim(out, "train", {"lexicon": "other typo"}) as second:
        write(second.store, "chunk")
    with claim(out, "train", {"lexicon": "right"}) as third:
        assert locations.names_in(third.store) == ["chunk"]


def test_overwriting_removes_stale_outputs_and_nothing_of_the_user_s(tmp_path):
    write(tmp_path, "thesis.tex")
    with pytest.raises(InputError, match="not empty"), claim(tmp_path, "align", {}):
        pass
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]
    with claim(tmp_path, "align", {"corpus": 1}, overwrite=True) as first:
        for name in ("old/stale", "kept", "corrected"):
            write(tmp_path, name)
        first.finish()
    write(tmp_path, "corrected", b"by hand")
    write(tmp_path, "notes")
    with claim(tmp_path, "align", {"corpus": 2}, overwrite=True) as second:
        write(tmp_path, "kept", b"new")
        assert (tmp_path / "old/stale").exists()
        second.finish()
    assert sorted(contents(tmp_path)) == ["corrected", "kept", "notes", "thesis.tex"]
    assert not (tmp_path / "old").exists()


def test_two_jobs_never_hold_one_folder(out):
    with claim(out, "train", {}) as first:
        with pytest.raises(InputError, match="another job is writing"), claim(out, "train", {}):
            pass
        first.finish()
    with claim(out, "train", {}) as later:
        assert later.finished


def test_a_lease_passes_from_a_silent_job_which_then_may_not_finish(monkeypatch):
    monkeypatch.setattr(locks, "_SECONDS_A_BEAT", 0.01)
    monkeypatch.setattr(locks._Lease, "_beat", lambda self: None)
    out = f"memory://{uuid.uuid4()}"
    with claim(out, "train", {}) as silent, claim(out, "train", {}) as heir:
        with pytest.raises(DhmmError, match="taken over"):
            silent.finish()
        heir.finish()


def test_a_file_is_not_a_folder(tmp_path):
    write(tmp_path, "file")
    for location in (tmp_path / "file", tmp_path / "file" / "inside"):
        with pytest.raises(InputError), claim(location, "train", {}, overwrite=True):
            pass
    assert contents(tmp_path) == {"file": b"x"}


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, 524])
def test_a_disk_without_locks_gets_a_lease(tmp_path, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(locks, "_SECONDS_A_BEAT", 0.05)
    monkeypatch.setattr(locks, "_SECONDS_TO_SETTLE", 0)
    with claim(tmp_path, "train", {}) as first:
        with pytest.raises(InputError, match="another job"), claim(tmp_path, "train", {}):
            pass
        first.finish()
    assert locations.names_in(tmp_path / ".dhmm") == ["zarr.json"]


@pytest.mark.parametrize("tick", [0.2, 1e12], ids=["coarse times", "times that stand still"])
def test_what_is_written_again_at_once_is_not_swept(tmp_path, monkeypatch, tick):
    def replace_coarsely(source, target, replace=os.replace):
        os.utime(source, (time.time() // tick * tick + 1,) * 2)
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace_coarsely)
    monkeypatch.setattr(stamps, "_LONGEST_TICK", 0.3)
    for number in range(3):
        with claim(tmp_path, "decode", {}, overwrite=True) as job:
            write(tmp_path, "text")
            write(tmp_path, f"only {number}")
            job.finish()
        assert (tmp_path / "text").exists()
    assert (tmp_path / "only 1").exists() == (tick > 1)


def test_an_edit_is_noticed_whatever_the_time_is_called(monkeypatch):
    def ls(self, path, detail=True, ls=MemoryFileSystem.ls, **options):
        entries = ls(self, path, detail=detail, **options)
        for entry in entries if detail else ():
            entry["last_modified"] = entry.pop("created", None)
        return entries

    monkeypatch.setattr(MemoryFileSystem, "ls", ls)
    monkeypatch.setattr(locks, "_SECONDS_TO_SETTLE", 0)
    out = f"memory://{uuid.uuid4()}"
    with claim(out, "align", {}) as first:
        write(out, "a.TextGrid")
        write(out, "b.TextGrid")
        first.finish()
    write(out, "b.TextGrid", b"y")
    with claim(out, "align", {}) as second:
        assert second.edited() == ["b.TextGrid"]


def test_a_file_that_the_user_adds_never_becomes_an_output(out):
    for number, overwrite in enumerate([False, False, True, True]):
        with claim(out, "decode", {}, overwrite=overwrite) as job:
            write(out, "ann/text")
            job.finish()
        if not number:
            write(out, "notes")
            write(out, "ann/notes")
    assert locations.names_in(out) == [".dhmm", "ann", "notes"]
    assert locations.names_in(f"{out}/ann") == ["notes", "text"]
