import numpy as np
import pytest

from dhmm.graphs.merging import merged
from dhmm.graphs.network import word_strings
from dhmm.search.best_paths import graph_of
from dhmm.search.task import grammar_task
from dhmm.training.expectation import posteriors_under
from tests.search.test_search import toy


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("loop", [False, True])
def test_fewer_states_carry_the_same_paths(seed, loop):
    model, batch = toy(seed, contexts=True)
    strings = word_strings([[0, 3], [5, 0]], model.lexicon)
    graph = graph_of(model, grammar_task(model, "loop").language.network if loop else strings)
    smaller = merged(graph)
    assert len(smaller.state) < len(graph.state)
    before, after = (posteriors_under(g, model, batch, beam=np.inf) for g in (graph, smaller))
    assert np.isfinite(before.log_likelihood).all()
    np.testing.assert_allclose(after.log_likelihood, before.log_likelihood, atol=1e-4)
    np.testing.assert_allclose(after.transition_counts, before.transition_counts, atol=0.02)
    starts = [g.arcs.distance[g.arcs.start].tolist() for g in (graph, smaller)]
    assert starts[0] == starts[1]
