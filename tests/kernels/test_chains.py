from itertools import combinations

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dhmm.kernels.chains import expected_lengths


@given(st.integers(1, 4), st.integers(0, 5), st.integers(1, 4), st.integers(0, 999))
def test_lengths_equal_enumeration_within_the_band(n_visits, spare, reach, seed):
    random, n_frames = np.random.default_rng(seed), n_visits + spare
    dense = random.normal(size=(n_frames, n_visits)).astype(np.float32)
    loop, bonus = random.uniform(0.1, 0.9, n_visits), random.normal(size=n_frames)
    marked, frames = random.random(n_visits) < 0.5, np.arange(n_frames)
    centre = frames * n_visits // n_frames
    total, mean = 0.0, np.zeros(n_visits)
    for cuts in combinations(range(1, n_frames), n_visits - 1):
        lengths = np.diff([0, *cuts, n_frames])
        path = np.repeat(np.arange(n_visits), lengths)
        if np.abs(path - centre).max() <= reach:
            weight = np.exp(dense[frames, path].sum() + bonus[list(cuts)] @ marked[1:])
            weight *= np.prod(loop ** (lengths - 1))
            total, mean = total + weight, mean + weight * lengths
    first = centre - reach
    band = dense[frames[:, None], (first[:, None] + np.arange(2 * reach + 1)) % n_visits]
    found = expected_lengths(
        np.vstack([band, band]),
        np.concatenate([first, first + n_visits]),
        n_frames * np.arange(3),
        n_visits * np.arange(3),
        *(np.tile(each, 2) for each in (loop, marked, bonus)),
    )
    np.testing.assert_allclose(found, np.tile(mean / total, 2), atol=1e-4)
