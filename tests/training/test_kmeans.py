import functools

import numpy as np
import pytest
from scipy.linalg import solve_toeplitz
from scipy.signal import lfilter

from dhmm.emissions.codebook import LikelihoodRatio
from dhmm.frontend.prediction import autocorrelate, gain_normalise, levinson
from dhmm.training.kmeans import KMeans, Points, kmeans, kmeans_in_memory

STARTS = ["kmeans++", "farthest", "split", "binary"]
CORNERS = np.array([[0.0, 0], [0, 10], [10, 0], [10, 10]])


def blobs(n=2000, seed=0):
    generator = np.random.default_rng(seed)
    truth = generator.integers(4, size=n)
    return CORNERS[truth] + generator.normal(size=(n, 2)), truth


def as_points(item, offset):
    return Points(item + offset)


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize("offset", [0, 1e9])
def test_every_start_finds_the_blobs(start, offset):
    values, truth = blobs()
    points = Points(values + offset)
    clusters = kmeans_in_memory(points, sizes=4, settings=KMeans(start=start))
    owners = clusters.assign(points)
    assert len(set(zip(owners, truth, strict=True))) == 4
    for k in range(4):
        members = values[owners == k]
        assert clusters.counts[k] == len(members)
        np.testing.assert_allclose(clusters.centres[k] - offset, members.mean(0), atol=1e-5)
        np.testing.assert_allclose(clusters.variances[k], members.var(0), atol=1e-5)


def test_farthest_first_starts_from_the_point_farthest_from_the_mean():
    values = np.array([[0.0], [1], [2], [5], [12]])
    settings = KMeans(start="farthest", iterations=0)
    clusters = kmeans_in_memory(Points(values), sizes=3, settings=settings)
    assert clusters.centres.ravel().tolist() == [12, 1, 5]


@pytest.mark.parametrize("start", STARTS)
def test_groups_are_independent_and_may_be_short_of_points(start):
    values = np.array([[0.0], [0], [9], [4], [4], [1e6]])
    points = Points(values, np.array([0, 0, 0, 2, 2, -1]))
    clusters = kmeans_in_memory(points, sizes=[2, 1, 3], settings=KMeans(start=start))
    assert sorted(clusters.centres[:2, 0]) == [0, 9]
    assert clusters.centres[2:, 0].tolist() == [3.4, 4, 4, 4]
    assert clusters.counts[2:].tolist() == [0, 2, 0, 0]
    assert clusters.assign(points)[3:].tolist() == [3, 3, -1]


class Serial:
    def map_reduce(self, function, items, shared, name):
        return functools.reduce(lambda a, b: a + b, (function(i, shared) for i in items))


def test_data_larger_than_the_sample_is_refined_over_the_partitions():
    values, truth = blobs(8000)
    settings = KMeans(sample=300)
    clusters = kmeans(Serial(), np.split(values, 5), as_points, 1.0, sizes=4, settings=settings)
    assert sorted(clusters.counts) == sorted(np.bincount(truth))
    expected = sorted(values[truth == k, 0].mean() + 1 for k in range(4))
    np.testing.assert_allclose(sorted(clusters.centres[:, 0]), expected)


def test_the_likelihood_ratio_separates_two_filters():
    noise = np.random.default_rng(0).normal(size=(2, 100, 300))
    filters = [[1, -1.2, 0.7], [1, 0.5, 0.3]]
    frames = np.concatenate([lfilter([1], a, n) for a, n in zip(filters, noise, strict=True)])
    lags = gain_normalise(autocorrelate(frames, 2))
    polynomials, residuals = levinson(lags)
    np.testing.assert_allclose(polynomials[0, 1:], solve_toeplitz(lags[0, :2], -lags[0, 1:]))
    np.testing.assert_allclose(residuals, 1)
    np.testing.assert_allclose(LikelihoodRatio().between(lags, lags).diagonal(), 0, atol=1e-12)
    settings = KMeans(start="binary", distortion=LikelihoodRatio())
    centres = kmeans_in_memory(Points(lags), sizes=2, settings=settings).centres
    np.testing.assert_allclose(sorted(levinson(centres)[0].tolist()), filters, atol=0.03)
