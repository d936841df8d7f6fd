import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from dhmm.arrays import offsets_of, owners_of
from dhmm.frontend.mfcc import Mfcc
from dhmm.frontend.settings import FrontEnd
from dhmm.persistence import pack, unpack


def regression(frames, window):
    times, lags = np.arange(len(frames)), range(-window, window + 1)
    total = sum(lag * frames[np.clip(times + lag, 0, len(frames) - 1)] for lag in lags)
    return total / sum(lag**2 for lag in lags)


@given(
    lengths=st.lists(st.sampled_from([0, 3, 4, 17, 40, 300]), min_size=1, max_size=5),
    width=st.sampled_from([1, 5, 13, 16, 23]),
    normalise=st.sampled_from(["none", "utterance", "speaker"]),
    variance=st.booleans(),
    deltas=st.integers(0, 3),
    window=st.integers(1, 4),
)
def test_finish_equals_plain_float64(lengths, width, normalise, variance, deltas, window):
    front_end = FrontEnd(
        analysis=Mfcc(cepstra=width),
        normalise=normalise,
        normalise_variance=variance,
        deltas=deltas,
        delta_window=window,
    )
    offsets, speakers = offsets_of(lengths), np.arange(len(lengths)) % 2
    base = np.random.default_rng(0).normal(5, 3, (offsets[-1], width)).astype(np.float32)
    groups = owners_of(offsets) if normalise == "utterance" else speakers[owners_of(offsets)]
    statics = base.astype(float)
    for group in np.unique(groups) if normalise != "none" else ():
        own = statics[groups == group]
        statics[groups == group] = (own - own.mean(0)) / (own.std(0) if variance else 1)
    expected = []
    for utterance in np.split(statics, offsets[1:-1]):
        orders = [utterance]
        for _ in range(deltas):
            orders.append(regression(orders[-1], window))
        expected.append(np.hstack(orders))
    found = front_end.finish(base, offsets, speakers)
    np.testing.assert_allclose(found, np.vstack(expected), atol=1e-4)


def test_constant_frames_normalise_to_zero():
    front_end = FrontEnd(normalise_variance=True)
    assert not front_end.finish(np.full((9, 13), 70.3), [0, 1, 9], [0, 1]).any()


def test_with_a_speech_range_neither_gain_nor_surrounding_silence_matters():
    front_end = FrontEnd(analysis=Mfcc(dither=0), sample_rate=8000, speech_range=30, deltas=0)
    random = np.random.default_rng(0)
    word = random.normal(0, 0.1, 4000) * np.hanning(4000) ** 2
    padded = 0.2 * np.concatenate([random.normal(0, 1e-5, 2400), word, np.zeros(1600)])
    trimmed, long = (front_end.analyse(waveform) for waveform in (word, padded))
    trimmed, long = (front_end.finish(base, [0, len(base)], [0]) for base in (trimmed, long))
    np.testing.assert_allclose(long[33:77], trimmed[3:47], atol=0.01)


def test_a_prior_counts_as_so_many_more_frames():
    random = np.random.default_rng(0)
    corpus, clip = random.normal(5, 2, (200, 13)), random.normal(9, 1, (30, 13))
    plain = FrontEnd(normalise_variance=True, deltas=0)
    moments, _ = plain.moments(corpus, [0, 50, 200])
    primed = replace(plain, prior=moments.pooled(np.zeros(2, int)).as_prior(200))
    together = plain.finish(np.vstack([clip, corpus]), [0, 230], [0])
    np.testing.assert_allclose(primed.finish(clip, [0, 30], [0]), together[:30], atol=1e-5)
    assert unpack(*pack(primed)[:2]) == primed
