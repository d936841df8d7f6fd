import numpy as np
import pytest

from dhmm.methods.word_models.postprocessors import (
    DurationMixtures,
    PathCounts,
    StateHistograms,
    state_shares,
)

NOTHING = np.zeros(0, int), np.zeros(0)


def test_shares_are_of_each_visit_to_a_unit_and_count_states_passed_over():
    path = np.array([0, 1, 1, 1, 3, 0, 4, 5, 1, 2, 2, 3])
    spans = np.array([[1, 5], [6, 8], [8, 12]])
    states, shares = state_shares(path, np.array([1, 2, 1]), spans, np.array([0, 1, 4, 6]))
    assert states.tolist() == [1, 2, 3, 4, 5, 1, 2, 3]
    assert shares.tolist() == [0.75, 0, 0.25, 0.5, 0.5, 0.25, 0.5, 0.25]


def test_histograms_favour_what_was_counted_and_rule_nothing_out():
    zeros = np.zeros(50, int)
    counts = PathCounts.of(2, (zeros, np.full(50, 0.3)), (zeros, np.full(50, 10.0)))
    histograms = StateHistograms.fit(counts, duration_weight=2, energy_weight=1)
    for table in (histograms.shares, histograms.depths):
        np.testing.assert_allclose(np.exp(table).sum(axis=1), 1)
    durations = [histograms.duration_scores(0, np.array(x)) for x in (0.3, 0.34, 1.0)]
    energies = [histograms.energy_scores(0, np.array(x)) for x in (11.0, 13.0, 200.0)]
    assert durations == pytest.approx(2 * np.log(np.array([40.1, 5.1, 0.1]) / 52.5))
    assert energies == pytest.approx(np.log(np.array([40.1, 5.1, 0.1]) / 52.5))


def test_a_mixture_finds_both_modes_of_a_duration():
    random = np.random.default_rng(0)
    shares = np.concatenate([random.normal(0.2, 0.05, 600), random.normal(0.6, 0.05, 300)])
    counts = PathCounts.of(2, (np.zeros(900, int), shares), NOTHING)
    fitted = DurationMixtures.fit(counts, components=2, weight=1)
    assert sorted(fitted.mixtures.means[:2, 0]) == pytest.approx([0.2, 0.6], abs=0.01)
    assert np.isfinite(fitted.duration_scores(np.array([1, 0]), np.array([1.0, 0.0]))).all()
