import shutil
from pathlib import Path

import fsspec
import numpy as np
import pytest
import soundfile

from dhmm.corpus.reading import read_corpus
from dhmm.errors import DhmmWarning, InputError
from dhmm.formats import limits
from dhmm.formats.intervals import Interval
from dhmm.formats.textgrid import textgrid_text

AUDIO = None  # in a table of files: two seconds of sound


@pytest.fixture
def make(tmp_path):
    def make(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            if text is AUDIO:
                soundfile.write(tmp_path / name, np.zeros(32000), 16000, format="WAV")
            else:
                (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path

    return make


def grid(**tiers):
    named = {name.replace("_", " - "): [Interval(*i) for i in tier] for name, tier in tiers.items()}
    return textgrid_text(named, 2.0)


def said(corpus):
    return [(each.speaker, " ".join(each.words)) for each in corpus.utterances]


def reasons(corpus):
    return {each.utterance: each.reason for each in corpus.skipped}


TWO = {"ann/01.wav": AUDIO, "bob/01.WAV": AUDIO, "ann/._01.wav": "resource fork"}
LAYOUTS = {
    "txt": ("", TWO | {"ann/01.txt": "yes\nplease\n", "bob/01.TXT": "no"}),
    "lab": ("", TWO | {"ann/01.lab": "yes please", "bob/01.lab": "no"}),
    "parallel trees": (
        "",
        {"wav/ann/1.wav": AUDIO, "wav/bob/1.wav": AUDIO}
        | {"txt/ann/1.txt": "yes please", "txt/bob/1.txt": "no"},
    ),
    "kaldi": (
        "data/train",
        TWO
        | {
            "data/train/wav.scp": "a ann/01.wav\nb\tsox bob/01.WAV -t wav - |\n",
            "data/train/text": "b no\n\na\tyes  please\n",
            "data/train/utt2spk": "a ann\nb bob\n",
        },
    ),
    "sphinx": (
        "etc/x.fileids",
        {"wav/ann/01.wav": AUDIO, "wav/bob/01.sph": AUDIO, "etc/x.fileids": "ann/01\nbob/01\n"}
        | {"etc/x.transcription": "<s> yes(2) <sil> please </s> (01)\nno (01)\n"},
    ),
    "librispeech": (
        "",
        {"ann/1/ann-1-0.flac": AUDIO, "ann/1/ann-1.trans.txt": "ann-1-0 yes please"}
        | {"bob/1/bob-1-0.flac": AUDIO, "bob/1/bob-1.trans.txt": "bob-1-0 no"},
    ),
    "manifest": (
        "list.csv",
        TWO
        | {"list.csv": "Take 1\nFile;Speaker;TEXT\nann\\01.wav;ann;yes please\nbob/01.WAV;bob;no"},
    ),
    "manifest in a folder": (
        "",
        TWO
        | {"a.tsv": "path\tclient_id\tsentence\nann/01.wav\tann\tyes please\nbob/01.WAV\tbob\tno"},
    ),
    "json lines": (
        "a.json",
        TWO
        | {
            "a.json": '{"audio_filepath": "ann/01.wav", "text": "yes please", "speaker": "ann"}\n'
            '\n{"speaker": "bob", "duration": 2, "text": "no", "audio_filepath": "bob/01.WAV"}'
        },
    ),
    "list": ("", TWO | {"transcripts.txt": "ann/01 yes please\nbob/01.WAV\tno", "README": "01 x"}),
    "named list": ("a.csv", TWO | {"a.csv": 'ann\\01.wav,"yes please"\nbob/01,no\n'}),
    "lj speech": ("", TWO | {"metadata.csv": "ann/01|y pls|yes please\nbob/01|n|no\n"}),
    "festival and sclite": (
        "",
        TWO | {"ann/etc/txt.done.data": '( 01 "yes please" )', "bob/all.trn": "no (01)"},
    ),
    "mlf": ("", TWO | {"a.mlf": '#!MLF!#\n"*/ann/01.lab"\nyes\nplease\n.\n"bob/01.lab"\nno\n.\n'}),
    "ctm": (
        "words.ctm",
        TWO | {"words.ctm": "ann/01 1 0 .5 yes\nann/01 1 .5 .5 please\nbob/01 1 0 1 no\n"},
    ),
    "tiers of speakers": (
        "",
        {"a.wav": AUDIO, "a.TextGrid": grid(ann=[(0, 1, "yes please")], bob=[(0.8, 2, "no")])},
    ),
}


@pytest.mark.parametrize("remote", [False, True], ids=["local", "remote"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_is_recognised_and_says_the_same(make, layout, remote):
    named, files = LAYOUTS[layout]
    root = make(files)
    if remote:
        fsspec.filesystem("memory").put(str(root), f"/{root.name}", recursive=True)
        root = f"memory://{root.name}"
    corpus = read_corpus(f"{root}/{named}")
    assert [(speaker.removeprefix("wav/"), text) for speaker, text in said(corpus)] == [
        ("ann", "yes please"),
        ("bob", "no"),
    ]
    assert not corpus.skipped
    assert len({each.id for each in corpus.utterances}) == 2
    assert all(fsspec.open(each.audio).fs.isfile(each.audio) for each in corpus.utterances)


def test_a_folder_for_each_label(make):
    corpus = read_corpus(make({"go/1.wav": AUDIO, "turn left/1.wav": AUDIO}))
    assert said(corpus) == [(None, "go"), (None, "turn left")]
    speakers = read_corpus(corpus.location, pattern="{speaker}/*").utterances
    assert [(each.speaker, each.words) for each in speakers] == [("go", None), ("turn_left", None)]


def test_a_list_of_transcripts_loses_nothing_silently(make):
    files = {"a/1.wav": AUDIO, "b/1.wav": AUDIO, "b/2 x.wav": AUDIO, "b/3.wav": AUDIO}
    lines = "2 x.wav\tyes\n3\tno\n3\tother\n1\twhich\na/1\tthis\n9\tlost\n"
    corpus = read_corpus(make(files | {"text": lines}))
    assert [each.words for each in corpus.utterances] == [("yes",), ("no",), ("this",), None]
    assert [each.reason.partition(", ")[2][:6] for each in corpus.skipped] == [
        *("line 3", "line 4", "line 6")
    ]


def test_other_lists_are_not_transcripts(make):
    files = {"go/1.wav": AUDIO, "stop/2.wav": AUDIO, "durations.txt": "1 2.0\n2 2.0"}
    root = make(files | {"metadata.csv": "file,fold\ngo/1.wav,a\nstop/2.wav,b\n"})
    assert said(read_corpus(root)) == [(None, "go"), (None, "stop")]


def test_what_dhmm_wrote_into_a_corpus_is_not_its_transcripts(make):
    files = {
        "a.wav": AUDIO,
        "out/text": "a wrong",
        "out/a.lab": "wrong",
        "scores.csv": "recording,words\na,7",
    }
    root = make(files | {".dhmm/zarr.json": "{}", "out/.dhmm/zarr.json": "{}"})
    assert [each.words for each in read_corpus(root).utterances] == [None]


def test_paths_match_as_on_the_machine_that_listed_them(make):
    rows = "audio,text\nCórpus\\Renée\\A.WAV,yes\ntwo/AB.wav,no\n"
    files = {"Córpus/Rene\u0301e/a.wav": AUDIO, "two/Ab.wav": AUDIO, "two/aB.wav": AUDIO}
    found, doubtful = read_corpus(make(files | {"a.csv": rows})).utterances
    assert Path(found.audio).is_file()
    assert doubtful.audio.endswith("two/AB.wav")


@pytest.mark.parametrize(
    ("audio", "text"),
    [
        ("{}/01.wav", "{}/transcripts/01.txt"),
        ("{}/wav/01.wav", "{}/01.txt"),
        ("{}/wav/01.wav", "{}/text/01.lab"),
        ("wav48/{}/01_mic1.flac", "txt/{}/01.txt"),
    ],
)
def test_text_one_folder_apart_from_its_audio(make, audio, text):
    files = {audio.format(name): AUDIO for name in ("ann", "bob")}
    corpus = read_corpus(make(files | {text.format("ann"): "yes", text.format("bob"): "no"}))
    assert ([each.words for each in corpus.utterances], corpus.skipped) == ([("yes",), ("no",)], ())


@pytest.mark.parametrize(
    ("files", "cause"),
    [({"ann/1.trs": "<x/>"}, "export it"), ({"en/1.txt": "yes", "fr/1.txt": "oui"}, "neither")],
)
def test_text_that_is_not_read_is_named_and_speakers_do_not_become_labels(make, files, cause):
    with pytest.warns(DhmmWarning, match=cause):
        corpus = read_corpus(make(files | {"ann/1.wav": AUDIO, "bob/2.wav": AUDIO}))
    assert [each.words for each in corpus.utterances] == [None, None]


@pytest.mark.parametrize(
    "rows",
    [
        "File,Text,Onset,Offset\na.wav,yes,0.5,1.5",
        "File,Text,Offset,Duration\na.wav,yes,0.5,1",
        "File,Text,Start (ms),End (ms)\na.wav,yes,500,1500",
        "ID,Text,tmin,tmax\na,yes,0.5,1.5",
    ],
)
def test_headings_of_times(make, rows):
    (only,) = read_corpus(make({"a.wav": AUDIO, "a.csv": rows})).utterances
    assert (Path(only.audio).name, only.words, only.start, only.end) == (
        "a.wav",
        ("yes",),
        0.5,
        1.5,
    )


@pytest.mark.parametrize(
    ("lines", "first"),
    [
        ("a,Well, yes\nb,Oh, no", "Well, yes"),
        ('"a";"Say ""yes""";"ann"\n"b";"never";"bob"\n;;', 'Say "yes"'),
        ("a\twell\tyes\nb\tno", "well yes"),
        ('a|"Yes," he said\nb|no', '"Yes," he said'),
    ],
)
def test_separators_in_a_list_are_told_from_punctuation(make, lines, first):
    corpus = read_corpus(make({"a.wav": AUDIO, "b.wav": AUDIO, "prompts.txt": lines}))
    assert (said(corpus)[0][1], corpus.skipped) == (first, ())


def test_labels_in_file_names(make):
    root = make({"7_ann_0.wav": AUDIO, "deep/8_bob_1.WAV": AUDIO, "odd.wav": AUDIO})
    corpus = read_corpus(root, pattern="{text}_{speaker}_{take}.wav")
    assert said(corpus) == [("ann", "7"), ("bob", "8")]
    assert "does not match" in reasons(corpus)["odd"]
    with pytest.raises(InputError, match=r"has no \{text\}"):
        read_corpus(root, pattern="{word}.wav")


def test_names_with_spaces_and_accents(make):
    root = make({"di\u0301a 1.wav": AUDIO, "día 1.txt": "sí", "día_1.flac": AUDIO, "lost.txt": "x"})
    corpus = read_corpus(root, channel=1)
    first, second = corpus.utterances
    assert first.words == ("sí",)
    assert first.id != second.id
    assert first.output_stem != second.output_stem
    assert (" " in first.id, first.channel) == (False, 1)
    assert list(reasons(corpus)) == ["lost"]


def test_one_audio_file_is_a_corpus(make):
    root = make({"a.wav": AUDIO, "a.txt": "yes", "b.wav": AUDIO})
    assert said(read_corpus(root / "a.wav")) == [(None, "yes")]
    assert read_corpus(root / "b.wav").utterances[0].words is None


def test_kaldi_faults_cost_only_their_utterance(make):
    root = make({"a.wav": AUDIO})
    make(
        {
            "wav.scp": f"../x a.wav\npiped touch {root}/ran |\n",
            "segments": "ok ../x 0.5 -1\nback ../x 1 0.5\nrun piped 0 1\nlost none 0 1\n",
            "text": "ok <script> =1+1\nextra hello\n",
        }
    )
    corpus = read_corpus(root)
    (kept,) = corpus.utterances
    assert (kept.words, kept.start, kept.end) == (("<script>", "=1+1"), 0.5, None)
    assert ".." not in Path(kept.output_stem).parts
    why = reasons(corpus)
    assert "segments, line 2" in why["back"]
    assert "wav.scp, line 2: this pipe" in why["run"]
    assert "segments, line 4" in why["lost"]
    assert "text, line 2" in why["extra"]
    assert not (root / "ran").exists()


def test_manifest_segments(make):
    rows = "audio;start;end;text\na.wav;0,5;0:01,5;yes\na.wav;2;1;back\n;;;lost\n"
    corpus = read_corpus(make({"a.wav": AUDIO, "a.csv": rows}))
    assert [(each.start, each.end) for each in corpus.utterances] == [(0.5, 1.5)]
    assert [each.reason.partition(", ")[2][:6] for each in corpus.skipped] == ["line 3", "line 4"]


PHONES = [(0.5, 1.0, "n"), (1.0, 1.5, "ow")]
TIME_LABELS = {
    "timit": {"a.PHN": "8000 16000 n\n16000 24000 ow\n", "a.WRD": "8000 24000 no\n"},
    "textgrid": {"a.TextGrid": grid(words=[(0.5, 1.5, "no")], phones=PHONES)},
    "htk": {"a.lab": "5000000 10000000 n -1.0 no\n10000000 15000000 ow -1.0\n"},
    "mlf": {"a.mlf": '#!MLF!#\n"*/a.rec"\n5000000 10000000 n no\n10000000 15000000 ow\n.\n'},
    "ctm": {"phones.ctm": "a 1 0.5 0.5 n\na 1 1 0.5 ow\n", "words.ctm": "a 1 0.5 1 no\n"},
}


@pytest.mark.parametrize("kind", TIME_LABELS)
def test_time_labels_say_the_same(make, kind):
    (utterance,) = read_corpus(make({"a.wav": AUDIO} | TIME_LABELS[kind])).utterances
    assert [each[:3] for each in utterance.phones] == [(0, 0.5, "sil"), *PHONES, (1.5, 2, "sil")]
    assert utterance.word_times == (Interval(0.5, 1.5, "no"),)
    assert utterance.words == ("no",)


@pytest.mark.parametrize(
    ("start", "end", "fault"),
    [(0.7, 1.5, "overlaps"), (1.5, 1.2, "backwards|before its start"), (1, 9, "passes the end")],
)
@pytest.mark.parametrize("name", ["a.phn", "a.lab", "phones.ctm"])
def test_bad_time_labels_are_reported_by_file_and_line(make, name, start, end, fault):
    text = {
        "a.phn": f"0 16000 n\n\n{start * 16000:.0f} {end * 16000:.0f} ow\n",
        "a.lab": f"0 10000000 n\n\n{start * 1e7:.0f} {end * 1e7:.0f} ow\n",
        "phones.ctm": f"a 1 0 1 n\n\na 1 {start} {end - start} ow\n",
    }[name]
    with pytest.raises(InputError, match=f"{name}, line 3: .*({fault})"):
        read_corpus(make({"a.wav": AUDIO, name: text}))


def test_aligned_speakers_are_cut_into_turns(make):
    text = grid(ann_words=[(0, 0.4, "a"), (1.5, 2, "b")], bob_words=[(0.5, 1, "c")])
    corpus = read_corpus(make({"a.wav": AUDIO, "a.TextGrid": text}))
    assert said(corpus) == [("ann", "a"), ("ann", "b"), ("bob", "c")]
    assert corpus.utterances[1].word_times == (Interval(0, 0.5, "b"),)


def test_a_sentence_of_numbers_is_not_a_time_label(make):
    assert said(read_corpus(make({"a.wav": AUDIO, "a.lab": "1 2 3 4"}))) == [(None, "1 2 3 4")]


def test_limits_on_transcripts(make):
    texts = {"a.txt": "a " * (limits.TRANSCRIPT_WORDS + 1), "b.txt": "b" * 1001, "c.txt": "c"}
    corpus = read_corpus(make(texts | {f"{name}.wav": AUDIO for name in "abc"}))
    assert ["limit" in reason for reason in reasons(corpus).values()] == [True, True]


@pytest.mark.parametrize(
    ("named", "files", "cause"),
    [
        ("absent", {}, "no such file or folder"),
        ("", {"notes.txt": "hello"}, "no audio in this folder"),
        ("a.TextGrid", {"a.TextGrid": grid(words=PHONES)}, "no audio for these labels"),
        ("", {"wav.scp": "a x.wav\na y.wav\n"}, "line 2: 'a' is also on line 1"),
        ("", {"etc/a.fileids": "a", "etc/b.fileids": "b"}, "2 lists"),
    ],
)
def test_nothing_usable_says_why(make, named, files, cause):
    with pytest.raises(InputError, match=cause):
        read_corpus(make(files) / named)


@pytest.mark.parametrize(
    ("path", "pattern", "utterances", "speakers", "skipped"),
    [
        ("an4/etc/an4_train.fileids", None, 948, 74, 0),
        ("an4/etc/an4_test.fileids", None, 130, 10, 0),
        ("fsdd", "{text}_{speaker}_{take}.wav", 3000, 6, 0),
        ("librispeech", None, 352, 24, 0),
        ("timit-sample", None, 120, 12, 0),
        ("specimens/textgrid/mary.TextGrid", None, 1, 1, 0),
    ],
)
def test_real_corpora(data, path, pattern, utterances, speakers, skipped):
    corpus = read_corpus(data / path, pattern=pattern)
    assert (len(corpus.utterances), len(corpus.skipped)) == (utterances, skipped)
    assert len({each.speaker for each in corpus.utterances}) == speakers
    assert all(each.words and Path(each.audio).is_file() for each in corpus.utterances)


@pytest.mark.parametrize(("named", "first"), [("", "DIAL"), ("phones0.mlf", "d")])
def test_the_htk_specimen_without_its_features(data, tmp_path, named, first):
    root = tmp_path / "system"
    shutil.copytree(data / "specimens" / "htk-system", root, ignore=shutil.ignore_patterns("mfcc"))
    corpus = read_corpus(root / named)
    assert (len(corpus.utterances), len(corpus.skipped)) == (3, 37)
    assert corpus.utterances[0].words[0] == first


def test_the_kaldi_specimen_has_only_pipes_that_are_not_run(data):
    with pytest.raises(InputError, match=r"wav\.scp, line 1: this pipe"):
        read_corpus(data / "specimens" / "kaldi-dir")


@pytest.mark.parametrize("case", [str.upper, str.lower])
def test_the_original_timit_tree(data, tmp_path, case):
    sample, folder = data / "timit-sample" / "dr1-fvmh0", tmp_path / case("train/dr1/fvmh0")
    folder.mkdir(parents=True)
    for ending in ("phn", "wrd", "txt"):
        shutil.copy(sample / f"sa1.{ending}", folder / case(f"sa1.{ending}"))
    shutil.copy(data / "specimens" / "sphere" / "TIMIT_SA1.WAV", folder / case("sa1.wav"))
    (ours,), (flat,) = read_corpus(tmp_path).utterances, read_corpus(sample / "sa1.wav").utterances
    assert (ours.speaker, ours.sex) == (case("fvmh0"), "f")
    assert (ours.phones, ours.word_times) == (flat.phones, flat.word_times)
