import numpy as np
import pytest

import dhmm
from dhmm import locations
from dhmm.corpus.audio import probe
from dhmm.corpus.feature_files import load_features
from dhmm.corpus.reading import read_corpus
from dhmm.errors import InputError
from dhmm.extraction.external import base_frames_of_features, front_end_for_features
from dhmm.formats.htk_parameters import Kind, Parameters, parameter_bytes
from dhmm.formats.kaldi_archives import entry_bytes
from dhmm.frontend.settings import FrontEnd

FRAMES = np.arange(40, dtype=np.float32).reshape(10, 4)


def write_htk(path, kind="MFCC_D", shift=0.01):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(parameter_bytes(Parameters(FRAMES, shift, Kind.parse(kind))))
    return read_corpus(path).utterances[0]


@pytest.mark.parametrize("name", ["", "mfcc", "words.mlf"])
def test_an_htk_system_is_a_corpus(data, name):
    corpus = read_corpus(data / "specimens/htk-system" / name)
    first = corpus.utterances[0]
    assert (corpus.layout, len(corpus.utterances)) == ("HTK features", 40)
    assert (first.id, first.words[:2]) == ("sample1", ("DIAL", "ONE"))


def test_an_htk_list_with_speakers_ranges_and_labels(tmp_path):
    for name in ("ann/a.mfc", "bob/a b.mfc"):
        write_htk(tmp_path / name)
    (tmp_path / "ann/a.lab").write_text("ONE\nTWO\n")
    (tmp_path / "train.scp").write_text('ann/a.mfc\n"bob/a b.mfc"\npart.mfc=ann/a.mfc[2,4]\n')
    ann, bob, part = read_corpus(tmp_path / "train.scp").utterances
    assert (ann.id, ann.speaker, ann.words) == ("ann/a", "ann", ("ONE", "TWO"))
    assert (bob.speaker, probe(bob).duration) == ("bob", pytest.approx(0.1))
    assert (part.id, load_features(part)[0].tolist()) == ("part", FRAMES[2:5].tolist())


@pytest.mark.parametrize("name", ["", "feats.scp", "feats.ark"])
def test_kaldi_features_with_text_and_speakers(tmp_path, name):
    (first, start), (second, _) = entry_bytes("u", FRAMES), entry_bytes("v", -FRAMES)
    (tmp_path / "feats.ark").write_bytes(first + second)
    (tmp_path / "feats.scp").write_text(f"u feats.ark:{start}\nv feats.ark:{len(first) + start}\n")
    (tmp_path / "text").write_text("v no\nu yes\n")
    (tmp_path / "utt2spk").write_text("u ann\nv bob\n")
    _, v = read_corpus(tmp_path / name).utterances
    assert (v.id, v.speaker, v.words) == ("v", "bob", ("no",))
    np.testing.assert_array_equal(load_features(v)[0], -FRAMES)


def test_a_list_of_ids_and_whole_htk_files_or_of_paths_with_spaces(tmp_path):
    for name in "b.mfc", "c d.mfc":
        write_htk(tmp_path / name)
    for text, id in {"a b.mfc": "a", "c d.mfc": "c_d"}.items():
        (tmp_path / "feats.scp").write_text(text)
        [utterance] = read_corpus(tmp_path / "feats.scp").utterances
        assert (utterance.id, load_features(utterance)[0].tolist()) == (id, FRAMES.tolist())


@pytest.fixture
def bucket(monkeypatch):
    """An empty bucket of a moto server on loopback."""
    import fsspec.config
    import s3fs
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    settings = {"endpoint_url": endpoint, "key": "dummy", "secret": "dummy"}
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    monkeypatch.setitem(fsspec.config.conf, "s3", settings)
    s3fs.S3FileSystem(**settings).mkdir("speech")
    yield "s3://speech"
    s3fs.S3FileSystem.clear_instance_cache()
    server.stop()


def test_htk_s_and_kaldi_s_files_on_s3(bucket, tmp_path):
    write_htk(tmp_path / "in/a.mfc")
    for to, listing in {"htk": "features.scp", "kaldi": "feats.scp"}.items():
        dhmm.export(tmp_path / "in", f"{bucket}/{to}", to=to, workers=1)
        for url in f"{bucket}/{to}/{listing}", f"simplecache::{bucket}/{to}":
            [utterance] = read_corpus(url).utterances
            np.testing.assert_array_equal(load_features(utterance)[0], FRAMES)
    assert dhmm.import_(f"{bucket}/htk/features/a.mfc", tmp_path / "store", workers=1).frames == 10
    locations.write_bytes(f"{bucket}/labels", b'#!MLF!#\n"*/a.lab"\nyes\n.\n')
    assert dhmm.import_(f"{bucket}/labels", tmp_path / "text").count == 1


def test_a_command_in_a_list_is_skipped_and_not_run(tmp_path):
    write_htk(tmp_path / "a.mfc")
    (tmp_path / "feats.scp").write_text(f"a.mfc\nu touch {tmp_path}/ran |\n")
    [skipped] = read_corpus(tmp_path).skipped
    assert "line 2: this is a command" in skipped.reason
    assert not (tmp_path / "ran").exists()


def test_training_takes_the_static_coefficients_and_later_files_must_agree(tmp_path):
    utterance = write_htk(tmp_path / "a.mfc")
    front_end = front_end_for_features(FrontEnd(), utterance)
    np.testing.assert_array_equal(base_frames_of_features(front_end, utterance), FRAMES[:, :2])
    for message, other in {
        "cannot be made MFCC": write_htk(tmp_path / "b.mfc", "PLP_D"),
        "has 4 values, not 2": write_htk(tmp_path / "c.mfc", "MFCC"),
        "shift is 0.02 s": write_htk(tmp_path / "d.mfc", shift=0.02),
    }.items():
        with pytest.raises(InputError, match=message):
            base_frames_of_features(front_end_for_features(front_end, other), other)
