from dataclasses import replace

import numpy as np
import pytest

import dhmm
from dhmm.engine import Engine
from dhmm.extraction import store_for
from dhmm.formats.lexicon import read_lexicon
from dhmm.graphs.vocabulary import first_lexicon
from dhmm.models.state_network import StateNetwork
from dhmm.recognition.recognise import recognise
from dhmm.search.best_paths import align_batch
from dhmm.search.task import grammar_task
from dhmm.training.expectation import features_of
from dhmm.training.recipe import load_recipe, parse_stages
from dhmm.training.stage import Run
from dhmm.training.targets import best_emissions, even_states, target_emissions
from dhmm.training.trainer import blank_model, run_stages

MONOPHONES = [{"stage": "flat_start"}, {"stage": "reestimate", "passes": 6}]
TREE = [{"stage": "tree", "leaves": 110, "fewest_frames": 10}, {"stage": "reestimate", "passes": 1}]
NETWORK = {"stage": "state_network", "hidden": [32], "passes": 6, "noise": 0.3}


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    folder = tmp_path_factory.mktemp("state-network")
    files = dhmm.write_corpus(folder / "corpus", train_voices=6, utterances=9, phone_labels=True)
    front_end = load_recipe("mono").front_end
    return files, store_for(files.train, front_end, Engine(), str(folder / "store"))


def trained(corpus, kind, stages):
    files, store = corpus
    tokens = store.phone_labels if kind == "labels" else store.vocabulary
    lexicon = first_lexicon(kind, tokens, read_lexicon(files.lexicon) * (kind == "phones"))[0]
    blank = blank_model(load_recipe("mono"), store, lexicon)
    return run_stages(parse_stages(stages, "test"), blank, Run(store, Engine()))


@pytest.fixture(scope="module", params=["monophones", "triphones"])
def hybrid(request, corpus):
    tied = request.param == "triphones"
    model = trained(corpus, "phones", [*MONOPHONES, *TREE * tied, NETWORK])
    assert model.tying.contextual.any() == tied
    return model


def test_an_even_cut_goes_by_the_middle_of_each_frame():
    states = even_states(np.array([0, 6, 8, 9]), np.array([1, 1, 0]), np.array([0, 1, 4]))
    assert states.tolist() == [1, 1, 2, 2, 3, 3, 1, 3, 0]


def test_it_learns_the_best_paths(hybrid, corpus):
    partition, network = corpus[1].partitions[0], hybrid[StateNetwork]
    batch = features_of(partition, hybrid)
    scores = np.vstack([network.scores(batch.frames_of(row)) for row in range(len(batch))])
    guesses = (scores / network.weight + network.log_priors).argmax(axis=1)
    assert scores.shape[1] == hybrid.emissions.n_emissions
    assert np.mean(guesses == best_emissions(partition, hybrid.without(StateNetwork))) > 0.6


def test_labels_give_targets_in_their_contexts(corpus):
    """Where the label's state is the best path's, so is its leaf of the tree."""
    model = trained(corpus, "labels", [{"stage": "segments", "components": 1}, *TREE])
    assert model.tying.contextual.any()
    partition, states = corpus[1].partitions[0], np.arange(model.topology.n_states)
    state_of = np.full(model.emissions.n_emissions, -1)
    for state in states:
        state_of[model.tying.emissions_under(states[[state]])] = state
    labelled, found = target_emissions(partition, model), best_emissions(partition, model)
    alike = (labelled >= 0) & (state_of[labelled] == state_of[found])
    assert alike.mean() > 0.5
    assert np.mean(labelled[alike] == found[alike]) > 0.98


@pytest.mark.parametrize("family", ["full_covariance", "discrete"])
def test_it_suits_other_emissions(corpus, family):
    model = trained(corpus, "phones", [*MONOPHONES, {"stage": family}, NETWORK | {"passes": 1}])
    frames = features_of(corpus[1].partitions[0], model).frames_of(0)
    assert np.isfinite(model[StateNetwork].scores(frames)).all()


def heard(model, base):
    """The best string of each utterance with its score, and the aligned state of each frame."""
    best = [each[0] for each in recognise(model, base, grammar_task(model, "loop"))]
    words = [tuple(model.lexicon.words[word] for word in each.words) for each in best]
    return words, [each.score for each in best], align_batch(model, model.features(base)).state


def test_it_changes_word_decoding_and_alignment(hybrid, corpus):
    base, network = corpus[1].partitions[0].read().take(range(6)), hybrid[StateNetwork]
    words, scores, states = heard(hybrid, base)
    _, plain_scores, plain_states = heard(hybrid.without(StateNetwork), base)
    assert words == [each.words for each in base.utterances]
    assert np.abs(np.subtract(scores, plain_scores)).min() > 10
    assert 0 < np.mean(states != plain_states) < 0.3

    # A network that mistakes every state for another overrules the mixtures.
    *hidden, weights, biases = network.layers
    mistaken = (*hidden, np.roll(weights, 9, axis=1), np.roll(biases, 9))
    words_then, _, states_then = heard(
        hybrid.with_parts(replace(network, layers=mistaken, weight=50.0)), base
    )
    assert words_then != words
    assert np.mean(states_then != plain_states) > 0.3
