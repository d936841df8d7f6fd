from itertools import pairwise
from pathlib import Path

import numpy as np
import soundfile

from dhmm.corpus.synthesis import LEXICON, synthesise


def test_the_seed_decides_everything():
    first, again, other = (next(synthesise([3], 1, seed=seed)) for seed in (1, 1, 2))
    assert np.array_equal(first.waveform, again.waveform)
    assert first.phones == again.phones != other.phones


def test_phones_tile_the_waveform_and_spell_the_words():
    for speech in synthesise(range(2), 4):
        assert speech.phones[0].start == 0
        assert round(speech.phones[-1].end * 16000) == len(speech.waveform)
        assert all(a.end == b.start for a, b in pairwise(speech.phones))
        for word in speech.words:
            inside = [p.label for p in speech.phones if word.start <= p.start < word.end]
            assert tuple(inside) == LEXICON[word.label]


def test_the_sound_changes_at_the_true_boundaries():
    for speech in synthesise(range(4), 1, words=(10, 10)):
        assert np.abs(speech.waveform).max() < 1
        background = speech.waveform[:400].std()
        for before, phone in pairwise(speech.phones):
            if before.label == "sil" and phone.label in ("s", "ey", "w"):
                edge = round(phone.start * 16000)
                assert speech.waveform[edge - 400 : edge - 160].std() < 1.5 * background
                assert speech.waveform[edge + 80 : edge + 320].std() > 5 * background


def test_the_written_corpus_has_other_voices_in_its_test_set(synthetic):
    train, test = ({p.name for p in Path(f).iterdir()} for f in (synthetic.train, synthetic.test))
    assert (len(train), len(test), len(train & test)) == (6, 2, 0)
    for audio in Path(synthetic.test).glob("*/*.wav"):
        assert soundfile.info(audio).duration == synthetic.phones[audio.stem][-1].end
        words = [word.label for word in synthetic.words[audio.stem]]
        assert audio.with_suffix(".txt").read_text().split() == words
