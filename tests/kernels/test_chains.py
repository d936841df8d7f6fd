from itertools import product

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dhmm.kernels.search.chains import expected_lengths


@given(st.integers(1, 4), st.integers(0, 3), st.integers(1, 4), st.integers(0, 999))
def test_lengths_equal_enumeration_within_the_band(n_slots, spare, reach, seed):
    random, n_frames = np.random.default_rng(seed), n_slots + spare
    dense = random.normal(size=(n_frames, n_slots)).astype(np.float32)
    steps, bonus = random.uniform(0.1, 0.9, (n_slots, 3)), random.normal(size=dense.shape)
    steps[:, 2] *= random.random(n_slots) < 0.7
    frames = np.arange(n_frames)
    centre = frames * n_slots // n_frames
    total, mean = 0.0, np.zeros(n_slots)
    for moves in product(range(3), repeat=n_frames - 1):
        path, taken = np.cumsum([0, *moves]), np.array(moves, int)
        if path[-1] == n_slots - 1 and np.abs(path - centre).max() <= reach:
            weight = np.exp(dense[frames, path].sum() + bonus[frames, path][1:] @ (taken > 0))
            weight *= steps[path[:-1], taken].prod()
            total, mean = total + weight, mean + weight * np.bincount(path, minlength=n_slots)
    first = centre - reach
    band = frames[:, None], (first[:, None] + np.arange(2 * reach + 1)) % n_slots
    found = expected_lengths(
        np.vstack([dense[band]] * 2),
        np.concatenate([first, first + n_slots]),
        n_frames * np.arange(3),
        n_slots * np.arange(3),
        *(np.concatenate([each, each]) for each in (steps, bonus[band])),
    )
    np.testing.assert_allclose(found, np.tile(mean / total, 2), atol=1e-4)
