"""Juang and Rabiner's distance between two models, estimated from sequences that one generates."""

import numpy as np

from dhmm.arrays import Array
from dhmm.graphs.network import word_strings
from dhmm.graphs.topology import EXIT, Topology
from dhmm.graphs.tying import POSITIONS
from dhmm.models.model import Model
from dhmm.search.best_paths import graph_of
from dhmm.store.batch import Batch
from dhmm.training.expectation import posteriors_under

_SEQUENCES = 100
_BEAM = 1000.0


def model_distance(new: Model, old: Model) -> float:
    """How much better ``new`` explains its own words than ``old`` does, in nats a frame.

    Both have the same whole words, and an emission for each state.
    """
    random, lexicon = np.random.default_rng(0), new.lexicon
    words = np.resize(random.permutation(np.flatnonzero(lexicon.spoken)), _SEQUENCES)
    rows = random.integers(
        lexicon.first_pronunciation[words], lexicon.first_pronunciation[words + 1]
    )
    units = lexicon.symbols[lexicon.first_symbol[rows]] // POSITIONS
    paths = [_walk(new.topology, unit, random) for unit in units]
    frames = new.emissions.sample(np.concatenate(paths), random)
    batch = Batch.of(np.split(frames, np.cumsum([len(path) for path in paths])[:-1]))
    network = word_strings(words[:, None].tolist(), lexicon)
    network.pause[:] = 0.0
    own, other = (
        posteriors_under(graph_of(model, network), model, batch, beam=_BEAM).log_likelihood
        for model in (new, old)
    )
    return float((own - other).sum() / len(frames))


def _walk(topology: Topology, unit: int, random: np.random.Generator) -> Array:
    first, stop = topology.first_state[unit : unit + 2]
    state, path = first + _draw(topology.entry[first:stop], random), []
    while state != EXIT:
        path.append(state)
        begin, end = topology.first_transition[state : state + 2]
        state = topology.target[begin + _draw(topology.probability[begin:end], random)]
    return np.array(path)


def _draw(probabilities: Array, random: np.random.Generator) -> int:
    edges = probabilities.cumsum()
    return int(edges.searchsorted(random.random() * edges[-1]))
