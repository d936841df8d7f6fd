"""A model's network has its say in every search, also with tied triphones."""

from dataclasses import replace

import numpy as np
import pytest

from dhmm.aligner.placement import FILLER_FIT, place
from dhmm.kernels.search.decodable import BLOCK
from dhmm.models.state_network import StateNetwork
from dhmm.recognition.isolated import ranked_words
from dhmm.recognition.recognise import best_strings
from dhmm.search.best_paths import align_words
from dhmm.search.scores import first_pass_model, scores_of
from dhmm.search.task import grammar_task
from dhmm.store.batch import Batch
from tests.search.test_search import toy


def with_network(model, weight):
    random, n = np.random.default_rng(0), model.emissions.n_emissions
    layers = tuple(random.normal(size=shape).astype("f4") for shape in [(9, 8), 8, (8, n), n])
    context, log_priors = np.array([-3, 0, 2]), np.full(n, -np.log(n))
    network = StateNetwork(context, np.zeros(3), np.ones(3), layers, log_priors, weight)
    return model.with_parts(network), network


def test_scores_are_the_mixtures_plus_the_network_s_on_each_whole_utterance():
    model, network = with_network(toy(0, True)[0], 0.5)
    sequences = [np.random.default_rng(n).normal(size=(n, 3)) for n in (7, BLOCK + 9, 20)]
    batch = Batch.of(sequences)
    extra = np.concatenate([network.scores(each) for each in sequences])
    expected = model.emissions.score(batch.frames) + extra
    np.testing.assert_allclose(scores_of(model, batch).dense(), expected, atol=1e-3)


@pytest.mark.parametrize("contexts", [False, True])
@pytest.mark.parametrize(
    "result",
    [
        lambda model, batch: best_strings(model, batch, grammar_task(model, "loop")),
        lambda model, batch: align_words(model, batch, [[0, 3], [4]]).emission.tolist(),
        lambda model, batch: place(model, batch, [[0, 3], [4]]).alignment.emission.tolist(),
        lambda model, batch: [
            [one.words for one in each]
            for each in ranked_words(model, batch, grammar_task(model, "isolated"), 7)
        ],
    ],
    ids=["decoding", "alignment", "placement", "ranking"],
)
def test_a_network_changes_the_result_unless_it_has_no_weight(result, contexts):
    model, batch = toy(1, contexts)
    assert result(with_network(model, 0.0)[0], batch) == result(model, batch)
    assert result(with_network(model, 20.0)[0], batch) != result(model, batch)


def test_the_filler_keeps_its_distance_from_a_background_that_has_the_network():
    model, batch = toy(2, True)
    model = with_network(model, 2.0)[0]
    scores = place(model, batch, [[0], [1]]).scores.dense().astype(float)
    background = np.log(np.exp(scores[:, :-1]).mean(axis=1))
    np.testing.assert_allclose(scores[:, :-1], scores_of(model, batch).dense(), atol=1e-3)
    np.testing.assert_allclose(scores[:, -1], background + FILLER_FIT, atol=1e-3)


def test_the_first_pass_of_an_adapted_model_goes_without_the_network():
    model, batch = toy(3, False)
    other = toy(4, False)[0].emissions
    first = first_pass_model(with_network(replace(model, unadapted=other), 2.0)[0])
    np.testing.assert_allclose(
        scores_of(first, batch).dense(), other.score(batch.frames), atol=1e-4
    )
