"""A full folder for temporary files is named, with the way to choose another."""

import re
import resource
import tempfile
from contextlib import contextmanager

import numpy as np
import pytest
import soundfile

from dhmm import locations
from dhmm.corpus.audio import load_audio
from dhmm.corpus.utterance import Utterance
from dhmm.spooling.spool import Spool
from dhmm.spooling.table import Table


@contextmanager
def full():
    """Python ignores the signal that comes with this limit, so a write past it fails."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OSError, match=f"{re.escape(tempfile.gettempdir())} .*TMPDIR"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_results_that_wait_on_disk():
    with full():
        Spool([bytes(600_000), bytes(600_000)])


def test_a_table_that_outgrows_its_memory():
    with full():
        Table(2, ((str(number), bytes(100_000)) for number in range(100)))


def test_an_upload():
    with full():
        locations.write_bytes("memory://upload", [bytes(6000), bytes(6000)])


def test_decoded_audio(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.sin(np.arange(8000)) / 2, 8000, "GSM610")
    with full():
        load_audio(Utterance("a", str(tmp_path / "a.wav"), "a", start=0.5), 8000)
