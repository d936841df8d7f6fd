import tracemalloc

import kaldi_native_fbank as peer
import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from dhmm.errors import InputError
from dhmm.frontend.filterbank import Filterbank
from dhmm.frontend.lpc import Lpc
from dhmm.frontend.mfcc import Mfcc
from dhmm.frontend.prediction import levinson
from dhmm.frontend.settings import FrontEnd
from dhmm.persistence import pack, unpack


def chirp(n, rate):
    time = np.arange(n) / rate
    noise = np.random.default_rng(0).standard_normal(n)
    return (0.3 * np.sin(2 * np.pi * (200 + 400 * time) * time) + 0.02 * noise + 0.01).astype("f4")


def from_peer(computer, options, waveform, rate, centred, window):
    options.frame_opts.samp_freq, options.frame_opts.dither = rate, 0
    options.frame_opts.snip_edges, options.frame_opts.window_type = not centred, window
    options.mel_opts.num_bins, options.mel_opts.high_freq = 23, min(rate / 2, 8000)
    online = computer(options)
    online.accept_waveform(rate, (waveform * 32768).tolist())
    online.input_finished()
    return np.array([online.get_frame(t) for t in range(online.num_frames_ready)])


@pytest.mark.parametrize("rate", [8000, 16000, 44100])
@pytest.mark.parametrize("centred", [True, False])
@pytest.mark.parametrize("window", ["povey", "hamming"])
def test_mel_analyses_equal_kaldi_native_fbank(rate, centred, window):
    waveform = chirp(int(1.537 * rate), rate)
    shared = {"centred": centred, "window": window, "dither": 0}
    expected = from_peer(peer.OnlineFbank, peer.FbankOptions(), waveform, rate, centred, window)
    np.testing.assert_allclose(Filterbank(**shared).analyse(waveform, rate), expected, atol=1e-3)
    for energy in (True, False):
        options = peer.MfccOptions()
        options.use_energy = energy
        expected = from_peer(peer.OnlineMfcc, options, waveform, rate, centred, window)
        found = Mfcc(energy=energy, **shared).analyse(waveform, rate)
        np.testing.assert_allclose(found, expected, atol=3e-3)


@given(st.integers(0, 3000), st.sampled_from([4000, 8000, 11025, 22050, 96000]), st.booleans())
def test_silence_of_any_length_and_rate_is_finite(n, rate, centred):
    front_end = FrontEnd(analysis=Mfcc(centred=centred, dither=0), sample_rate=rate)
    base = front_end.analyse(np.zeros(n))
    assert base.dtype == np.float32 and base.shape[1] == 13 and np.isfinite(base).all()
    if centred:
        assert abs(len(base) - 100 * n / rate) <= 0.5 + 1e-9


def test_dither_is_the_same_every_time_and_varies_digital_silence():
    first, second = (Mfcc().analyse(np.zeros(16000, "f4"), 16000) for _ in range(2))
    assert np.array_equal(first, second)
    assert first.std(axis=0).min() > 0.1


@pytest.mark.parametrize("centred", [True, False])
def test_frame_times_do_not_drift_when_the_shift_is_not_whole_samples(centred):
    front_end = FrontEnd(analysis=Mfcc(centred=centred, energy=True), sample_rate=11025)
    waveform = np.zeros(60 * 11025)
    waveform[round(59.003 * 11025) : round(59.027 * 11025) : 2] = 0.5
    energy = np.exp(front_end.analyse(waveform)[:, 0].astype(float))
    middles = front_end.frame_origin + (np.arange(len(energy)) + 0.5) * front_end.frame_shift
    assert np.average(middles, weights=energy) == pytest.approx(59.015, abs=0.001)


def test_memory_follows_the_result_and_not_the_audio():
    waveform = np.zeros(16000 * 300, np.float32)
    Mfcc().analyse(waveform[:800], 16000)
    tracemalloc.start()
    base = Mfcc().analyse(waveform, 16000)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < base.nbytes + 4e6


def test_settings_come_from_toml_and_survive_saving():
    text = 'deltas = 1\n[analysis]\ntype = "filterbank"\nfilters = 40'
    front_end = msgspec.toml.decode(text, type=FrontEnd)
    assert front_end.width == 80
    assert unpack(*pack(front_end)[:2]) == front_end
    assert front_end.stores_like(FrontEnd(analysis=Filterbank(filters=40), sample_rate=8000))
    assert not front_end.stores_like(FrontEnd())
    assert not front_end.at_rate(8000).stores_like(front_end.at_rate(16000))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Mfcc(cepstra=30), "cannot give 30"),
        (lambda: Mfcc(frame_length=25), "in seconds"),
        (lambda: Mfcc(filters=200).analyse(np.zeros(800, "f4"), 8000), "too many"),
        (lambda: Mfcc(high_frequency=7000).analyse(np.zeros(800, "f4"), 8000), "do not fit"),
        (lambda: Mfcc().analyse(np.zeros(800, "f4"), 50), "too low"),
        (lambda: FrontEnd(sample_rate=8000).analyse(np.full(800, np.nan)), "NaN"),
        (lambda: FrontEnd(sample_rate=8000).analyse(np.zeros((800, 2))), "one axis"),
    ],
)
def test_bad_settings_and_audio_are_explained(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_lpc_frames_recover_an_autoregressive_source():
    polynomial = [1, -1.2, 0.7]
    waveform = lfilter([0.01], polynomial, np.random.default_rng(0).standard_normal(80000))
    front_end = FrontEnd(analysis=Lpc(order=2, pre_emphasis=0), sample_rate=8000)
    base, louder = front_end.analyse(waveform), front_end.analyse(10 * waveform)
    found, residuals = levinson(base[:, :3])
    np.testing.assert_allclose(found.mean(axis=0), polynomial, atol=0.02)
    np.testing.assert_allclose(residuals, 1, rtol=1e-4)
    np.testing.assert_allclose(louder[:, 3] - base[:, 3], np.log(100), atol=0.01)


@pytest.mark.parametrize("waveform", [np.zeros(999), np.ones(999), np.sin(np.arange(999) / 9)])
def test_lpc_of_predictable_audio_keeps_its_residual(waveform):
    base = FrontEnd(analysis=Lpc(dither=0), sample_rate=8000).analyse(waveform)
    np.testing.assert_allclose(levinson(base[:, :9])[1], 1, rtol=0.1)
