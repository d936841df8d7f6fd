import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dhmm.corpus.utterance import Utterance
from dhmm.spooling.keys import keys_of
from dhmm.store import packing
from dhmm.store.packing import target_frames


def corpus(counts, seed=0):
    names = [f"s{speaker}" for speaker, count in enumerate(counts) for _ in range(count)]
    utterances = [Utterance(f"u{i}", "", f"u{i}", name) for i, name in enumerate(names)]
    return utterances, np.random.default_rng(seed).integers(50, 1500, len(names)).tolist()


def pack(utterances, lengths):
    speakers = keys_of(each.speaker for each in utterances)
    recordings = keys_of(each.recording for each in utterances)
    return [rows.tolist() for rows in packing.pack(speakers, recordings, np.array(lengths))]


@given(st.lists(st.integers(1, 300), min_size=1, max_size=20), st.integers(0, 9))
def test_partitions_are_balanced_and_keep_speakers_whole(counts, seed):
    utterances, lengths = corpus(counts, seed)
    partitions, target = pack(utterances, lengths), target_frames(sum(lengths))
    assert sorted(row for rows in partitions for row in rows) == list(range(len(lengths)))
    assert max(sum(lengths[row] for row in rows) for rows in partitions) <= 1.5 * target
    assert len(partitions) <= 2 * sum(lengths) / target + 1
    for name in {each.speaker for each in utterances}:
        own = {row for row, each in enumerate(utterances) if each.speaker == name}
        if sum(lengths[row] for row in own) <= 1.5 * target:
            assert any(own <= set(rows) for rows in partitions)


def test_each_piece_of_a_large_speaker_samples_the_whole():
    for rows in pack(*corpus([400])):
        assert {row // 40 for row in rows} == set(range(10))


def test_new_speakers_leave_earlier_partitions_alone():
    utterances, lengths = corpus([10] * 40)
    before = pack(utterances[:300], lengths[:300])
    assert len(before) > 3
    assert pack(utterances, lengths)[: len(before) - 1] == before[:-1]
