import os
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

import dhmm
from benchmarks.processes import contents
from dhmm.corpus.audio import load_audio
from dhmm.engine.engine import Engine
from dhmm.errors import DhmmWarning, InputError
from dhmm.extraction import derive_store, making, store_for
from dhmm.frontend.mfcc import Mfcc
from dhmm.frontend.settings import FrontEnd
from dhmm.store import packing


def record(folder, name, *, rate=8000, seed=0):
    path = folder / f"{name}.wav"
    path.parent.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng([seed, *name.encode()])
    soundfile.write(path, random.uniform(-0.5, 0.5, rate // 2), rate)
    path.with_suffix(".txt").write_text("yes no")


@pytest.fixture
def corpus(tmp_path, monkeypatch):
    """Four speakers, each of whom fills a partition."""
    monkeypatch.setattr(packing, "SMALLEST_TARGET", 150)
    for speaker in "bcde":
        for take in range(3):
            record(tmp_path / "corpus", f"{speaker}/{take}")
    return tmp_path / "corpus"


@pytest.fixture
def analysed(monkeypatch):
    """The ids of the utterances whose audio has been read."""
    ids = []
    monkeypatch.setattr(
        making, "load_audio", lambda one, rate: ids.append(one.id) or load_audio(one, rate)
    )
    return ids


def build(corpus, name="store", front_end=None):
    return store_for(corpus, front_end, Engine(), corpus.parent / name)


def assert_as_if_fresh(corpus):
    build(corpus, "fresh")
    assert contents(corpus.parent / "store") == contents(corpus.parent / "fresh")


def test_the_store_holds_each_utterance_s_analysis(corpus):
    store = build(corpus)
    assert (len(store.partitions), store.n_utterances) == (4, 12)
    assert store.vocabulary == {"no": 12, "yes": 12}
    batch = store.partitions[2].read()
    expected = FrontEnd(sample_rate=8000).analyse(load_audio(batch.utterances[1], 8000))
    np.testing.assert_array_equal(batch.frames_of(1), expected)
    assert store_for(store.location, None, Engine(), "unused").fingerprint == store.fingerprint


def test_only_what_changed_is_analysed_again(corpus, analysed):
    fingerprints = {build(corpus).fingerprint}
    analysed.clear()
    assert build(corpus).fingerprint in fingerprints
    (corpus / "c/1.txt").write_text("maybe")
    fingerprints.add(build(corpus).fingerprint)
    assert analysed == []
    record(corpus, "d/2", seed=1)
    fingerprints.add(build(corpus).fingerprint)
    for name in ("a/0", "c/9", "z/0"):
        record(corpus, name)
    (corpus / "e/0.wav").unlink()
    (corpus / "e/0.txt").unlink()
    fingerprints.add(build(corpus).fingerprint)
    assert analysed == ["d/2", "a/0", "c/9", "z/0"]
    assert len(fingerprints) == 4
    assert_as_if_fresh(corpus)


def test_other_settings_are_never_mixed_in(corpus, analysed):
    build(corpus)
    assert build(corpus, front_end=FrontEnd(deltas=1)).front_end.deltas == 1
    assert len(analysed) == 12
    assert build(corpus, front_end=FrontEnd(analysis=Mfcc(frame_shift=0.02))).n_frames == 12 * 25
    assert len(analysed) == 24


def test_moving_or_touching_the_audio_keeps_the_fingerprint(corpus):
    before = build(corpus).fingerprint
    os.utime(corpus / "b/0.wav", (1, 1))
    assert build(corpus.rename(corpus.with_name("moved"))).fingerprint == before


def test_an_interrupted_extraction_goes_on(corpus, analysed, monkeypatch):
    def interrupt(utterance, rate):
        if utterance.id == "d/1":
            raise KeyboardInterrupt
        return load_audio(utterance, rate)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(making, "load_audio", interrupt)
        build(corpus)
    with pytest.raises(InputError, match="unfinished"):
        dhmm.info(corpus.parent / "store")
    build(corpus)
    assert {name[0] for name in analysed} == {"d", "e"}
    assert_as_if_fresh(corpus)


def test_the_remedy_for_a_damaged_chunk_works(corpus, analysed):
    store = build(corpus)
    shutil.rmtree(Path(store.location, "partitions", store.partitions[1].group.name))
    analysed.clear()
    build(corpus)
    assert analysed == ["c/0", "c/1", "c/2"]
    assert_as_if_fresh(corpus)


def test_bad_audio_is_skipped_with_its_reason_until_it_is_mended(corpus):
    (corpus / "b/0.wav").write_bytes(b"")
    (corpus / "b/1.wav").write_bytes(b"not audio at all")
    soundfile.write(corpus / "c/0.wav", np.full(4000, np.nan), 8000, "FLOAT")
    soundfile.write(corpus / "d/0.wav", np.zeros(3), 8000)
    store = build(corpus)
    reasons = {each.utterance: each.reason for each in store.skipped}
    expected = {"b/0": "empty", "b/1": "cannot be read", "c/0": "NaN", "d/0": "shorter than"}
    assert reasons.keys() == expected.keys()
    assert all(word in reasons[name] for name, word in expected.items())
    assert store.n_utterances == 8
    record(corpus, "b/1")
    assert build(corpus).n_utterances == 9


def test_work_that_travels_to_a_worker_gives_the_same_store(corpus):
    class Travelling(Engine):
        def map(self, function, items, shared=None, *, name):
            for item in items:
                yield copied(function(*copied((item, shared))))

    def copied(value):
        return pickle.loads(pickle.dumps(value))

    soundfile.write(corpus / "b/1.wav", np.full(4000, np.nan), 8000, "FLOAT")
    store = store_for(corpus, None, Travelling(), corpus.parent / "store")
    assert [each.utterance for each in store.skipped] == ["b/1"]
    assert_as_if_fresh(corpus)


def test_nothing_usable_is_an_error_that_leaves_nothing(corpus):
    for path in corpus.rglob("*.wav"):
        path.write_bytes(b"")
    with pytest.raises(InputError, match="none of the 12 utterances is usable"):
        dhmm.features(corpus, corpus.parent / "store", workers=1)
    assert not (corpus.parent / "store").exists()


@pytest.mark.parametrize(("low", "rate"), [(0, 16000), (1, 16000), (3, 8000)])
def test_the_rate_follows_the_bulk_of_the_corpus(tmp_path, low, rate, recwarn):
    for index in range(12):
        record(tmp_path / "corpus", str(index), rate=8000 if index < low else 44100)
    assert build(tmp_path / "corpus").front_end.sample_rate == rate
    assert any("upper bands" in str(w.message) for w in recwarn if w.category is DhmmWarning) == (
        low == 1
    )


def test_a_derived_store_has_the_function_s_frames(corpus):
    def scaled(partition, factor):
        batch = partition.read()
        return batch.with_frames(batch.frames[:, :2] * factor)

    store = build(corpus).select("bd")
    for factor in (2, 3):
        derived = derive_store(store, scaled, factor, Engine(), corpus.parent / "d", front_end=None)
        assert derived.speakers == store.speakers
        expected = store.partitions[1].read().frames[:, :2] * factor
        np.testing.assert_array_equal(derived.partitions[1].read().frames, expected)
