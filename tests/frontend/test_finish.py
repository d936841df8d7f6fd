import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dhmm.arrays import offsets_of, owners_of
from dhmm.frontend.mfcc import Mfcc
from dhmm.frontend.settings import FrontEnd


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
