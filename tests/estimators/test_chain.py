import numpy as np
import pytest
from numpy.testing import assert_allclose

from dhmm import MarkovChain

WEATHER = [[0.7, 0.2, 0.1], [0.05, 0.8, 0.15], [0.15, 0.25, 0.6]]


def test_the_weather():
    chain = MarkovChain(WEATHER, states=["sunny", "cloudy", "rainy"])
    days = ["sunny", "sunny", "cloudy", "cloudy", "rainy", "sunny"]
    assert chain.probability(days) == pytest.approx(0.00252, rel=1e-12)
    assert MarkovChain(WEATHER, [0.5, 0.5, 0]).probability([0, 1]) == pytest.approx(0.1)
    assert_allclose(chain.expected_durations(), [10 / 3, 5, 2.5])
    shares = chain.stationary_distribution()
    assert_allclose(shares @ WEATHER, shares / shares.sum())
    counted = MarkovChain.from_sequences([chain.sample(9000, random_state=0)], states=chain.states)
    assert_allclose(counted.transmat_, WEATHER, atol=0.03)
    with pytest.raises(ValueError, match="unknown state, 'snow'"):
        chain.probability(["sunny", "snow"])


def test_periodic_and_absorbing_chains():
    assert_allclose(MarkovChain([[0, 1], [1, 0]], [1, 0]).stationary_distribution(), 0.5)
    ruin = MarkovChain([[1, 0, 0], [0.1, 0.6, 0.3], [0, 0, 1]], [0, 1, 0])
    assert_allclose(ruin.stationary_distribution(), [0.25, 0, 0.75], atol=1e-12)
    assert_allclose(ruin.expected_durations(), [np.inf, 2.5, np.inf])
    assert ruin.probability([1, 0, 1]) == 0
