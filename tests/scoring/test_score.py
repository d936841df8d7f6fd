import json
import subprocess
import sys
from pathlib import Path

import pytest

import dhmm
from dhmm.corpus.phone_maps import class_of, read_phone_map
from dhmm.formats.ctm import ctm_lines
from dhmm.formats.intervals import Interval
from dhmm.formats.textgrid import textgrid_text


def write(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    return path


def tier(*fields):
    """From time, label, time, label, time."""
    return [Interval(fields[i], fields[i + 2], fields[i + 1]) for i in range(0, len(fields) - 1, 2)]


def test_case_punctuation_and_noises_count_only_if_exact():
    said, found = {"a": "Well, [door slams] it’s <sil> done."}, {"a": "well it's DONE <unk>"}
    assert dhmm.score(said, found).error_rate == 0
    assert dhmm.score(said, found, exact=True).correct == 0
    assert dhmm.score({"a": "?"}, {"a": "!"}).substitutions == 1


def test_a_hyphen_joins_words_unless_the_recogniser_writes_it_too():
    said = {"a": "Sixty-two", "b": "turn-left", "c": "turn left"}
    result = dhmm.score(said, {"a": "sixty two", "b": "turn-left", "c": "turn left"})
    assert (result.total, result.error_rate) == (5, 0)


def test_an_utterance_on_one_side_alone_is_named(tmp_path):
    said = write(tmp_path / "ref", "<s> one two </s> (anna/a)\nthree (anna/b)\n")
    result = dhmm.score(said, write(tmp_path / "hyp", "a one too\nc four\n"))
    assert (result.total, result.substitutions, result.deletions) == (3, 1, 1)
    assert (result.missing, result.unscored) == (("anna/b",), ("c",))
    assert "two as too (1)" in str(result)
    assert result.confusion().missed.sum() == 1


def test_a_corpus_agrees_with_its_own_truth(synthetic):
    truth = Path(synthetic.truth, "test")
    for hypothesis in truth, truth / "text", truth / "words.ctm":
        result = dhmm.score(synthetic.test, hypothesis)
        assert (result.level, result.error_rate, result.sentences) == ("words", 0, 16)
        assert len(result.speakers) == 2


def test_timit_phones_are_folded_and_timed(tmp_path):
    said = tier(0, "h#", 0.1, "q", 0.2, "ix", 0.3, "tcl", 0.4, "t", 0.5, "s", 0.6, "h#", 0.7)
    found = tier(0.215, "ih", 0.3, "cl", 0.43, "t", 0.5, "z", 0.6)
    result = dhmm.score(
        write(tmp_path / "a.TextGrid", textgrid_text({"phones": said}, 0.7)),
        write(tmp_path / "out" / "phones.ctm", ctm_lines("a", found)).parent,
    )
    assert (result.phone_map, result.total, result.substitutions) == ("timit39", 3, 1)
    assert result.frame_accuracy == pytest.approx(100 * (60 - 1 - 3 - 10) / 60)
    assert result.segment_accuracy == pytest.approx(100 * 5 / 6)
    edges = result.boundaries
    assert (edges.boundaries, edges.within_10_ms, edges.within_20_ms) == (4, 50, 75)
    assert edges.mean_ms == pytest.approx(45 / 4)


def test_a_recordings_words_go_to_its_utterances(tmp_path, synthetic):
    write(tmp_path / "data" / "wav.scp", f"rec {next(Path(synthetic.test).glob('*/*.wav'))}\n")
    write(tmp_path / "data" / "segments", "a rec 0 0.4\nb rec 0.5 0.9\n")
    write(tmp_path / "data" / "text", "a one\nb two three\n")
    ctm = write(
        tmp_path / "words.ctm", ctm_lines("rec", tier(0, "one", 0.4, "two", 0.7, "three", 1))
    )
    assert dhmm.score(tmp_path / "data", ctm).correct == 3


def test_timit_has_48_and_39_classes(data):
    files = (data / "timit-sample").glob("*/*.phn")
    labels = {word for file in files for word in file.read_text().split()[2::3]} | {"eng"}
    for name, size in ("timit48", 48), ("timit39", 39):
        assert len({class_of(label, read_phone_map(name)) for label in labels} - {None}) == size


def test_a_phone_map_may_be_a_file(tmp_path):
    classes = write(tmp_path / "map", "a1 a2 a\nq\n")
    assert dhmm.score({"u": "a1 q b sil"}, {"u": "a2 b"}, phone_map=classes).error_rate == 0
    with pytest.raises(dhmm.InputError, match="line 2: 'a' already has another class"):
        read_phone_map(write(classes, "a b\na c\n"))


@pytest.mark.parametrize(
    ("said", "found", "message"),
    [
        ("a one\n", "b one\n", "no utterance of the reference"),
        ("a one\n", "", "It is empty"),
        ("a\n", "a one\n", "no words to score against"),
        ("a one\n", "a one\na two\n", "line 2"),
    ],
)
def test_what_cannot_be_scored_is_refused(tmp_path, said, found, message):
    with pytest.raises(dhmm.InputError, match=message):
        dhmm.score(write(tmp_path / "ref", said), write(tmp_path / "hyp", found))


def test_the_command_takes_a_store_and_prints_json(synthetic, tmp_path):
    dhmm.features(synthetic.test, tmp_path / "store", workers=1)
    command = ["score", tmp_path / "store", Path(synthetic.truth, "test", "text"), "--json"]
    run = subprocess.run([sys.executable, "-m", "dhmm", *command], capture_output=True, check=True)
    assert json.loads(run.stdout)["percent_accurate"] == 100
