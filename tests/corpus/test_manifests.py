"""Manifests as other tools write them."""

import gzip
import json

import numpy as np
import pytest
import soundfile

import dhmm
from dhmm.corpus.reading import read_corpus
from dhmm.errors import InputError

RECORDS = [
    {"audio_filepath": "a.wav", "offset": 0.5, "duration": 1, "text": "yes"},
    {"audio_filepath": "b.wav", "text": "no"},
]
LINES = "".join(json.dumps(each) + "\n" for each in RECORDS)
CSV = "audio,start,end,text\na.wav,0.5,1.5,yes\nb.wav,,,no\n"
FORMS = {
    "m.csv.gz": CSV,
    "m.jsonl.gz": LINES,
    "m.ndjson": LINES,
    "m.json": json.dumps(RECORDS, indent=2),
    "m.json.gz": json.dumps(RECORDS),
    "nested.jsonl": LINES.replace('"audio_filepath": "b.wav"', '"audio": {"path": "b.wav"}'),
    "total.csv": CSV + "Total,0.5,1.5,\n",
    "subtotals.csv": CSV + "Ann Total,,,2 files\nGrand total:,,,\n",
    "total-as-text.csv": CSV + ",,1.5,TOTAL\n",
}


@pytest.fixture
def write(tmp_path):
    for name in "a", "b":
        soundfile.write(tmp_path / f"{name}.wav", np.zeros((32000, 2)), 16000)

    def write(name, text):
        text = text if isinstance(text, str) else "".join(json.dumps(each) + "\n" for each in text)
        content = text.encode()
        (tmp_path / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
        return tmp_path / name

    return write


def spans(corpus):
    return [(u.audio[-5:], u.start, u.end, u.channel, u.words) for u in corpus.utterances]


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_corpus(write, name):
    corpus = read_corpus(file := write(name, FORMS[name]))
    assert spans(corpus) == [("a.wav", 0.5, 1.5, None, ("yes",)), ("b.wav", 0, None, None, ("no",))]
    assert not corpus.skipped
    assert dhmm.score(file, {"a": "yes", "b": "yes"}).substitutions == 1


def test_a_folder_s_gzipped_manifest_is_found_unless_it_has_a_plain_one(write, tmp_path):
    write("m.csv.gz", CSV)
    for name in "haircuts.json", "shortcuts.json":
        write(name, [{"microphone": "left"}])
    assert len(read_corpus(tmp_path).utterances) == 2
    write("n.csv", "audio,text\na.wav,yes\n")
    assert len(read_corpus(tmp_path).utterances) == 1


def test_a_recording_of_the_word_total_is_kept(write, tmp_path):
    (tmp_path / "a.wav").rename(tmp_path / "total.wav")
    corpus = read_corpus(write("m.csv", "audio,text\ntotal,all\nsum,sum\nb,total\n,the total\n"))
    assert [each.words for each in corpus.utterances] == [("all",), ("sum",), ("total",)]
    assert "line 5: the row names no audio" in corpus.skipped[0].reason


@pytest.mark.parametrize(
    "fields",
    [
        {"offset": float("nan"), "duration": 1},
        {"offset": 0.5, "duration": float("inf")},
        {"offset": 0.5, "duration": 0},
        {"start": [0.5]},
        {"end": True},
        {"channel": float("nan")},
        {"channel": 0.5},
        {"channel": -1},
    ],
)
def test_a_time_that_is_no_number_never_selects_the_whole_file(write, fields):
    records = [RECORDS[1] | {"speaker": float("nan")}, {"audio": "a.wav"} | fields]
    corpus = read_corpus(write("m.jsonl", records))
    assert [(each.id, each.speaker) for each in corpus.utterances] == [("b", None)]
    assert "m.jsonl, line 2: " in corpus.skipped[0].reason


def test_a_segment_that_lost_its_offset_is_not_the_whole_file(write):
    whole = RECORDS[1] | {"offset": None, "duration": 2}
    corpus = read_corpus(write("m.jsonl", [RECORDS[0], RECORDS[0] | {"offset": None}, whole]))
    assert [each.end for each in corpus.utterances] == [1.5, None]
    assert "line 2: the row has a duration but no start" in corpus.skipped[0].reason


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FORMS["m.json"][:-1], "line 12: the file ends before its array does"),
        (FORMS["m.json"][:-9], "line 8: what starts on this line is not a JSON object"),
        (FORMS["m.json"] * 2, "line 12: something follows"),
    ],
)
def test_a_damaged_array_is_refused_with_its_line(write, text, message):
    with pytest.raises(InputError, match=message):
        read_corpus(write("m.json", text))


def recording(*sources, **fields):
    sources = sources or [("file", [0, 1], "a.wav")]
    listed = [dict(zip(("type", "channels", "source"), each, strict=True)) for each in sources]
    return {"id": "call", "sources": listed, "sampling_rate": 16000, "duration": 2.0} | fields


def supervision(id="s", **fields):
    times = {"start": 0.2, "duration": 0.5, "channel": 1}
    return {"id": id, "recording_id": "call", "text": "yes", "speaker": "ann"} | times | fields


def cut(audio, *supervisions, **fields):
    times = {"start": 0.1, "duration": 1.5, "channel": 1}
    held = {"supervisions": supervisions, "recording": audio, "type": "MonoCut"}
    return {"id": "c"} | times | held | fields


def test_lhotse_s_cuts(write, tmp_path):
    two_files = recording(("file", [0], "a.wav"), ("file", [1], "b.wav"))
    piped = recording(("command", [1], "sph2pipe a.wav -f wav -p -c 2"))
    cuts = [
        cut(recording(), supervision(gender="F"), supervision("both", channel=[0, 1])),
        cut(recording(), supervision(start=-0.1), start=0.4),  # The same, in the next window.
        cut(two_files, supervision("two")),
        cut(piped, supervision("piped")),
        cut(recording(transforms=[{"name": "Resample"}])),
        cut(recording(transforms=[{"name": "Speed"}]), supervision("fast")),
        cut(recording(("command", [1], f"touch {tmp_path}/ran")), supervision("run")),
        cut(recording(("memory", [1], "")), supervision("held")),
        cut(recording(), supervision("nan", start=float("nan"))),
        cut(recording(sources=7), supervision("odd")),
        cut(None, supervision("features")),
        {"id": "mix", "tracks": [], "type": "MixedCut"},
    ]
    corpus = read_corpus(write("cuts_train.jsonl.gz", cuts))
    assert spans(corpus) == [
        ("a.wav", 0.3, 0.8, 1, ("yes",)),
        ("a.wav", 0.3, 0.8, None, ("yes",)),
        ("b.wav", 0.3, 0.8, None, ("yes",)),
        ("a.wav", 0.3, 0.8, 1, ("yes",)),
        ("a.wav", 0.1, 1.6, 1, None),
    ]
    first = corpus.utterances[0]
    assert (first.id, first.recording, first.speaker, first.sex) == ("s", "call", "ann", "f")
    assert [each.ctm_channel for each in corpus.utterances] == list("21222")
    skipped = ["fast", "run", "held", "nan", "odd", "features", "mix"]
    assert [each.utterance for each in corpus.skipped] == skipped
    assert "line 6: the audio is changed by Speed" in corpus.skipped[0].reason
    assert not (tmp_path / "ran").exists()
    assert read_corpus(tmp_path).utterances == corpus.utterances


def test_lhotse_s_supervisions_and_recordings(write):
    recordings = write("x_recordings_dev.jsonl.gz", [recording()])
    corpus = read_corpus(write("x_supervisions_dev.jsonl.gz", [supervision()]))
    assert spans(corpus) == [("a.wav", 0.2, 0.7, 1, ("yes",))]
    assert spans(read_corpus(recordings)) == [("a.wav", 0, None, None, None)]
