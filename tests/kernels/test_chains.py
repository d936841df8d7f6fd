from itertools import product

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dhmm.kernels.search.chains import posterior_starts


@given(st.integers(1, 4), st.integers(0, 3), st.integers(1, 4), st.integers(0, 999))
def test_starts_equal_enumeration_within_the_band(n_slots, spare, reach, seed):
    random, n_frames = np.random.default_rng(seed), n_slots + spare
    dense = random.normal(size=(n_frames, n_slots)).astype(np.float32)
    steps, bonus = random.uniform(0.1, 0.9, (n_slots, 3)), random.normal(size=dense.shape)
    steps[:, 2] *= random.random(n_slots) < 0.7
    frames = np.arange(n_frames)
    centre = frames * n_slots // n_frames
    total, mean = 0.0, np.zeros((2, n_slots))
    for moves in product(range(3), repeat=n_frames - 1):
        path, taken = np.cumsum([0, *moves]), np.array(moves, int)
        if path[-1] == n_slots - 1 and np.abs(path - centre).max() <= reach:
            weight = np.exp(dense[frames, path].sum() + bonus[frames, path][1:] @ (taken > 0))
            weight *= steps[path[:-1], taken].prod()
            starts = np.searchsorted(path, np.arange(n_slots))
            total, mean = total + weight, mean + weight * np.array([starts, starts**2])
    first = centre - reach
    band = frames[:, None], (first[:, None] + np.arange(2 * reach + 1)) % n_slots
    found = posterior_starts(
        np.vstack([dense[band]] * 2),
        np.concatenate([first, first + n_slots]),
        n_frames * np.arange(3),
        n_slots * np.arange(3),
        *(np.concatenate([each, each]) for each in (steps, bonus[band])),
    )
    mean, square = np.tile(mean / total, 2)
    np.testing.assert_allclose(found.mean, mean, atol=1e-4)
    np.testing.assert_allclose(found.spread**2, square - mean**2, atol=1e-4)


def test_the_way_is_not_lost_where_the_sound_is_long_against_it():
    """The second slot fits the first 2,000 frames better, and must wait for 4,000 more."""
    dense = np.repeat([[-5.0, 0.0], [0.0, -5.0], [-5.0, 0.0]], [2000, 4000, 10], axis=0)
    frames, steps = np.arange(len(dense)), np.array([[0.5, 0.5, 0.0]] * 2)
    first = (frames >= 6000) - 1
    band = dense[frames[:, None], (first[:, None] + np.arange(3)) % 2]
    found = posterior_starts(band, first, np.array([0, 6010]), np.array([0, 2]), steps, 0 * band)
    np.testing.assert_allclose(found.mean, [0, 6000], atol=0.1)
