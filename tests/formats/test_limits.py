"""What is past a limit is refused before it is held or analysed."""

import gzip
import io
import tracemalloc

import numpy as np
import pytest
import soundfile

import dhmm
from dhmm import locations
from dhmm.corpus.reading import list_corpus
from dhmm.errors import InputError
from dhmm.formats import limits, text_bytes
from dhmm.formats.lexicon import read_lexicon
from dhmm.formats.text import read_text

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(text_bytes, "_BLOCK", 1 << 12)
    monkeypatch.setattr(text_bytes, "_HELD", 1 << 14)


def peak_while_refusing(read, cause):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            read()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_lexicon_is_taken_up_to_its_limit_and_never_held_past_it(
    tmp_path, monkeypatch, encoding, pack
):
    def write(count):  # The word has a line feed's byte in UTF-16.
        lines = [";;; a comment", "", *(f"上{number} SH AA NG\r" for number in range(count))]
        (tmp_path / "words").write_bytes(pack("\n".join(lines).encode(encoding)))

    monkeypatch.setattr(limits, "VOCABULARY_WORDS", 1000)
    write(1000)
    assert len(read_lexicon(tmp_path / "words")) == 1000
    for count in (1001, 10_000):
        write(count)
        peak = peak_while_refusing(lambda: read_lexicon(tmp_path / "words"), "1,000 entries")
        assert peak < 400_000


@pytest.mark.parametrize("members", [1, 40])
def test_a_zipped_text_past_its_limit_is_never_held(tmp_path, monkeypatch, members):
    monkeypatch.setattr(limits, "TEXT_BYTES", 3_000_000)
    (tmp_path / "text").write_bytes(gzip.compress(b"a b\n" * (1_000_000 // members)) * members)
    assert peak_while_refusing(lambda: read_text(tmp_path / "text"), "larger than") < 400_000


def test_a_zipped_text_that_is_cut_off_is_not_called_large(tmp_path):
    (tmp_path / "text").write_bytes(gzip.compress(b"a b\n" * 100_000)[:-20] + b"\xff" * 4)
    with pytest.raises(InputError, match="gzip file is damaged"):
        read_text(tmp_path / "text")


def test_a_line_or_a_transcript_past_its_limit_is_never_held(tmp_path, monkeypatch):
    soundfile.write(tmp_path / "a.wav", np.zeros(100), 8000)
    (tmp_path / "a.txt").write_text("a b\n" * 1_000_000)
    monkeypatch.setattr(limits, "TRANSCRIPT_WORDS", 1000)

    def read():
        raise InputError(list_corpus(tmp_path).skipped[0].reason)

    assert peak_while_refusing(read, "limit of 1,000 words") < 400_000
    (tmp_path / "a.txt").write_text("a" * 4_000_000)
    monkeypatch.setattr(limits, "LINE_CHARACTERS", 10_000)
    assert peak_while_refusing(read, "limit of 10,000 characters") < 400_000


def test_a_remote_text_past_its_limit_is_not_fetched(monkeypatch):
    class Unread(io.BytesIO):
        read = None

    system, _ = locations.filesystem("memory://text")
    monkeypatch.setattr(system, "open", lambda *_, **__: Unread(bytes(1001)))
    monkeypatch.setattr(limits, "TEXT_BYTES", 1000)
    with pytest.raises(InputError, match="larger than the limit"):
        read_text("memory://text")


def test_too_many_whole_words_are_found_before_any_analysis(tmp_path, monkeypatch):
    soundfile.write(tmp_path / "a.wav", np.sin(np.arange(8000)) / 2, 8000)
    (tmp_path / "a.txt").write_text("one two three four")
    monkeypatch.setattr(limits, "WHOLE_WORDS", 4)
    assert not dhmm.check(tmp_path, workers=1).would_fail
    monkeypatch.setattr(limits, "WHOLE_WORDS", 3)
    checked = dhmm.check(tmp_path, workers=1)
    assert checked.would_fail
    assert "error: 4 distinct words are too many" in str(checked)
    assert "can be trained on" not in str(checked)
    for job in (dhmm.train, dhmm.compare):
        with pytest.raises(InputError, match=r"4 distinct words .* \(the limit is 3\)"):
            job(tmp_path, tmp_path / "out", workers=1)
        assert not (tmp_path / "out").exists()
