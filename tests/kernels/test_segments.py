from itertools import pairwise, product

import numpy as np
import pytest

from dhmm.graphs.segment_graphs import DurationWeights, unit_loop, unit_string
from dhmm.graphs.topology import Topology, left_to_right, pause_matrix
from dhmm.kernels.segmental.explicit_durations import best_segments, prefix_scores
from dhmm.methods.segmental.segmentations import best_string, expected_boundaries, segment_scores

MATRICES = {"a": left_to_right(1), "b": left_to_right(2), "c": left_to_right(3, skip=0.3)}
MATRICES["d"] = pause_matrix(4)
TOPOLOGY = Topology.from_matrices(MATRICES)
STATES = np.arange(TOPOLOGY.n_states)


def inside(unit, scores):
    """Plain Viterbi through one unit's matrix."""
    with np.errstate(divide="ignore"):
        matrix = np.log(TOPOLOGY.matrix(unit))
    own = scores[:, slice(*TOPOLOGY.first_state[unit : unit + 2])]
    best = matrix[0, 1:-1] + own[0]
    for frame in own[1:]:
        best = (best[:, None] + matrix[1:-1, 1:-1]).max(axis=0) + frame
    return (best + matrix[1:-1, -1]).max()


def segmentations(scores, durations):
    """Every string of units with every set of boundaries, and its score without a grammar."""
    n = len(scores)

    def weigh(unit, start, stop):
        tabled = min(stop - start, durations.tabled[unit])
        lasting = durations.table[unit, tabled - 1] + (stop - start - tabled) * durations.tail[unit]
        return inside(unit, scores[start:stop]) + lasting

    table = {(u, a, b): weigh(u, a, b) for u in range(4) for b in range(n + 1) for a in range(b)}
    for cuts in product((False, True), repeat=n - 1):
        edges = [0, *(np.flatnonzero(cuts) + 1).tolist(), n]
        for units in product(range(4), repeat=len(edges) - 1):
            parts = (table[u, *span] for u, span in zip(units, pairwise(edges), strict=True))
            yield units, edges, sum(parts)


def case(seed):
    random = np.random.default_rng(seed)
    durations = DurationWeights(
        2 * random.normal(size=(4, 4)), random.integers(1, 5, 4), random.normal(size=4)
    )
    return random, random.normal(size=(1 + seed % 6, TOPOLOGY.n_states)), durations


@pytest.mark.parametrize("seed", range(24))
def test_the_search_equals_the_enumeration_of_all_segmentations(seed):
    random, scores, durations = case(seed)
    bigram = random.normal(size=(5, 5)) - 1
    expected = max(
        (score + sum(bigram[pair] for pair in pairwise((4, *units, 4))), units, edges)
        for units, edges, score in segmentations(scores, durations)
    )
    units, edges, score = best_segments(unit_loop(TOPOLOGY, STATES, durations, bigram), scores)
    assert score == pytest.approx(expected[0])
    assert (tuple(units), edges.tolist()) == expected[1:]


@pytest.mark.parametrize("seed", range(12))
def test_so_does_the_search_under_a_transcript(seed):
    random, scores, durations = case(seed)
    said = tuple(random.integers(0, 4, 2))
    fitting = [(s, edges) for units, edges, s in segmentations(scores, durations) if units == said]
    expected = max(fitting, default=(-np.inf, None))
    emissions = np.concatenate([STATES[TOPOLOGY.unit_of == unit] for unit in said])
    graph = unit_string(TOPOLOGY, np.array(said), emissions, durations)
    nodes, edges, score = best_segments(graph, scores)
    assert score == pytest.approx(expected[0])
    assert edges.tolist() == expected[1] if score > -np.inf else not len(nodes)


def test_prefixes_are_scored_as_plain_viterbi_scores_them():
    _, scores, durations = case(5)
    graph = unit_loop(TOPOLOGY, STATES, durations, np.zeros((5, 5)))
    expected = [inside(unit, scores[1:stop]) for unit in range(4) for stop in range(2, 7)]
    assert prefix_scores(graph, scores, range(4), [1] * 4, [5] * 4) == pytest.approx(expected)


def test_expected_boundaries_are_the_means_over_all_segmentations():
    _, scores, durations = case(5)
    said = (0, 2, 1)
    rows = [(edges, s) for units, edges, s in segmentations(scores, durations) if units == said]
    edges, weights = map(np.array, zip(*rows, strict=True))
    emissions = np.concatenate([STATES[TOPOLOGY.unit_of == unit] for unit in said])
    graph = unit_string(TOPOLOGY, np.array(said), emissions, durations)
    found = expected_boundaries(graph, scores, best_segments(graph, scores)[1], reach=5, scale=0.3)
    assert found == pytest.approx(np.average(edges, axis=0, weights=np.exp(0.3 * weights)))


def test_known_boundaries_get_the_best_string_for_them():
    random, scores, durations = case(5)
    bigram, edges = random.normal(size=(5, 5)), np.array([0, 3, 6])
    score, units = max(
        (score + sum(bigram[pair] for pair in pairwise((4, *units, 4))), units)
        for units, cut, score in segmentations(scores, durations)
        if cut == edges.tolist()
    )
    graph = unit_loop(TOPOLOGY, STATES, durations, bigram)
    found = best_string(graph, segment_scores(graph, scores, edges[:-1], edges[1:], 3))
    assert (tuple(found[0]), found[1]) == (units, pytest.approx(score))
