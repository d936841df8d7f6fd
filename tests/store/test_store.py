import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr

import dhmm
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError
from dhmm.frontend.mfcc import Mfcc
from dhmm.frontend.settings import FrontEnd
from dhmm.store.batch import Batch
from dhmm.store.encoding import digest
from dhmm.store.partition import MemoryPartition
from dhmm.store.store import Store

SAMPLES = Path(__file__).parents[1] / "samples"


def batch(*speakers):
    utterances = [
        Utterance(f"{name}{i}", f"/caf\udce9/{i}.wav", f"r{i}", name, (f"wörd-{name}", "all"))
        for i, name in enumerate(speakers)
    ]
    sequences = [np.full((i + 2, 13), ord(name) + i) for i, name in enumerate(speakers)]
    return Batch.of(sequences, utterances)


@pytest.fixture
def store(tmp_path):
    batches = [batch(*"aba"), batch(*"cd")]
    return Store.write(tmp_path / "a [store]", batches, front_end=FrontEnd(sample_rate=8000))


def test_taking_rows_numbers_speakers_anew():
    taken = batch(*"abab").take([3, 0])
    assert taken.speakers.tolist() == [0, 1]
    assert taken.frames[:, 0].tolist() == [101] * 5 + [97] * 2
    assert len(taken.take([])) == 0
    assert Batch.of([np.ones((2, 1))] * 3).speakers.tolist() == [0, 1, 2]


def test_a_partition_reads_back_what_was_written(store):
    read, written = pickle.loads(pickle.dumps(store.partitions[0])).read(), batch(*"aba")
    assert read.utterances == written.utterances
    for name in ("frames", "offsets", "speakers"):
        np.testing.assert_array_equal(getattr(read, name), getattr(written, name), strict=True)
    assert (store.n_frames, store.n_utterances) == (14, 5)
    assert store.speakers == {"a": 6, "b": 3, "c": 2, "d": 3}
    assert MemoryPartition.of(read).key == MemoryPartition.of(written).key


def test_a_selection_has_only_its_speakers(store):
    view = store.select("acd")
    assert [each.id for each in view.utterances()] == ["a0", "a2", "c0", "d1"]
    assert view.vocabulary == {"all": 4, "wörd-a": 2, "wörd-c": 1, "wörd-d": 1}
    assert view.n_frames == sum(len(one.read().frames) for one in view.partitions) == 11
    assert view.partitions[0].key != store.partitions[0].key
    assert view.partitions[1].key == store.partitions[1].key
    assert view.fingerprint != store.fingerprint
    assert view.select("bc").speakers == {"c": 2}


def test_leaving_speakers_out_is_choosing_the_others(tmp_path):
    store = Store.write(tmp_path / "store", [batch(*"abcde"), batch(*"ef")])
    view, chosen = store.without("b"), store.select("acdef")
    assert (store.n_speakers, view.n_speakers) == (6, 5)
    assert view.partitions[0].speakers == {"b"}  # the shorter list
    assert [each.speaker for each in view.partitions[0].read().utterances] == list("acde")
    assert [each.key for each in view.partitions] == [each.key for each in chosen.partitions]
    first, second = (group.content for group in store.manifest.groups)
    assert view.fingerprint == digest([(first, list("acde")), (second, [])])  # as checkpoints have


def test_speakers_are_told_from_the_chunks_if_a_summary_is_lost(store):
    Path(store.location, "partitions", store.partitions[0].group.name, "zarr.json").unlink()
    assert store.speakers == {"a": 6, "b": 3, "c": 2, "d": 3}


def test_zarr_and_xarray_read_it_unaided(store):
    path = f"partitions/{store.partitions[1].group.name}"
    expected = batch(*"cd").frames
    root = zarr.open_group(Path(store.location), mode="r")
    np.testing.assert_array_equal(root[f"{path}/frames"][:], expected)
    opened = xarray.open_zarr(Path(store.location), group=path, consolidated=False)
    np.testing.assert_array_equal(opened.frames, expected)


def test_the_xarray_view_is_lazy(store):
    view = dhmm.open_store(store.location)
    assert view.frames.chunks == ((9, 5), (13,))
    one = view.sel(utterance="d1")
    assert (one.speaker.item(), one.text.item()) == ("d", "wörd-d all")
    assert view.frames[int(one.first_frame) :].values.tolist() == [[101] * 13] * int(one.n_frames)


@pytest.mark.parametrize("chunk", ["frames/c.0.0", "offsets/c.0", "utterances/c.0"])
@pytest.mark.parametrize("harm", ["missing", "cut", "flipped"])
def test_a_bad_chunk_is_named(store, chunk, harm):
    file = Path(store.location, "partitions", store.partitions[0].group.name, chunk)
    content = file.read_bytes()
    file.write_bytes(content[:-8] if harm == "cut" else content[:-1] + bytes([content[-1] ^ 1]))
    if harm == "missing":
        file.unlink()
    with pytest.raises(InputError, match="missing" if harm == "missing" else "damaged") as caught:
        store.partitions[0].read()
    assert str(file) in str(caught.value)


def test_what_is_not_a_finished_store_of_this_format_is_refused(store, tmp_path):
    root = Path(store.location, "zarr.json")
    later = json.loads(root.read_text())
    later["attributes"]["format"] = 99
    root.write_text(json.dumps(later))
    with pytest.raises(InputError, match="format 99"):
        Store.open(store.location)
    root.unlink()
    with pytest.raises(InputError, match="unfinished"):
        Store.open(store.location)
    with pytest.raises(InputError, match="not a store"):
        Store.open(tmp_path)


def test_a_store_serves_any_front_end_with_its_analysis(store):
    assert store.with_front_end(FrontEnd(deltas=1)).front_end == FrontEnd(deltas=1).at_rate(8000)
    with pytest.raises(InputError, match=r"frame_shift is 0\.01, not 0\.02"):
        store.with_front_end(FrontEnd(analysis=Mfcc(frame_shift=0.02)))


@pytest.mark.parametrize("number", [1, 2])  # test_encoded.py has the sample of format 3.
def test_a_store_of_each_format_opens(number):
    store = Store.open(SAMPLES / f"store-{number}")
    assert (store.manifest.format, store.n_speakers) == (number, len(store.speakers))
    read = store.partitions[0].read()
    assert read.frames.shape == (store.n_frames, store.front_end.base_width)
    assert [each.id for each in read.utterances] == ["low", "high"]
    assert store.vocabulary == {"high": 1, "low": 1}
    assert store.front_end.sample_rate == 8000
