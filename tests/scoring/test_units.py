import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import balanced_accuracy_score, mutual_info_score

from dhmm.scoring.units import (
    balanced_accuracy,
    count_detections,
    count_matches,
    mutual_information,
)

TIMES = st.lists(st.integers(0, 20), unique=True).map(lambda times: np.sort(times) / 100)


@given(TIMES, TIMES)
def test_matches_are_the_most_that_can_be_made(boundaries, cuts):
    near = np.abs(boundaries[:, None] - cuts) < 0.0201
    assert count_matches(boundaries, cuts) == near[linear_sum_assignment(near, True)].sum()


def test_measures_agree_with_scikit_learn():
    detected, present = np.random.default_rng(0).random((2, 50, 2)) < [0.3, 0]
    expected = 100 * balanced_accuracy_score(present[:, 0], detected[:, 0])
    assert balanced_accuracy(count_detections(detected, present)) == [pytest.approx(expected), None]
    joint = np.array([[5, 0, 1], [2, 7, 3]])
    nats = mutual_info_score(None, None, contingency=joint)
    assert mutual_information(joint) == pytest.approx(nats / np.log(2))
