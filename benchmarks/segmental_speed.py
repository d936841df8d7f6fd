"""The exact segmental search of 130 units against plain Viterbi, scoring included, on one core."""

import time
from functools import partial

import numpy as np

from benchmarks.harness import best_time, print_table
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.formats.lexicon import Entry
from dhmm.frontend.settings import FrontEnd
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.topology import SILENCE, Topology, left_to_right
from dhmm.graphs.tying import Tying
from dhmm.methods.segmental import search as segmental
from dhmm.methods.segmental.search import Segmental
from dhmm.methods.segmental.stages.segmental import smoothed_bigram
from dhmm.models.durations import Durations, DurationStatistics
from dhmm.models.model import Model
from dhmm.search.task import grammar_task
from dhmm.store.batch import Batch

UNITS, STATES, COMPONENTS, VALUES = 130, 3, 5, 25


def random_model(random: np.random.Generator) -> Model:
    """The size of the thesis's. Phones last 40 to 160 ms on average, and pauses 300."""
    names = (SILENCE, *(f"p{unit}" for unit in range(1, UNITS)))
    topology = Topology.from_matrices(dict.fromkeys(names, left_to_right(STATES)))
    flat = DiagonalMixtures.flat(topology.n_states, np.zeros(VALUES), np.ones(VALUES))
    flat.means[:] = random.normal(0, 0.7, flat.means.shape)
    units = np.arange(UNITS).repeat(200)
    means = np.append(30, random.uniform(4, 16, UNITS - 1))
    lengths = DurationStatistics.of(units, 1 + random.gamma(6, means[units] / 6), UNITS)
    pairs = random.poisson(1.0, (UNITS + 1, UNITS + 1))
    part = Segmental(
        Durations.fit(lengths), smoothed_bigram(pairs), np.ones(UNITS), 3.0, "exact", 3, 0.1, "max"
    )
    model = Model(
        FrontEnd(),
        Lexicon.of([Entry(name, (name,)) for name in names], names, "labels"),
        topology,
        Tying.untied(topology),
        flat.split(np.full(topology.n_states, COMPONENTS)),
    )
    return model.with_parts(part)


def run() -> None:
    random = np.random.default_rng(0)
    model, rows = random_model(random), []
    task = grammar_task(model, "phones")
    searches = [
        partial(segmental.search, model, task=task),
        partial(segmental.search, model, task=segmental.with_search(model, task, "viterbi")),
    ]
    for frames in (300, 3000, 30_000):
        units = random.integers(UNITS, size=30_000 // 10)
        states = (STATES * units[:, None] + [0, 0, 0, 1, 1, 1, 1, 2, 2, 2]).ravel()
        batch = Batch.of(np.split(model.emissions.sample(states, random), 30_000 // frames))
        exact, plain = (best_time(partial(s, batch), clock=time.process_time) for s in searches)
        rows.append([f"{frames:,}", 1e6 * exact / 30_000, exact / plain])
    print_table(["Frames an utterance", "Exact search, µs a frame", "× plain Viterbi"], rows)
