"""What `align` says of words that it cannot place, how sure it is, and its tables."""

import csv
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

import dhmm
from dhmm.corpus.reading import read_corpus
from dhmm.corpus.synthesis import LEXICON, synthesise
from dhmm.formats.ctm import read_ctm
from dhmm.formats.tables import table_cell, table_line
from dhmm.formats.textgrid import read_textgrid

RATE = 16_000


@pytest.fixture(scope="module")
def speech():
    return list(synthesise([20], 8, words=(6, 6)))


@pytest.fixture
def align(model, speech, tmp_path):
    """Aligns the sentences, of which the first gets these words, and perhaps this waveform."""

    def run(words, waveform=None, **options):
        (folder := tmp_path / "in" / "ann").mkdir(parents=True, exist_ok=True)
        for number, each in enumerate(speech):
            is_changed = number == 0 and waveform is not None
            soundfile.write(
                folder / f"{number}.wav", waveform if is_changed else each.waveform, RATE
            )
            text = each.text if number else " ".join(words)
            (folder / f"{number}.txt").write_text(text, encoding="utf-8")
        (folder.parent / "bo").mkdir(exist_ok=True)  # One folder alone would be no speaker.
        for name in ("1.wav", "1.txt"):
            (folder.parent / "bo" / name).write_bytes((folder / name).read_bytes())
        return dhmm.align(model, tmp_path / "in", tmp_path / "out", workers=1, **options)

    return run


def rows(result, name, utterance="ann/0"):
    with open(Path(result.out, name), encoding="utf-8-sig", newline="") as file:
        return [row for row in csv.DictReader(file) if utterance in (None, row["utterance"])]


def column(table, name):
    return [row[name] for row in table]


def phones_of(words):
    return [phone for word in words for phone in LEXICON[word]]


def marks(result):
    tier = read_textgrid(Path(result.out, "ann", "0.TextGrid")).get("marks", ())
    return [each for each in tier if each.label != "uncertain"]


def test_the_tables_agree_with_the_other_files(speech, align):
    said = speech[0].text.split()
    result = align(said)
    words, phones = rows(result, "words.csv"), rows(result, "phones.csv")
    assert len(rows(result, "words.csv", None)) == result.words
    assert column(words, "word") == said
    assert column(words, "previous") == ["", *said[:-1]]
    assert column(words, "phones") == [" ".join(LEXICON[word]) for word in said]
    assert column(phones, "word") == [word for word in said for _ in LEXICON[word]]
    assert [said[int(number) - 1] for number in column(phones, "word_number")] == column(
        phones, "word"
    )
    assert {(row["recording"], row["speaker"]) for row in phones} == {("ann/0", "ann")}
    listed = read_ctm(Path(result.out, "phones.ctm"))["ann/0"]
    names = ["", *(each.label for each in listed), ""]
    spoken = [at for at, each in enumerate(listed) if each.label != "sil"]
    for at, row in zip(spoken, phones, strict=True):
        assert [row["previous"], row["phone"], row["next"]] == names[at : at + 3]
        start, end, duration = (float(row[name]) for name in ("start", "end", "duration"))
        assert (start, end) == pytest.approx(listed[at][:2], abs=0.001)
        assert duration == pytest.approx(end - start)
        assert 0 <= float(row["score"]) <= 1
        assert 0 < float(row["start_uncertainty"]) < 0.2
    starts = {row["start"]: row["start_uncertainty"] for row in phones}
    assert all(starts[row["start"]] == row["start_uncertainty"] for row in words)
    assert all(starts.get(row["end"]) in (None, row["end_uncertainty"]) for row in phones)


def test_a_word_that_was_not_said_is_marked_unless_the_transcript_is_trusted(speech, align):
    said = speech[0].text.split()
    written = [*said[:3], "seven", "seven", *said[3:]]
    start, stop = (
        round(RATE * time) for time in (speech[0].words[2].end, speech[0].words[3].start)
    )
    no_pause = np.delete(speech[0].waveform, slice(start, stop))
    result = align(written, no_pause)
    words = rows(result, "words.csv")
    assert [mark == "interpolated" for mark in column(words, "mark")] == [0, 0, 0, 1, 1, 0, 0, 0]
    assert min(float(words[3][edge]) for edge in ("start_uncertainty", "end_uncertainty")) >= 0.25
    assert [each.label for each in marks(result)].count("interpolated") == 2
    assert "2 interpolated" in str(result)
    result = align(written, no_pause, strict=True)
    assert [
        each for each in column(rows(result, "phones.csv"), "phone") if each != "spn"
    ] == phones_of(written)
    assert result.marks["interpolated"] == 0
    assert column(rows(result, "words.csv"), "mark")[3:5] == ["doubtful"] * 2


def test_a_run_of_words_that_fit_badly_keeps_its_phones_and_is_marked(speech, align):
    said, true = speech[0].text.split(), speech[0].words
    first, stop = (round(RATE * time) for time in (true[2].start, true[4].end))
    drowned = speech[0].waveform.copy()
    drowned[first:stop] = np.resize(speech[1].waveform[::-1][RATE // 2 :], stop - first)
    result = align(said, drowned)
    assert int(rows(result, "scores.csv")[0]["unplaced_words"]) > 1
    found = [row for row in rows(result, "phones.csv") if row["word"]]
    assert column(found, "phone") == phones_of(said)
    words = rows(result, "words.csv")
    assert column(words, "mark").count("doubtful") > 1
    for row in (0, 5):
        assert float(words[row]["start"]) == pytest.approx(true[row].start, abs=0.05)


def test_speech_without_words_and_words_without_phones_are_marked(speech, align):
    said, true = speech[0].text.split(), speech[0].words
    result = align([*said[:1], "Ж", *said[2:4]])
    replaced, *others = marks(result)
    assert replaced.label == "replaced"
    assert replaced[:2] == pytest.approx(true[1][:2], abs=0.1)
    assert {each.label for each in others} == {"untranscribed"}
    assert (others[0].start, others[-1].end) == pytest.approx((true[4].start, true[5].end), abs=0.1)
    assert (result.marks["replaced"], result.marks["untranscribed"]) == (1, len(others))


def test_marks_are_not_read_back_as_speech(model, speech, align, tmp_path):
    said = speech[0].text.split()
    result = align(said[:4])
    assert marks(result)
    (again := tmp_path / "again").mkdir()
    (again / "a.TextGrid").write_bytes(Path(result.out, "ann", "0.TextGrid").read_bytes())
    soundfile.write(again / "a.wav", speech[0].waveform, RATE)
    assert [list(each.words) for each in read_corpus(again).utterances] == [said[:4]]


def test_the_boundary_between_like_phones_is_uncertain(model, synthetic, tmp_path):
    result = dhmm.align(model, synthetic.test, tmp_path / "out", workers=1)
    phones = rows(result, "phones.csv", None)
    alike = [float(row["end_uncertainty"]) for row in phones if row["phone"] == row["next"]]
    assert min(alike) > 2 * np.median([float(row["end_uncertainty"]) for row in phones])


def test_a_stopped_job_resumes_but_not_with_another_strictness(model, synthetic, tmp_path):
    def align(broken=None, **options):
        with pytest.MonkeyPatch.context() as patch:
            if broken:
                patch.setattr(f"dhmm.aligner.{broken}", lambda *_, **__: 1 / 0)
            return dhmm.align(model, synthetic.test, tmp_path / "out", workers=1, **options)

    with pytest.raises(ZeroDivisionError):
        align("aligned_files.table_lines")
    with pytest.raises(ZeroDivisionError):
        align("align._time", strict=True)
    result = align("align._time")
    assert len(rows(result, "words.csv", None)) == result.words > 0


def test_words_stay_text_in_the_tables(speech, align):
    odd = ["=1+1", 'say"so', "@x"]
    result = align([*speech[0].text.split(), *odd])
    assert column(rows(result, "words.csv"), "word")[-3:] == ["'=1+1", 'say"so', "'@x"]
    cells = [
        c for name in ("words.csv", "phones.csv") for r in rows(result, name) for c in r.values()
    ]
    assert not any(cell.startswith(("=", "@")) for cell in cells)


@given(st.text(',"=@- \t\r\naé'))
def test_a_cell_is_written_as_in_a_line(text):
    assert f"{table_cell(text)},1\r\n" == table_line([text, 1])
