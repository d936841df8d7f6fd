"""dhmm beside Kaldi's own programs, and under the rules of its ``validate_data_dir.sh``."""

import os
import subprocess
import warnings

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

import dhmm
from dhmm.corpus.audio import load_audio, probe
from dhmm.corpus.feature_files import load_features
from dhmm.corpus.reading import read_corpus
from dhmm.corpus.utterance import Utterance
from dhmm.exchange.kaldi import sortable_ids
from dhmm.formats.kaldi_archives import entry_bytes, index_archive, read_matrix

FRAMES = np.arange(40, dtype=np.float32).reshape(10, 4)


@pytest.fixture
def run(program, tmp_path):
    def run(name, *arguments):
        command, environment = [program(name), *map(str, arguments)], os.environ | {"LC_ALL": "C"}
        options = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True}
        return subprocess.run(command, check=True, **options).stdout

    return run


def matrices(archive):
    return {key: read_matrix(archive, offset).tolist() for key, offset, _ in index_archive(archive)}


def features(corpus):
    return {each.id: load_features(each)[0].tolist() for each in corpus.utterances}


def test_an_export_is_a_valid_directory_that_kaldi_reads(run, synthetic, tmp_path):
    audio = [each.audio for each in read_corpus(synthetic.test).utterances]
    rows = [("1", "zoë", "one"), ("2", "ann", "two"), ("3", "zoë", None), ("10", "Bob", "ten")]
    (tmp_path / "in").mkdir()
    for name, lines in {
        "wav.scp": [f"{id} {file}" for (id, _, _), file in zip(rows, audio, strict=False)],
        "utt2spk": [f"{id} {speaker}" for id, speaker, _ in rows],
        "text": [f"{id} {text}" for id, _, text in rows if text],
    }.items():
        (tmp_path / "in" / name).write_text("\n".join(lines), encoding="utf-8")
    with pytest.warns(dhmm.DhmmWarning, match="ids that sort with their speakers"):
        dhmm.export(tmp_path / "in", out := tmp_path / "out", to="kaldi", workers=1)

    def table(name):
        return [line.split() for line in (out / name).read_text(encoding="utf-8").splitlines()]

    ids = ["Bob-10", "ann-2", "zoë-1", "zoë-3"]
    for name in "utt2spk", "feats.scp", "text", "utt2uniq":
        assert [row[0] for row in table(name)] == ids
    assert [row[1] for row in table("utt2uniq")] == ["10", "2", "1", "3"]
    assert run("sort", "-k2", out / "utt2spk") == run("sort", "-u", out / "utt2spk")
    assert [[id, row[0]] for row in table("spk2utt") for id in row[1:]] == table("utt2spk")
    run("compute-cmvn-stats", "--spk2utt=ark:out/spk2utt", "scp,s,cs:out/feats.scp", "ark:cmvn.ark")
    assert list(matrices(tmp_path / "cmvn.ark")) == ["Bob", "ann", "zoë"]
    run("copy-feats", "scp:out/feats.scp", "ark:copy.ark")
    assert matrices(tmp_path / "copy.ark") == features(read_corpus(out))


NAMES = st.text("a-!b/", min_size=1, max_size=3)


@given(st.dictionaries(NAMES, st.none() | NAMES, min_size=1))
def test_any_ids_come_to_sort_with_their_speakers(speakers):
    with warnings.catch_warnings(action="ignore"):
        names = sortable_ids([Utterance(id, "", id, speaker) for id, speaker in speakers.items()])
    rows = sorted((names[id], speaker or id) for id, speaker in speakers.items())
    assert rows == sorted(rows, key=lambda row: row[::-1])
    assert len(set(names.values())) == len(speakers)


def test_lists_select_the_frames_that_kaldi_does(run, tmp_path):
    entry, offset = entry_bytes("u", FRAMES)
    (tmp_path / "a.ark").write_bytes(entry)
    run("copy-matrix", f"a.ark:{offset}", "binary.mat")
    run("copy-matrix", "--binary=false", f"a.ark:{offset}", "text.feat")
    lines = ["binary binary.mat", "text text.feat", "part binary.mat[2:4]"]
    ranges = ["[:]", "[1:9,:]", "[5:10]", "[5:12]"]
    lines += [f"range{n} a.ark:{offset}{each}" for n, each in enumerate(ranges)]
    lines += [f"late a.ark:{offset}[5:13]"]
    (tmp_path / "feats.scp").write_text("\n".join(lines[:-1]) + "\n")
    run("copy-feats", "scp:feats.scp", "ark:copy.ark")
    (tmp_path / "feats.scp").write_text("\n".join(lines) + "\n")
    with pytest.raises(subprocess.CalledProcessError):
        run("copy-feats", "scp:feats.scp", "ark:/dev/null")
    assert dhmm.import_(tmp_path / "feats.scp", tmp_path / "store", workers=1).utterances == 7
    *usable, late = read_corpus(tmp_path / "feats.scp").utterances
    found = {each.id: load_features(each)[0].tolist() for each in usable}
    assert found == matrices(tmp_path / "copy.ark")
    assert found["range3"] == FRAMES[5:].tolist()
    with pytest.raises(dhmm.InputError, match="frames 5 to 13 are wanted, and there are 10"):
        load_features(late)


def test_segments_take_the_channel_that_kaldi_does(run, tmp_path):
    samples = np.random.default_rng(0).integers(-999, 999, (16000, 2), np.int16)
    soundfile.write(tmp_path / "call.wav", samples, 16000)
    (tmp_path / "wav.scp").write_text("call cat call.wav |\n")
    (tmp_path / "segments").write_text("left call 0 0.5 0\nright call 0.25 1 1\n")
    (tmp_path / "cuts").write_text("left left.wav\nright right.wav\n")
    run("extract-segments", "scp:wav.scp", "segments", "scp:cuts")
    left, right = read_corpus(tmp_path).utterances
    for utterance in left, right:
        expected, _ = soundfile.read(tmp_path / f"{utterance.id}.wav", dtype="float32")
        np.testing.assert_array_equal(load_audio(utterance, 16000), expected)


def test_a_model_that_assumed_its_frame_shift_takes_features_that_state_one(synthetic, tmp_path):
    data, model, recipe = tmp_path / "data", tmp_path / "model", tmp_path / "recipe.toml"
    recipe.write_text('stages = [{ stage = "flat_start" }, { stage = "reestimate", passes = 2 }]')
    dhmm.export(synthetic.test, data, to="kaldi", workers=1)
    (data / "frame_shift").unlink()  # The first release never read it.
    dhmm.train(data, model, lexicon=synthetic.lexicon, recipe=recipe, workers=1)

    def times(command, corpus, name):
        command(model, corpus, out := tmp_path / f"{command.__name__}-{name}", workers=1)
        rows = (out / "words.ctm").read_text().splitlines()
        return np.array([row.split()[2:4] for row in rows], float)

    assumed = {command: times(command, data, "assumed") for command in (dhmm.decode, dhmm.align)}
    (data / "frame_shift").write_text("0.03\n")
    dhmm.features(data, tmp_path / "store", workers=1)
    for corpus in data, tmp_path / "store":
        with pytest.warns(dhmm.DhmmWarning, match=r"shift is 0\.03 s.*train it again"):
            decoded, aligned = (times(command, corpus, corpus.name) for command in assumed)
        np.testing.assert_allclose(decoded, 3 * assumed[dhmm.decode], atol=0.004)
        # Which pauses are too brief to keep depends on their seconds.
        np.testing.assert_allclose(aligned, 3 * assumed[dhmm.align], atol=0.31)


def test_the_frame_shift_gives_the_times(run, synthetic, tmp_path):
    utterances = read_corpus(synthetic.test).utterances
    (tmp_path / "audio.scp").write_text("".join(f"{u.id} {u.audio}\n" for u in utterances))
    (data := tmp_path / "data").mkdir()
    (data / "text").write_text("".join(f"{u.id} {' '.join(u.words)}\n" for u in utterances))
    (data / "frame_shift").write_text("0.005\n")
    options = "--frame-shift=5", f"--sample-frequency={probe(utterances[0]).sample_rate}"
    run("compute-mfcc-feats", *options, "scp:audio.scp", "ark,scp:data/a.ark,data/feats.scp")
    (recipe := tmp_path / "recipe.toml").write_text(
        'stages = [{ stage = "flat_start" }, { stage = "reestimate", passes = 1 }]'
    )
    dhmm.train(data, tmp_path / "model", lexicon=synthetic.lexicon, recipe=recipe, workers=1)
    dhmm.align(tmp_path / "model", data, tmp_path / "out", workers=1)
    rows = map(str.split, (tmp_path / "out/phones.ctm").read_text().splitlines())
    ends = {id: float(start) + float(length) for id, _, start, length, _ in rows}
    assert ends == pytest.approx({u.id: probe(u).duration for u in utterances}, abs=0.03)
    dhmm.export(data, tmp_path / "again", to="kaldi", workers=1)
    assert (tmp_path / "again/frame_shift").read_text() == "0.005\n"
    (data / "frame_shift").write_text("0.01\n")
    with pytest.raises(dhmm.InputError, match=r"frame shift is 0\.01 s, not 0\.005 s"):
        dhmm.align(tmp_path / "model", data, tmp_path / "other", workers=1)
    (data / "frame_shift").write_text("10\n")
    with pytest.raises(dhmm.InputError, match="frame_shift, line 1: the frame shift is 10 s"):
        read_corpus(data)
