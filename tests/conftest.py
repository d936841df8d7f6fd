import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("dhmm", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("dhmm")


def _missing(reason):
    """Skip a test that lacks something, except in CI, where nothing may be lacking."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def data():
    """The folder of real corpora and specimens."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("DHMM_DATA", default)).resolve()
    if not folder.is_dir():
        _missing("the corpora are not here: set DHMM_DATA")
    return folder


@pytest.fixture(scope="session")
def program():
    """Find a program that a Debian package installs: ``program("sctk")``."""

    def find(name):
        return shutil.which(name) or _missing(f"{name} is not installed")

    return find


@pytest.fixture(scope="session")
def synthetic(tmp_path_factory):
    """Two minutes of digit strings: 48 to train on, 16 from other voices to test. Read only."""
    from dhmm.corpus.synthesis import write_corpus

    return write_corpus(tmp_path_factory.mktemp("synthetic"), train_voices=6, utterances=8)
