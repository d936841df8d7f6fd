"""Results that are written into the corpus's own folder."""

import shutil

import pytest
import soundfile

import dhmm
from benchmarks.processes import contents
from dhmm.corpus.reading import read_corpus
from dhmm.corpus.synthesis import synthesise
from dhmm.errors import InputError
from dhmm.formats.intervals import Interval
from dhmm.formats.textgrid import read_textgrid, textgrid_text


@pytest.fixture(scope="module")
def speech():
    return list(synthesise([20], 2, words=(3, 3)))


@pytest.fixture
def corpus(tmp_path, speech):
    (tmp_path / "c" / "ann").mkdir(parents=True)
    for name, each in zip(["top", "ann/inner"], speech, strict=True):
        soundfile.write(tmp_path / f"c/{name}.wav", each.waveform, 16_000)
        (tmp_path / f"c/{name}.txt").write_text(" ".join(word.label for word in each.words))
    return tmp_path / "c"


def transcripts(corpus):
    return {each.id: (each.words, each.phones) for each in read_corpus(corpus).utterances}


def words_in(grid):
    return [each.label for each in read_textgrid(grid)["words"] if each.label]


@pytest.mark.parametrize("name", ["top", "ann/inner"])
def test_an_edited_transcript_is_aligned_again(model, corpus, name):
    dhmm.align(model, corpus, corpus, workers=1, overwrite=True)
    (corpus / f"{name}.txt").write_text("nine nine")
    dhmm.align(model, corpus, corpus, workers=1)
    assert words_in(corpus / f"{name}.TextGrid") == ["nine", "nine"]
    grid = corpus / f"{name}.TextGrid"
    grid.write_text(grid.read_text().replace("nine", "five"))
    with pytest.raises(InputError, match=f"undo the changes made to {name}.TextGrid"):
        dhmm.align(model, corpus, corpus, workers=1)
    dhmm.align(model, corpus, corpus, workers=1, overwrite=True)
    assert words_in(grid) == ["nine", "nine"]


def test_results_are_never_read_as_labels(model, corpus, tmp_path):
    parts = [corpus, corpus / "ann", corpus / "top.wav", corpus.parent]
    before = list(map(transcripts, parts))
    for job in (dhmm.align, dhmm.decode):
        job(model, corpus, corpus, workers=1, overwrite=True)
        assert list(map(transcripts, parts)) == before
    dhmm.align(model, corpus, corpus, workers=1, overwrite=True)
    copy = shutil.copytree(corpus, tmp_path / "copy", copy_function=shutil.copy)
    assert transcripts(copy) == before[0]


def test_a_result_that_is_named_or_corrected_is_read(model, corpus):
    dhmm.align(model, corpus, corpus, workers=1, overwrite=True)
    assert transcripts(corpus / "top.TextGrid")["top"][1]
    grid = corpus / "ann/inner.TextGrid"
    grid.write_text(grid.read_text() + "\n")
    found = transcripts(corpus)
    assert found["ann/inner"][1] and not found["top"][1]


def test_a_result_never_replaces_a_label_of_the_user_s(model, corpus):
    (corpus / "top.TextGrid").write_text(textgrid_text({"Ann": [Interval(0, 1, "one")]}, 1.0))
    before = contents(corpus)
    with pytest.raises(InputError, match=r"top\.TextGrid: a result would take the place"):
        dhmm.align(model, corpus, corpus, workers=1, overwrite=True)
    with pytest.raises(InputError, match="corpus's own folder"):
        dhmm.features(corpus, corpus, workers=1, overwrite=True)
    assert contents(corpus) == before
