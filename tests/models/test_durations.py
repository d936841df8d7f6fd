import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from dhmm.errors import InputError
from dhmm.models.durations import Durations, DurationStatistics
from dhmm.persistence import pack, unpack

KINDS = ["gamma", "gaussian", "histogram"]
SEGMENTS = st.lists(st.tuples(st.integers(0, 2), st.integers(1, 300)), min_size=1, max_size=30)


def counted(segments):
    return DurationStatistics.of(*zip(*segments, strict=True), 4)


def fitted(frames, **options):
    return Durations.fit(DurationStatistics.of(np.zeros(len(frames)), frames, 1), **options)


@given(SEGMENTS, st.sampled_from(KINDS), st.sampled_from([0.0, 3.0]), st.sampled_from([1, 20, 200]))
def test_every_distribution_sums_to_one_and_rules_nothing_out(segments, kind, smoothing, longest):
    durations = Durations.fit(counted(segments), kind=kind, smoothing=smoothing, longest=longest)
    scores = durations.log_probability(np.arange(4)[:, None], np.arange(1, 20000))
    assert np.isfinite(scores).all()
    assert np.exp(scores).sum(axis=1) == pytest.approx(1)
    assert durations.log_survival()[:, 0] == pytest.approx(0, abs=1e-9)


@given(SEGMENTS, SEGMENTS)
def test_statistics_of_different_widths_add(first, second):
    assert np.array_equal((counted(first) + counted(second)).counts, counted(first + second).counts)


def test_gamma_is_the_maximum_likelihood_fit():
    frames = np.rint(np.random.default_rng(0).gamma(6, 3, 5000)).astype(int)
    shape, _, scale = stats.gamma.fit(frames, floc=0)
    grid = np.arange(5, 40)
    expected = stats.gamma.logpdf(grid, shape, scale=scale)
    assert fitted(frames).log_probability(0, grid) == pytest.approx(expected, abs=0.01)


def test_gaussian_is_cut_off_at_its_limits():
    durations = fitted([8, 12] * 50, kind="gaussian", deviations=(1.2, 2.2))
    assert durations.limits.tolist() == [[8, 14]]
    before, first, peak, last, after = durations.log_probability(0, [7, 8, 10, 14, 15])
    assert (first - peak, last - peak) == pytest.approx((-0.5, -2.0), abs=1e-4)
    assert max(before, after) < -14


def test_histogram_keeps_two_modes_and_samples_them():
    durations = fitted([3] * 300 + [20] * 100, kind="histogram")
    assert np.exp(durations.log_probability(0, [3, 10, 20])) == pytest.approx(
        [0.75, 0, 0.25], abs=0.01
    )
    random = np.random.default_rng(0)
    draws = np.array([durations.sample(0, random) for _ in range(1000)])
    assert ((draws == 3).mean(), (draws == 20).mean()) == pytest.approx((0.75, 0.25), abs=0.04)


def test_a_single_example_borrows_the_spread_of_other_units():
    durations = Durations.fit(counted([(0, 6), (0, 14)] * 50 + [(1, 30)]))
    assert durations.mean[1] == 30
    assert 9 < durations.deviation[1] < 12


def test_saved_durations_come_back():
    durations = fitted([4, 5, 9])
    packed = pack(durations)
    assert np.array_equal(unpack(packed.tree, packed.arrays).table, durations.table)


def test_nothing_to_fit_and_unknown_kinds_are_refused():
    with pytest.raises(InputError, match="no segments"):
        fitted([0])
    with pytest.raises(InputError, match="gamma, gaussian, histogram"):
        fitted([3], kind="weibull")
