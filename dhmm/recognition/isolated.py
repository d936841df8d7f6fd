"""Isolated words: every word's score, how sure each candidate is, and when to accept none."""

from dataclasses import replace

import numpy as np

from dhmm.arrays import Array, owners_of
from dhmm.graphs.graph import Graph, compile_graph
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.network import word_strings
from dhmm.graphs.topology import Topology
from dhmm.graphs.tying import Tying
from dhmm.kernels.search.viterbi import SearchSettings, viterbi
from dhmm.models.model import Model
from dhmm.models.rejection import Rejection
from dhmm.search.beam import Hypothesis
from dhmm.search.best_paths import Alignment
from dhmm.search.scores import scores_of
from dhmm.search.task import Task
from dhmm.store.batch import Batch
from dhmm.store.cache import cached

_MOST_WORDS = 200
_SCORE_SCALE = 1 / 14  # Neighbouring frames are far from independent.
_SCORES_AT_ONCE = 1 << 20


def ranks_every_word(task: Task) -> bool:
    """Whether the task has so few isolated words that no search need choose among them."""
    return task.isolated and len(task.lexicon.words) <= _MOST_WORDS


def ranked_words(model: Model, batch: Batch, task: Task, n_best: int) -> list[list[Hypothesis]]:
    """The words by the scores of their best paths. One that does not fit the clip is left out."""
    words = range(len(task.lexicon.words))
    graph = _graph_for_each_word(task.lexicon, model.topology, model.tying)
    start, end = (np.tile(each, len(batch)) for each in (graph.arcs.start, graph.arcs.end))
    arcs = graph.arcs._replace(start=start, end=end)
    settings = SearchSettings(task.beam, 9 * task.beam)
    clips = np.repeat(np.arange(len(batch)), len(words))  # Each is searched once for each word.
    traces = viterbi(arcs, scores_of(model, batch), settings, utterances=clips)
    scores = traces.score.reshape(len(batch), len(words))
    orders = np.argsort(-scores, axis=1, kind="stable")[:, :n_best].tolist()
    return [
        [Hypothesis((word,), row[word]) for word in order if row[word] > -np.inf]
        for order, row in zip(orders, scores.tolist(), strict=True)
    ]


@cached
def _graph_for_each_word(lexicon: Lexicon, topology: Topology, tying: Tying) -> Graph:
    network = word_strings([[word] for word in range(len(lexicon.words))], lexicon)
    return compile_graph(network, lexicon, topology, tying)


def judged(
    model: Model, batch: Batch, task: Task, candidates: list[list[Hypothesis]], best: Alignment
) -> list[list[Hypothesis]]:
    """With confidences. If the best is under ``task.reject``, no word at all goes before it.

    A confidence is the word's posterior among the candidates, times the probability that one of
    the words was said, which the part ``rejection`` gives.
    """
    known = np.ones(len(batch))
    if rejection := model.part(Rejection):
        known = rejection.probability(misfits(model, batch, best))
    results = []
    for each, chance in zip(candidates, known, strict=True):
        if each:
            odds = np.exp(_SCORE_SCALE * np.array([one.score - each[0].score for one in each]))
            shares = (chance * odds / odds.sum()).tolist()
            each = [replace(one, confidence=share) for one, share in zip(each, shares, strict=True)]
            if shares[0] < task.reject:
                each.insert(0, Hypothesis((), each[0].score))
        results.append(each)
    return results


def misfits(model: Model, batch: Batch, alignment: Alignment) -> Array:
    """By how many nats a frame each path's word falls short of the best state for each frame.

    Speech that the path calls a pause counts against the word too. With no path, it is infinite.
    """
    emissions, first_word = model.emissions, model.topology.first_state[1]
    silent = model.tying.silent_emissions(model.topology)
    coefficients, shortfall = emissions.coefficients(), np.empty(len(batch.frames))
    spoken, step = alignment.state >= first_word, 1 + _SCORES_AT_ONCE // emissions.n_components
    for begin in range(0, len(shortfall), step):
        rows = slice(begin, begin + step)
        scores = emissions.terms(batch.frames[rows]) @ coefficients.T
        scores = np.maximum.reduceat(scores, emissions.offsets[:-1], axis=1)
        own = scores[np.arange(len(scores)), alignment.emission[rows]]
        own = np.where(spoken[rows], own, scores[:, silent].max(axis=1))
        shortfall[rows] = scores.max(axis=1) - own
    owner = owners_of(batch.offsets)
    totals, lengths = (np.bincount(owner, each, len(batch)) for each in (shortfall, spoken))
    return np.where(lengths > 0, totals / np.maximum(lengths, 1), np.inf)
