import errno
import os
import shutil
import signal
import sys
from pathlib import Path

import pytest

import dhmm
from benchmarks.processes import DHMM, Processes, contents, survivors, wait_until
from dhmm.cli import main
from dhmm.engine import Engine
from dhmm.jobs.resuming import map_resumably
from dhmm.store.partition import Partition
from dhmm.training.checkpoint import read_checkpoint

RECIPE = Path(__file__).with_name("short.toml")
CHECKPOINT = ".dhmm/work/checkpoint.npz"


def test_a_job_killed_at_any_write_ends_with_the_same_bits(synthetic, tmp_path):
    program = Path(__file__).with_name("killing.py")
    with Processes(tmp_path) as processes:
        log = processes.run(sys.executable, program, synthetic.test, synthetic.lexicon, RECIPE, 4)
    assert "aligned: 4 of" in log


@pytest.mark.parametrize("blow", [signal.SIGTERM, signal.SIGKILL])
def test_a_signal_to_the_job_leaves_no_worker(synthetic, tmp_path, blow):
    (tmp_path / "long.toml").write_text(RECIPE.read_text().replace("= 4", "= 100000"))
    with Processes(tmp_path) as processes:
        command = ("train", synthetic.test, "model", "--recipe", "long.toml", "--workers", 2)
        job = processes.start(*DHMM, *command)
        processes.wait_for(job, (tmp_path / "model" / CHECKPOINT).exists)
        assert len(survivors(job)) == 4
        with pytest.raises(
            dhmm.InputError, match=f"another job is writing here .process {job.pid}"
        ):
            dhmm.train(synthetic.test, tmp_path / "model", workers=1, overwrite=True)
        job.send_signal(blow)
        wait_until(lambda: not survivors(job), 20)
        if blow == signal.SIGTERM:
            assert job.wait() == 143
            assert "Run the same command again" in processes.log(job)
            assert "Traceback" not in processes.log(job)
    assert read_checkpoint(str(tmp_path / "model" / CHECKPOINT))


@pytest.fixture
def full_disk(synthetic, tmp_path, monkeypatch, capsys):
    """The arguments of a job whose disk filled up during its third checkpoint."""
    corpus, model = shutil.copytree(synthetic.test, tmp_path / "corpus"), tmp_path / "model"

    def fsync(descriptor):
        if (saved := read_checkpoint(str(model / CHECKPOINT))) and saved.stage == 1:
            os.ftruncate(descriptor, 100)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(SystemExit, match=r"^1$"):
        patch.setattr(os, "fsync", fsync)
        main(["train", str(corpus), str(model), "--recipe", str(RECIPE), "--workers", "1"])
    assert f"{CHECKPOINT}: No space left on device\n       Make room" in capsys.readouterr().err
    return {"corpus": corpus, "model": model, "recipe": RECIPE, "workers": 1}


def test_a_full_disk_leaves_the_last_checkpoint_good(full_disk, tmp_path, caplog):
    caplog.set_level("INFO", "dhmm")
    dhmm.train(**full_disk)
    assert "Going on from stage 2, step 2" in caplog.text
    dhmm.train(**full_disk | {"model": tmp_path / "calm"})
    assert contents(tmp_path / "model") == contents(tmp_path / "calm")
    assert dhmm.info(tmp_path / "model").utterances == 16


def test_changed_data_is_never_mixed_into_a_checkpoint(full_disk, tmp_path):
    next(full_disk["corpus"].rglob("*.txt")).write_text("one")
    with pytest.raises(dhmm.InputError, match="changed after this checkpoint"):
        dhmm.train(**full_disk)
    dhmm.train(**full_disk, overwrite=True)
    dhmm.train(**full_disk | {"model": tmp_path / "calm"})
    assert contents(tmp_path / "model") == contents(tmp_path / "calm")


def test_a_damaged_checkpoint_is_named(full_disk):
    file = full_disk["model"] / CHECKPOINT
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    with pytest.raises(dhmm.InputError, match=r"checkpoint\.npz: the checkpoint is damaged"):
        dhmm.train(**full_disk)


def test_only_results_that_are_absent_or_damaged_are_found_again(tmp_path):
    partitions, done = [Partition(key, None, 1, 1) for key in ("a", "b", "c", "d")], []

    def results():
        def find(partition, _):
            done.append(partition.key)
            return "caf\udce9" if partition.key == "d" else partition.key * 3

        return list(map_resumably(Engine(), find, partitions, None, str, str(tmp_path), name="x"))

    first = results()
    (tmp_path / "a").unlink()
    (tmp_path / "b").write_bytes((tmp_path / "b").read_bytes().replace(b"bbb", b"bxb"))
    assert results() == first == ["aaa", "bbb", "ccc", "caf\udce9"]
    assert done[4:] == ["a", "b", "d"]
