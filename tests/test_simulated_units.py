import numpy as np

from benchmarks.simulated_units import Simulation


def test_the_exact_search_wins_back_most_of_what_the_heuristic_loses():
    simulation = Simulation(0, np.ones(2))
    sentences = simulation.sentences(6)
    known, exact = (simulation.accuracy(sentences, search) for search in ("known", "exact"))
    most, scaled = (
        simulation.accuracy(sentences, "thesis", rho=3, tau=0.12, ending=ending)
        for ending in ("max", "scaled")
    )
    assert known > 93 and exact > known - 12
    assert scaled + 20 < most < exact - 15
