"""A fault of the network or of a worker must never pass for a fault of an utterance."""

import io
from pathlib import Path

import numpy as np
import pytest
import soundfile

from dhmm.corpus import audio
from dhmm.corpus.utterance import Utterance
from dhmm.engine import Engine
from dhmm.errors import DhmmError
from dhmm.extraction import store_for


@pytest.mark.parametrize("kind", ["WAV", "FLAC"])
def test_a_connection_that_breaks_inside_a_file_is_not_its_end(monkeypatch, kind):
    class Breaking(io.BytesIO):
        def read(self, size):
            if self.tell() + size > 20_000 and size > 1024:
                raise ConnectionResetError
            return super().read(size)

    content = io.BytesIO()
    soundfile.write(content, np.random.default_rng(0).uniform(-1, 1, 50_000), 8000, format=kind)
    monkeypatch.setattr(audio, "_binary", lambda _: Breaking(content.getvalue()))
    with pytest.raises(ConnectionResetError):
        audio.load_audio(Utterance("a", "memory://a", "a"), 8000)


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
