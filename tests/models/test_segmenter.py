from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dhmm.methods.unit_discovery.segmenter import Segmenter, centroids


def distortion(frames, cuts):
    return sum(((frames[a:b] - frames[a:b].mean(axis=0)) ** 2).sum() for a, b in pairwise(cuts))


def brute_force(frames, count, longest):
    every = ((0, *inner, len(frames)) for inner in combinations(range(1, len(frames)), count - 1))
    allowed = (cuts for cuts in every if np.diff(cuts).max() <= longest)
    return min((distortion(frames, cuts) for cuts in allowed), default=np.inf)


@given(st.integers(1, 10), st.integers(1, 10), st.integers(1, 10), st.floats(0, 2), st.integers(0))
def test_level_building_equals_brute_force(length, longest, most, threshold, seed):
    frames = np.random.default_rng(seed).normal(1000, 1, (length, 2))
    for count in range(1, length + 1):
        least = brute_force(frames, count, longest)
        if least <= threshold * length or (count >= most and np.isfinite(least)):
            break
    cuts = Segmenter(threshold=threshold, longest=longest).cut(frames, most=most)
    assert len(cuts) - 1 == count
    assert np.diff(cuts).max() <= longest
    assert distortion(frames, cuts) == pytest.approx(least, abs=1e-9)


def test_counts_are_those_of_cutting():
    frames = np.random.default_rng(0).normal(size=(90, 3))
    thresholds = np.array([0.0, 0.3, 1.0, 2.0, 100.0])
    expected = [len(Segmenter(threshold=t, longest=20).cut(frames)) - 1 for t in thresholds]
    assert (
        Segmenter(threshold=0, longest=20).count_segments(frames, thresholds).tolist() == expected
    )


def test_a_long_recording_is_cut_where_it_changes():
    random = np.random.default_rng(1)
    lengths, levels = random.integers(2, 30, 600), random.normal(size=(600, 4))
    frames = np.repeat(levels, lengths, axis=0)
    cuts = Segmenter(threshold=1e-9).cut(frames)
    assert np.diff(cuts).tolist() == lengths.tolist()
    np.testing.assert_allclose(centroids(frames, cuts), levels)
    assert len(Segmenter(threshold=0).cut(frames, most=400)) == 401
