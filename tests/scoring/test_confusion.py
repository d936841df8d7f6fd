import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from dhmm.scoring.confusion import (
    Confusion,
    average,
    confidence_ratio,
    error_ratio,
    margin,
    proportion,
)


def test_ingales_worked_example():
    counts, nothing = np.array([[9, 2, 1], [2, 8, 3], [0, 2, 10]]), np.zeros(3, int)
    confusion = Confusion(("a", "b", "c"), counts, nothing, nothing)
    assert [round(r.value, 2) for r in confusion.hit_rates().values()] == [0.75, 0.62, 0.83]
    # The thesis prints 0.18 for the second, but its own formula gives (2 + 2) / (12 + 12).
    assert [r.value for r in confusion.false_alarm_rates().values()] == [2 / 25, 4 / 24, 4 / 25]
    assert confusion.accuracy().value == 27 / 37


def test_a_rejection_is_a_miss_but_no_false_alarm():
    confusion = Confusion.of_pairs([("a", "a"), ("a", None), ("b", "c"), (None, "b")])
    assert confusion.hit_rates()["a"].value == 0.5
    assert confusion.hit_rates()["c"] == (None, None, None, 0)
    assert [r.value for r in confusion.false_alarm_rates().values()] == [0, 0, 1 / 3]
    assert confusion.inserted.tolist() == [0, 1, 0]


@given(st.integers(0, 300), st.integers(0, 300))
def test_intervals_equal_scipys(right, wrong):
    trials = max(right + wrong, 1)
    expected = stats.binomtest(right, trials).proportion_ci(method="wilson")
    assert proportion(right, trials)[1:3] == pytest.approx(tuple(expected), abs=1e-9)
    values = np.random.default_rng(right).normal(size=wrong + 2)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert average(values)[1:3] == pytest.approx(tuple(expected))


def test_ratios_are_in_powers_of_ten():
    scores = {"a": np.log(1e-3), "b": np.log(1e-5), "c": np.log(1e-9), "d": -np.inf}
    margins = [margin(said, scores) for said in "abcde"]
    assert margins[3:] == [None, None]
    assert confidence_ratio(margins) == pytest.approx((2, None, None, 1))
    assert error_ratio(margins).value == pytest.approx((2 + 6) / 2)
