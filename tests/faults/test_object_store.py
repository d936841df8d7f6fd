"""S3, as moto serves it on loopback."""

import os
import threading
import uuid

import numpy as np
import pytest
import s3fs
import soundfile
from botocore.exceptions import ClientError
from moto.server import ThreadedMotoServer
from s3fs.errors import translate_boto_error

import dhmm
from dhmm import locations, retries
from dhmm.cli import main
from dhmm.errors import DhmmError, InputError
from dhmm.jobs import locks
from dhmm.jobs.claim import claim


@pytest.fixture(scope="module")
def server():
    moto = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    moto.start()
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{moto.get_host_and_port()[1]}")
        patch.setenv("AWS_ACCESS_KEY_ID", "dummy")
        patch.setenv("AWS_SECRET_ACCESS_KEY", "dummy")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        s3fs.S3FileSystem.clear_instance_cache()
        yield
    s3fs.S3FileSystem.clear_instance_cache()
    moto.stop()


@pytest.fixture
def bucket(server, monkeypatch):
    monkeypatch.setattr(retries, "_PAUSES", (0,))
    monkeypatch.setattr(locks, "_SECONDS_TO_SETTLE", 0)
    location = f"s3://b{uuid.uuid4().hex}"
    system, path = locations.filesystem(location)
    system.mkdir(path)
    return location


@pytest.fixture
def refuse(monkeypatch):
    """``refuse(method, ending, times)`` answers requests as S3 does an expired token."""
    rules = []

    async def call(self, method, *arguments, call=s3fs.S3FileSystem._call_s3, **options):
        for methods, ending, left in rules:
            name = options.get("Key", options.get("Prefix", ""))
            if method in methods and name.endswith(ending) and next(left, None) is not None:
                answer = {"Error": {"Code": "ExpiredToken", "Message": "The token has expired."}}
                raise translate_boto_error(ClientError(answer, method))
        return await call(self, method, *arguments, **options)

    def add(methods, ending, times):
        rules[:] = [(methods, ending, iter(range(times)))]

    monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", call)
    # A new client for each attempt is slow to make, and would have the same credentials.
    monkeypatch.setattr(s3fs.S3FileSystem, "clear_instance_cache", lambda *_: None)
    return add


@pytest.fixture
def corpus(bucket, tmp_path):
    soundfile.write(tmp_path / "a.wav", np.sin(np.arange(4000)) / 2, 8000)
    for name in "ab":
        locations.write_bytes(f"{bucket}/c/{name}.wav", (tmp_path / "a.wav").read_bytes())
        locations.write_bytes(f"{bucket}/c/{name}.txt", b"one")
    return f"{bucket}/c"


@pytest.mark.parametrize(
    ("methods", "ending"),
    [("get_object", "b.wav"), ("head_object", "b.wav"), ("get_object", "b.txt")],
)
def test_an_expired_token_loses_no_utterance(corpus, refuse, tmp_path, methods, ending):
    refuse(methods, ending, 100)
    with pytest.raises(DhmmError, match=f"{ending}: .*token has expired") as caught:
        dhmm.features(corpus, tmp_path / "store", workers=1)
    assert not isinstance(caught.value, InputError)
    refuse(methods, ending, 1)
    made = dhmm.features(corpus, tmp_path / "store", workers=1)
    assert (made.utterances, made.skipped) == (2, ())


def test_an_expired_token_on_the_lexicon_is_no_bad_input(corpus, bucket, refuse, tmp_path):
    locations.write_bytes(f"{bucket}/words.dict", b"one W AH N")
    refuse("get_object head_object", "words.dict", 100)
    with pytest.raises(SystemExit) as stopped:
        main(["train", corpus, str(tmp_path / "model"), "--lexicon", f"{bucket}/words.dict"])
    assert stopped.value.code == 1


@pytest.mark.parametrize("name", ["run[1]", "run?", "run*"])
def test_a_job_removes_nothing_of_a_folder_that_its_name_would_match(bucket, name):
    with claim(f"{bucket}/run1", "train", {}) as other:
        locations.write_bytes(f"{other.work}/checkpoint", b"x")
        with claim(f"{bucket}/{name}", "train", {}) as job:
            locations.write_bytes(f"{job.work}/deep/checkpoint", b"x")
            job.finish()
        assert locations.names_in(f"{bucket}/{name}/.dhmm") == ["zarr.json"]
        assert locations.names_in(other.work) == ["checkpoint"]
        other.check()


@pytest.mark.parametrize("before", [None, b"the lease of a job that has died"])
def test_a_slow_write_does_not_win_a_lease_that_is_taken(bucket, monkeypatch, before):
    file, sent, taken = f"{bucket}/lock", threading.Event(), threading.Event()
    monkeypatch.setattr(locks, "_BEATS_MISSED", 0)
    if before:
        locations.write_bytes(file, before)

    async def pipe_file(self, *arguments, pipe_file=s3fs.S3FileSystem._pipe_file, **options):
        if not sent.is_set():
            sent.set()
            await self.loop.run_in_executor(None, taken.wait, 10)
        return await pipe_file(self, *arguments, **options)

    monkeypatch.setattr(s3fs.S3FileSystem, "_pipe_file", pipe_file)
    s3fs.S3FileSystem.clear_instance_cache()  # An instance keeps the methods that it was made with.
    winners = []

    def quick():
        sent.wait(10)
        winners.append(locks.acquire(file, bucket))
        taken.set()

    threading.Thread(target=quick).start()
    with pytest.raises(InputError, match="another job is writing"):
        locks.acquire(file, bucket)
    winners[0].check()
    winners[0].release()
    s3fs.S3FileSystem.clear_instance_cache()


def test_a_quick_second_job_keeps_what_it_wrote(bucket):
    for _ in range(2):  # S3's times go in whole seconds.
        with claim(f"{bucket}/out", "decode", {}, overwrite=True) as job:
            locations.write_bytes(f"{bucket}/out/text", b"x")
            job.finish()
    assert "text" in locations.names_in(f"{bucket}/out")
