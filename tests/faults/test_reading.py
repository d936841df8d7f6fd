"""A fault of the network or of a worker must never pass for a fault of an utterance."""

import io
import os
from pathlib import Path

import numpy as np
import pytest
import soundfile

from dhmm import locations, retries
from dhmm.corpus import audio, sound_files
from dhmm.corpus.utterance import Utterance
from dhmm.engine import Engine
from dhmm.errors import DhmmError, InputError
from dhmm.extraction import making, store_for


@pytest.mark.parametrize("kind", ["WAV", "FLAC"])
@pytest.mark.parametrize("breaks", [1, 100])
def test_a_connection_that_breaks_inside_a_file_is_not_its_end(monkeypatch, kind, breaks):
    left = iter(range(breaks))

    class Breaking(io.BytesIO):
        def read(self, size):
            if self.tell() + size > 20_000 and size > 1024 and next(left, None) is not None:
                raise ConnectionResetError
            return super().read(size)

    content = io.BytesIO()
    soundfile.write(content, np.random.default_rng(0).uniform(-1, 1, 50_000), 8000, format=kind)
    utterance = Utterance("a", f"memory://breaking/{kind}", "a")
    locations.write_bytes(utterance.audio, content.getvalue())
    monkeypatch.setattr(retries, "_PAUSES", (0, 0))
    monkeypatch.setattr(sound_files, "_binary", lambda _: Breaking(content.getvalue()))
    if breaks == 1:
        assert len(audio.load_audio(utterance, 8000)) == 50_000
    else:
        with pytest.raises(DhmmError, match=r"failed 3 times \(ConnectionResetError") as caught:
            audio.load_audio(utterance, 8000)
        assert not isinstance(caught.value, InputError)


@pytest.mark.parametrize("restored", ["later", "with its old time, before the partition's end"])
def test_a_file_that_is_cut_short_after_the_survey_is_never_stored(tmp_path, monkeypatch, restored):
    file = tmp_path / "corpus" / "a.wav"
    file.parent.mkdir()
    soundfile.write(file, np.sin(np.arange(16000)) / 2, 8000)
    whole, status = file.read_bytes(), file.stat()

    def restore():
        file.write_bytes(whole)
        os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))

    def load_while_cut(*arguments):
        file.write_bytes(whole[: -400 if restored == "later" else 8000])
        samples = audio.load_audio(*arguments)
        if restored != "later":
            restore()
        return samples

    with monkeypatch.context() as patch, pytest.raises(DhmmError, match="has changed since"):
        patch.setattr(making, "load_audio", load_while_cut)
        store_for(file.parent, None, Engine(), tmp_path / "store")
    restore()
    assert store_for(file.parent, None, Engine(), tmp_path / "store").n_frames >= 198


def test_a_file_that_is_unreadable_for_a_while_is_not_stored_as_skipped(tmp_path, monkeypatch):
    for name in "ab":
        soundfile.write(tmp_path / f"{name}.wav", np.sin(np.arange(4000)) / 2, 8000)

    def forbid(location):
        raise PermissionError

    class Forbidden(Engine):
        def map(self, function, items, shared=None, *, name):
            with monkeypatch.context() as patch:
                if name == "features":
                    patch.setattr(sound_files, "_binary", forbid)
                return iter(list(super().map(function, items, shared, name=name)))

    with pytest.raises(DhmmError, match=r"cannot see it \(permission denied"):
        store_for(tmp_path, None, Forbidden(), tmp_path / "store")
    assert store_for(tmp_path, None, Engine(), tmp_path / "store").n_utterances == 2


@pytest.mark.parametrize("step", ["survey", "features"])
def test_a_worker_that_cannot_see_a_file_loses_no_utterance(tmp_path, step):
    (tmp_path / "corpus").mkdir()
    for name in "ab":
        soundfile.write(tmp_path / f"corpus/{name}.wav", np.sin(np.arange(4000)) / 2, 8000)

    class Blind(Engine):
        def map(self, function, items, shared=None, *, name):
            file = Path(tmp_path, "corpus/b.wav")
            hidden = file.rename(tmp_path / "hidden") if name == step else file
            try:
                return iter(list(super().map(function, items, shared, name=name)))
            finally:
                hidden.rename(file)

    def build(engine):
        return store_for(tmp_path / "corpus", None, engine, tmp_path / "store")

    if step == "features":
        with pytest.raises(DhmmError, match=r"b\.wav: .* cannot see it"):
            build(Blind())
    store = build(Blind() if step == "survey" else Engine())
    assert (store.n_utterances, store.skipped) == (2, ())
