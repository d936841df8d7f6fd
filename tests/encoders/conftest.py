"""These tests need PyTorch and Transformers, so `make test-encoders` runs them, and no other."""

import pytest

from tests.encoders.tiny import write_tiny


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    """The folder of a tiny encoder with random weights, by its kind. Read only."""
    root = tmp_path_factory.mktemp("encoders")

    def folder(kind="wav2vec2"):
        if not (root / kind).exists():
            write_tiny(kind, root / kind)
        return root / kind

    return folder


@pytest.fixture
def precision(monkeypatch):
    """Choose the precision of the encoders that are loaded from here on."""
    from dhmm.encoders import running

    def choose(name):
        monkeypatch.setenv("DHMM_ENCODER_PRECISION", name)
        monkeypatch.setattr(running, "_loaded", {})

    return choose
