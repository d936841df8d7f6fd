import numpy as np
import pytest
import soundfile

from dhmm.corpus.audio import load_audio
from dhmm.corpus.conditions import original_speaker, with_noise, with_noisy_copies
from dhmm.corpus.noise import Noise
from dhmm.corpus.reading import read_corpus
from dhmm.errors import InputError

RATE = 8000


@pytest.fixture
def corpus(tmp_path):
    (tmp_path / "words").mkdir()
    for name in ("yes_ann", "no_ann"):
        soundfile.write(tmp_path / "words" / f"{name}.wav", 0.1 * np.sin(np.arange(RATE)), RATE)
    return read_corpus(tmp_path / "words", pattern="{text}_{speaker}.wav")


def added(corpus, noise, row=0):
    clean = load_audio(corpus.utterances[row], RATE)
    return clean, load_audio(with_noise(corpus, noise).utterances[row], RATE) - clean


@pytest.mark.parametrize("snr", [-5, 0, 20])
@pytest.mark.parametrize("from_file", [False, True])
def test_the_ratio_is_the_one_asked_for(corpus, tmp_path, snr, from_file):
    hum = tmp_path / "hum.wav"
    soundfile.write(hum, 0.5 * np.sin(2 * np.pi * 100 * np.arange(4800) / 16000), 16000)
    clean, noise = added(corpus, Noise(snr, str(hum) if from_file else None))
    assert 10 * np.log10(np.mean(clean**2) / np.mean(noise**2)) == pytest.approx(snr, abs=0.01)
    if from_file:
        assert np.abs(np.fft.rfft(noise)).argmax() == 100


def test_noise_depends_on_the_seed_and_the_utterance_alone(corpus):
    first = added(corpus, Noise(10))[1]
    assert np.array_equal(first, added(corpus, Noise(10))[1])
    for other in (added(corpus, Noise(10, seed=1))[1], added(corpus, Noise(10), row=1)[1]):
        assert abs(np.corrcoef(first, other)[0, 1]) < 0.05


def test_loud_noise_does_not_clip_and_silence_stays_silent():
    mixed = Noise(-20).add_to(np.full(RATE, 0.5, "f4"), "loud")
    assert np.sum(np.abs(mixed) >= 1) == 1
    assert not Noise(0).add_to(np.zeros(100, "f4"), "silent").any()


def test_a_silent_stretch_of_the_file_is_passed_over():
    recording = np.zeros(100_000, "f4")
    recording[:100] = 1
    assert Noise(0).add_to(np.full(50, 0.1, "f4"), "a", recording) == pytest.approx(0.2)


def test_copies_are_other_utterances_of_other_speakers(corpus):
    utterances = with_noisy_copies(corpus, [Noise(20), Noise(10)]).utterances
    assert len({each.id for each in utterances}) == 6
    assert len({each.speaker for each in utterances}) == 3
    assert {original_speaker(each.speaker) for each in utterances} == {"ann"}


def test_a_silent_noise_file_and_a_ratio_of_nan_are_refused(corpus, tmp_path):
    soundfile.write(tmp_path / "quiet.wav", np.zeros(100), RATE)
    with pytest.raises(InputError, match="is silent"):
        with_noise(corpus, Noise(10, str(tmp_path / "quiet.wav")))
    with pytest.raises(InputError, match="decibels"):
        Noise(float("nan"))
