"""Workers write a job's many files, and a claim's lists of them lie beside its record."""

import pytest

from benchmarks.processes import contents
from dhmm import locations
from dhmm.engine import Engine
from dhmm.errors import InputError
from dhmm.formats import job_records
from dhmm.jobs.claim import claim
from dhmm.jobs.outputs import write_files
from dhmm.spooling.shards import counted_shards


def numbered(numbers, ending, put):
    for number in numbers:
        put(f"deep/{number}{ending}", b"%d" % number)
    return len(numbers)


@pytest.mark.parametrize("fault", [None, "unseen", "read-only"])
def test_the_job_writes_only_what_a_worker_cannot(tmp_path, monkeypatch, fault):
    out, by_workers, write = tmp_path / "out", [], locations.write_bytes

    def write_on_a_worker(file, content):
        if fault == "read-only":
            raise PermissionError
        by_workers.append(file)
        write(file, content)

    class Workers(Engine):
        def map(self, function, items, shared=None, *, name):
            for item in items:
                moved = out.rename(tmp_path / "away") if fault == "unseen" else out
                with monkeypatch.context() as patch:
                    patch.setattr(locations, "write_bytes", write_on_a_worker)
                    result = function(item, shared)
                moved.rename(out)
                yield result

    with claim(out, "align", {}) as claimed:
        shards = counted_shards(range(5), 5, 2)
        assert list(write_files(Workers(), numbered, shards, ".x", claimed)) == [2, 2, 1]
        claimed.finish()
    assert contents(out) == {f"deep/{number}.x": b"%d" % number for number in range(5)}
    assert len(by_workers) == (0 if fault else 5)


def test_a_worker_does_not_write_once_its_job_has_stopped(tmp_path):
    left = []

    class Late(Engine):
        def map(self, function, items, shared=None, *, name):
            left.extend(lambda item=item: function(item, shared) for item in items)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), claim(tmp_path / "out", "align", {}) as claimed:
        list(write_files(Late(), numbered, counted_shards(range(4), 4, 2), "", claimed))
    assert [task()[0] for task in left] == [2, 2]
    assert not (tmp_path / "out" / "deep").exists()


def test_long_lists_of_files_serve_as_short_ones_do(tmp_path, monkeypatch):
    def run(corpus, names):
        with claim(tmp_path, "align", {"corpus": corpus}, overwrite=True) as job:
            for name in names:
                locations.write_bytes(tmp_path / name, corpus.encode())
            job.finish()

    monkeypatch.setattr(job_records, "_MOST_IN_A_RECORD", 1)
    for name in ("mine", "also mine"):
        (tmp_path / name).write_text("x")
    run("first", ["a", "b", "stale", "edited"])
    (tmp_path / "edited").write_text("by hand")
    with claim(tmp_path, "align", {"corpus": "first"}) as again:
        assert again.edited() == ["edited"]
    run("second", ["a", "b"])
    assert sorted(contents(tmp_path)) == ["a", "also mine", "b", "edited", "mine"]
    record = job_records.read_record(str(tmp_path))
    lists = {path.name for path in (tmp_path / ".dhmm").glob("files-*")}
    assert lists == {record.foreign, record.outputs}
    (tmp_path / ".dhmm" / record.outputs).write_text("{")
    with pytest.raises(InputError, match="missing or damaged"):
        run("third", [])
