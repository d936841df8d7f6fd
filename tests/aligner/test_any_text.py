"""Whatever the transcripts, an alignment holds together."""

from dataclasses import replace
from itertools import pairwise

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dhmm.aligner.align import time_utterances
from dhmm.aligner.timed import Timed
from dhmm.corpus.synthesis import LEXICON, synthesise
from dhmm.corpus.utterance import Utterance
from dhmm.models.storage import load_model
from dhmm.store.batch import Batch

TOKENS = st.sampled_from([*LEXICON, "<unk>", "six-nine"])
#: For each word that was said: whether it is written, and what else is written after it.
EDITS = st.lists(st.tuples(st.booleans(), st.lists(TOKENS, max_size=2)), min_size=4, max_size=4)


@pytest.fixture(scope="module")
def heard(model):
    loaded, speech = load_model(model), list(synthesise([20], 3, words=(4, 4)))
    utterances = [
        Utterance(each.id, "", each.id, "ann", tuple(each.text.split()), start=7.0 * number)
        for number, each in enumerate(speech)
    ]
    frames = [loaded.front_end.analyse(each.waveform) for each in speech]
    return loaded, Batch.of(frames, utterances)


def edited(utterance, edits):
    pairs = zip(utterance.words, edits, strict=True)
    words = tuple(each for said, (is_kept, more) in pairs for each in [said] * is_kept + more)
    return msgspec.structs.replace(utterance, words=words)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(EDITS, min_size=3, max_size=3), st.booleans())
def test_times_are_in_order_and_what_has_no_phones_is_marked(heard, edits, strict):
    model, batch = heard
    batch = replace(batch, utterances=tuple(map(edited, batch.utterances, edits)))
    for timed in time_utterances(model, batch, strict=strict):
        if not isinstance(timed, Timed):
            continue
        assert tuple(word.label for word in timed.words) == timed.utterance.words
        assert timed.phones[0].start == timed.utterance.start
        assert all(a.end == b.start for a, b in pairwise(timed.phones))
        for tier in (timed.words, timed.phones, timed.marks):
            times = [time for each in tier for time in each[:2]]
            assert times == sorted(times)
            assert set(times) <= {time for time, _ in timed.boundaries}
        assert all(0 <= seconds < 5 for _, seconds in timed.boundaries)
        for word in timed.words:
            inside = [p.label for p in timed.phones if word.start <= p.start and p.end <= word.end]
            spelled = [phone for part in word.label.split("-") for phone in LEXICON.get(part, ())]
            if [each for each in inside if each not in ("", "spn")] != spelled:
                assert (timed.mark_of(word), strict) == ("interpolated", False)
