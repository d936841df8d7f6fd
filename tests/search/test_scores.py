"""A model's network has its say in every search, also with tied triphones."""

from dataclasses import replace

import numpy as np
import pytest

from dhmm.aligner.boundaries import boundary_frames
from dhmm.aligner.placement import place
from dhmm.frontend.mfcc import Mfcc
from dhmm.frontend.settings import FrontEnd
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
        lambda model, batch: boundary_frames(
            model, place(model, batch, [[0], [4]]), batch
        ).starts.tolist(),
        lambda model, batch: [
            [one.words for one in each]
            for each in ranked_words(model, batch, grammar_task(model, "isolated"), 7)
        ],
    ],
    ids=["decoding", "alignment", "boundaries", "ranking"],
)
def test_a_network_changes_the_result_unless_it_has_no_weight(result, contexts):
    model, batch = toy(1, contexts)
    model = replace(model, front_end=FrontEnd(analysis=Mfcc(cepstra=3)))
    assert result(with_network(model, 0.0)[0], batch) == result(model, batch)
    assert result(with_network(model, 20.0)[0], batch) != result(model, batch)


def test_a_network_has_no_say_in_which_words_were_said():
    model, batch = toy(2, True)
    networked = with_network(model, 20.0)[0]
    plain, found = (place(each, batch, [[0, 3], [4]]) for each in (model, networked))
    np.testing.assert_array_equal(found.alignment.emission, plain.alignment.emission)
    np.testing.assert_array_equal(found.fit, plain.fit)
    scores = found.scores.dense()
    np.testing.assert_allclose(scores[:, :-1], scores_of(networked, batch).dense(), atol=1e-3)
    np.testing.assert_array_equal(scores[:, -1], plain.scores.dense()[:, -1])


def test_the_first_pass_of_an_adapted_model_goes_without_the_network():
    model, batch = toy(3, False)
    other = toy(4, False)[0].emissions
    first = first_pass_model(with_network(replace(model, unadapted=other), 2.0)[0])
    np.testing.assert_allclose(
        scores_of(first, batch).dense(), other.score(batch.frames), atol=1e-4
    )
