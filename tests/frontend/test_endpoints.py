import numpy as np
import pytest
import soundfile
import soxr

import dhmm
from dhmm.corpus.reading import read_corpus
from dhmm.corpus.synthesis import write_corpus
from dhmm.engine import Engine
from dhmm.extraction import store_for
from dhmm.frontend.endpoints import Endpoints
from dhmm.frontend.settings import FrontEnd


def hiss_then_tone(rate):
    """Rumble for 1 s, with a faint hiss from 0.36 s and a tone from 0.4 to 0.7 s."""
    time = np.arange(rate) / rate
    waveform = 0.002 * np.sin(2 * np.pi * 100 * time)
    hissing = (time >= 0.36) & (time < 0.4)
    waveform += 0.003 * hissing * np.sin(2 * np.pi * 3000 * time)
    return waveform + 0.5 * ((time >= 0.4) & (time < 0.7)) * np.sin(2 * np.pi * 200 * time)


@pytest.mark.parametrize("rate", [8000, 16000, 44100])
@pytest.mark.parametrize("gain", [1.0, 0.001])
def test_crossings_extend_the_loud_part_at_any_rate_and_level(rate, gain):
    waveform = gain * hiss_then_tone(rate)
    found = np.array(Endpoints().find(waveform, rate)) / rate
    assert found[0] == pytest.approx(0.36, abs=0.012)
    assert found[1] == pytest.approx(0.7, abs=0.012)
    assert Endpoints(reach=0).find(waveform, rate)[0] / rate == pytest.approx(0.4, abs=0.012)


@pytest.mark.parametrize(
    "waveform", [np.zeros(8000), np.ones(3), np.random.default_rng(0).normal(size=8000)]
)
def test_all_is_kept_where_nothing_stands_out(waveform):
    assert Endpoints().find(waveform, 8000) == (0, len(waveform))


@pytest.mark.parametrize("rate", [8000, 16000])
def test_real_sentences_keep_their_speech_and_lose_most_silence(data, rate):
    margins, speech, whole = [], 0.0, 0.0
    for utterance in read_corpus(data / "timit-sample").utterances[::2]:
        waveform = soxr.resample(soundfile.read(utterance.audio)[0], 16000, rate)
        start, end = utterance.phones[0].end, utterance.phones[-1].start
        first, stop = Endpoints().find(waveform, rate)
        margins += [start - first / rate, stop / rate - end]
        speech, whole = speech + end - start, whole + len(waveform) / rate
    assert -np.minimum(margins, 0).sum() < 0.02 * speech
    assert np.maximum(margins, 0).sum() < 0.35 * (whole - speech)


def test_a_trimmed_store_keeps_its_labels_in_place(tmp_path):
    corpus = write_corpus(tmp_path, train_voices=1, test_voices=1, utterances=3, phone_labels=True)
    front_end = FrontEnd(endpoints=Endpoints(margin=0.02))
    store = store_for(corpus.train, front_end, Engine(), tmp_path / "store")
    batch = store.partitions[0].read()
    for row, utterance in enumerate(batch.utterances):
        said = next(
            each for each in corpus.phones[utterance.id.rpartition("/")[2]] if each.label != "sil"
        )
        kept = next(each for each in utterance.phones if each.label != "sil")
        assert utterance.start > 0.02
        assert utterance.start + kept.end == pytest.approx(said.end, abs=1e-3)
        assert len(batch.frames_of(row)) == pytest.approx(100 * utterance.phones[-1].end, abs=1)
    with pytest.raises(dhmm.InputError, match="endpoints"):
        store.with_front_end(FrontEnd())


def test_dropping_the_level_keeps_its_delta():
    base = np.random.default_rng(0).normal(size=(30, 13))
    arguments = base, np.array([0, 30]), np.zeros(1, int)
    front_end = FrontEnd(deltas=1, drop_level=True)
    assert front_end.width == 25
    assert (front_end.finish(*arguments) == FrontEnd(deltas=1).finish(*arguments)[:, 1:]).all()
