"""Recognising a batch: adaptation, search, rescoring, and then times and confidences."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.graphs.graph import Graph
from dhmm.models.calibration import Calibration
from dhmm.models.delay_network import DelayNetwork
from dhmm.models.model import Model
from dhmm.recognition.confidence import confidences_of
from dhmm.recognition.isolated import judged, ranked_words, ranks_every_word
from dhmm.recognition.lattices import NO_WORD, Weights, WordLattice
from dhmm.recognition.traces import lattice_of
from dhmm.search.adaptation import adapted
from dhmm.search.beam import Hypothesis, Trace, lattice_beam, search, search_graph
from dhmm.search.best_paths import Alignment, align_words
from dhmm.search.parts import Rescorer, Searcher
from dhmm.search.task import Task
from dhmm.store.batch import Batch

_FIRST_PASS_BEAM, _FIRST_PASS_PATHS = 0.7, 0.2  # shares of the last pass's
_CROWDED_PATHS = 150  # With acoustic look-ahead, so few hear well enough to adapt.
_FIRST_HEARD = 6000  # frames of a speaker: enough for a transform that only serves the next pass
_LEEWAY = 1.0  # nats, for rounding
_RESCORED_NATS = 60.0  # A string further behind is not worth scoring again.
_SPARE = 8  # strings of symbols for each string of units that is wanted
_RIVALS = 10  # among which an isolated word's confidence is shared


class Heard(NamedTuple):
    """One utterance."""

    hypotheses: list[Hypothesis]  #: Best first; none where there is no path.
    lattice: WordLattice | None = None  #: Its best path is the first hypothesis.


def recognise(model: Model, batch: Batch, task: Task) -> list[list[Hypothesis]]:
    """Each utterance's hypotheses, best first, from base frames; none where there is no path."""
    return [each.hypotheses for each in listen(model, batch, task, lattices=False)]


def listen(model: Model, batch: Batch, task: Task, *, lattices: bool) -> Iterator[Heard]:
    """As ``recognise``, and with ``lattices`` if the beam search is used."""
    model = replace(model, lexicon=task.lexicon)
    batch = adapted_by_listening(model, model.features(batch), task)
    for searcher in model.parts_like(Searcher):
        if (found := searcher.recognise(model, batch, task)) is not None:
            yield from map(Heard, found)
            return
    rescorers, repeats = model.parts_like(Rescorer), _may_repeat(task)
    n_best = task.n_best * (_SPARE if repeats else 1)
    n_best = max([n_best, *(rescorer.n_best(task) for rescorer in rescorers)])
    ranking = ranks_every_word(task)
    judging = ranking or (task.isolated and (n_best > 1 or task.reject > 0))
    n_best = max(n_best, _RIVALS) if judging else n_best
    traces: list[Trace | None] = [None] * len(batch)
    if ranking:
        searched = ranked_words(model, batch, task, n_best)
    else:
        wanted = n_best if judging else task.n_best
        traces = search(model, batch, replace(task, n_best=wanted), lattices=True)
        within = np.inf if wanted > 1 else _RESCORED_NATS
        searched = [trace.best(n_best, within) if trace else [] for trace in traces]
    candidates = searched = [distinct(each, task) for each in searched] if repeats else searched
    for rescorer in rescorers:
        candidates = rescorer.rescore(model, batch, task, candidates)
    if judging:
        yield from _isolated(model, batch, task, candidates)
        return
    graph = search_graph(model, task).graph
    for trace, before, after in zip(traces, searched, candidates, strict=True):
        if trace is None or not after:
            yield Heard([])
        else:
            yield _from_lattice(model, task, graph, trace, before, after, keep=lattices)


def adapted_by_listening(model: Model, batch: Batch, task: Task) -> Batch:
    """Adapt frames to a speaker-adapted model, from the words that it recognises."""
    paths = math.ceil(_FIRST_PASS_PATHS * task.max_active)
    paths = min(paths, _CROWDED_PATHS) if task.crowded else paths
    quick = replace(task, beam=_FIRST_PASS_BEAM * task.beam, max_active=paths)
    plain = replace(model, lexicon=task.lexicon).without(DelayNetwork)
    return adapted(plain, batch, partial(_align_best, task=quick))


def best_strings(model: Model, batch: Batch, task: Task) -> list[tuple[int, ...]]:
    """The words on each utterance's best path, from the frames that the emissions see."""
    paths = search(model, batch, task, lattices=False)
    return [tuple(path.word[path.word >= 0].tolist()) if path else () for path in paths]


def distinct(found: list[Hypothesis], task: Task) -> list[Hypothesis]:
    """The first of each set of hypotheses that are written alike."""
    first: dict[tuple[str, ...], Hypothesis] = {}
    for each in found:
        first.setdefault(tuple(task.lexicon.words[word] for word in each.words), each)
    return list(first.values())


def _may_repeat(task: Task) -> bool:
    """In a loop of symbols, a phone is several words: one for each position in a word."""
    words = task.lexicon.words
    return task.n_best > 1 and task.grammar == "phones" and len(set(words)) < len(words)


def _align_best(model: Model, batch: Batch, task: Task) -> Alignment:
    rows = np.arange(len(batch))
    if task.crowded and model.emissions is model.unadapted:
        rows = _samples_of_voices(batch)
    found = dict(zip(rows.tolist(), best_strings(model, batch.take(rows), task), strict=True))
    return align_words(model, batch, [found.get(row, ()) for row in range(len(batch))])


def _samples_of_voices(batch: Batch) -> Array:
    """Each speaker's first utterances. The others count as silence, which no transform uses."""
    lengths, heard, rows = np.diff(batch.offsets), np.zeros(len(batch), np.int64), []
    for row, speaker in enumerate(batch.speakers):
        if heard[speaker] < _FIRST_HEARD:
            heard[speaker] += lengths[row]
            rows.append(row)
    return np.array(rows, np.int64)


def _from_lattice(
    model: Model,
    task: Task,
    graph: Graph,
    trace: Trace,
    searched: list[Hypothesis],
    rescored: list[Hypothesis],
    *,
    keep: bool,
) -> Heard:
    """Times and confidences for the best words; with ``keep``, a lattice that has them as best."""
    weights, winner = Weights(task.lm_weight, task.word_penalty), rescored[0]
    before, after = ({each.words: each.score for each in some} for some in (searched, rescored))
    trailed = trace.score - before[winner.words]
    lattice = lattice_of(trace, graph, task, max(lattice_beam(task), trailed + _LEEWAY))
    path = lattice.path_saying(winner.words, weights)
    spelled, calibration = lattice, model.part(Calibration)
    if task.grammar == "phones":  # A phone may be several words, one for each position.
        alike = np.array([*(task.lexicon.index[word] for word in task.lexicon.words), NO_WORD])
        spelled, calibration = replace(lattice, word=alike[lattice.word]), None
    confidences = confidences_of(spelled, path, weights, task.lexicon, calibration)
    spans = lattice.intervals(path, task.lexicon.words, confidences, model.front_end)
    hypotheses = [replace(winner, spans=tuple(spans)), *rescored[1 : task.n_best]]
    lead = winner.score - after.get(searched[0].words, winner.score)
    return Heard(hypotheses, lattice.choosing(path, trailed + lead) if keep else None)


def _isolated(
    model: Model, batch: Batch, task: Task, candidates: list[list[Hypothesis]]
) -> Iterator[Heard]:
    """A word's confidence is its share among the candidates, and its times are an alignment's."""
    alignment = align_words(model, batch, [each[0].words if each else () for each in candidates])
    for utterance, each in enumerate(judged(model, batch, task, candidates, alignment)):
        if each:
            found = alignment.intervals(
                alignment.words, utterance, task.lexicon.words, model.front_end
            )
            spans = [one._replace(score=each[0].confidence) for one in found if one.label]
            each[0] = replace(each[0], spans=tuple(spans) if each[0].words else ())
        yield Heard(each[: task.n_best])
