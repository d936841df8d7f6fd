"""Phone recognition and alignment with explicit durations."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, get_args

import numpy as np

from dhmm.arrays import Array, take_rows
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError
from dhmm.formats.intervals import Interval
from dhmm.graphs.segment_graphs import DurationWeights, fewest_frames, unit_loop, unit_string
from dhmm.kernels.mixtures.scoring import score_all
from dhmm.kernels.segmental.explicit_durations import SegmentGraph, best_segments
from dhmm.methods.segmental.parts import Search, Segmental, Units
from dhmm.methods.segmental.segmentations import (
    Segmentation,
    best_string,
    exact,
    expected_boundaries,
    label_frames,
    segment_scores,
    stretched,
)
from dhmm.methods.segmental.thesis_search import thesis_search
from dhmm.models.model import Model
from dhmm.search.beam import Hypothesis
from dhmm.search.best_paths import Spans
from dhmm.search.task import Task
from dhmm.store.batch import Batch

_REACH = 0.05  # seconds by which a boundary's posterior may lie from the best path's
_ACOUSTIC_SCALE = 0.1


class _Loop(NamedTuple):
    graph: SegmentGraph
    unit: Array  #: [node]
    phone: Array  #: [node]
    least: int  #: Frames that are enough for every node.


def with_search(model: Model, task: Task, method: str) -> Task:
    """A task that is searched by another method than the model's own."""
    if method not in get_args(Search):
        remedy = f"Choose from {', '.join(get_args(Search))}."
        raise InputError(f"there is no search {method!r}", remedy=remedy)
    if method != "beam" and "segmental" not in model.parts:
        remedy = "Train with --recipe segmental, or end a recipe with the stage segmental."
        raise InputError(f"--search {method} needs a segmental model", remedy=remedy)
    if method != "beam" and (task.grammar != "phones" or task.n_best > 1):
        remedy = "Give --grammar phones, and neither --lm nor --n-best."
        raise InputError(f"--search {method} finds one string of phones", remedy=remedy)
    return replace(task, search=method)


def search(model: Model, batch: Batch, task: Task) -> list[list[Hypothesis]] | None:
    """Phones, unless lists of alternatives are wanted, which only the beam search makes."""
    part = model.parts["segmental"]
    method = task.search or part.search
    if task.grammar != "phones" or method == "beam" or task.n_best > 1:
        return None
    units = _units(model)
    loop, found = _loop(part, units, task, method), []
    for row, utterance in enumerate(batch.utterances):
        scores = _scores(model, units, batch.frames_of(row))
        if method in ("known", "classify"):
            labels = _labels(utterance, method)
            path = _classified(model, loop, scores, labels, task, in_context=method == "known")
            times = np.array([each[:2] for each in labels]).T
        else:
            path = _found(part, loop, scores, method)
            times = model.front_end.seconds_at(np.array(path[1:3])).round(6)
        names = [model.topology.units[phone] for phone in loop.phone[path.nodes]]
        spans = tuple(
            Interval(start, end, name)
            for (start, end), name in zip(times.T.tolist(), names, strict=True)
            if name in task.lexicon.words
        )
        words = tuple(task.lexicon.index[span.label] for span in spans)
        found.append([Hypothesis(words, float(path.score), spans)])
    return found


def phone_starts(model: Model, batch: Batch, phones: Spans, starts: Array) -> Array:
    """Where the phones of an alignment start, by the exact search under their string.

    ``starts`` count frames, with fractions, from each utterance's start. A unit that the model
    lacks keeps its edges.
    """
    units, part, starts = _units(model), model.parts["segmental"], starts.copy()
    durations = DurationWeights.of(part.durations, part.duration_weight)
    reach = max(round(_REACH / model.front_end.frame_shift), 1)
    known = phones.item < len(part.counts)
    known[known] = part.counts[phones.item[known]] > 0
    cuts = np.union1d(phones.offsets, np.flatnonzero(np.diff(known)) + 1)
    for rows in np.split(np.arange(len(starts)), cuts):
        if len(rows) < 2 or not known[rows[0]]:
            continue
        frames = batch.frames[phones.start[rows[0]] : phones.stop[rows[-1]]]
        scores = _scores(model, units, frames)
        graphs = [_string(units, phones.item[rows], sex, durations) for sex in units.sexes]
        paths = [(*best_segments(graph, scores)[1:], graph) for graph in graphs]
        edges, score, graph = max(paths, key=lambda path: path[1])
        if score > -np.inf:
            means = expected_boundaries(graph, scores, edges, reach=reach, scale=_ACOUSTIC_SCALE)
            first = phones.start[rows[0]]
            means += first - batch.offsets[batch.offsets.searchsorted(first, "right") - 1]
            last = rows[-1] + 1 in phones.offsets
            if means[1] > starts[rows[0]] and (last or means[-2] < starts[rows[-1] + 1]):
                starts[rows[1:]] = means[1:-1]
    return starts


def _units(model: Model) -> Units:
    units = Units.of(model)
    if model.parts["segmental"].durations.n_units != len(units.phone):
        remedy = "Train again, with the stage segmental after those that make units."
        raise InputError("the model's durations are those of other units", remedy=remedy)
    return units


def _scores(model: Model, units: Units, frames: Array) -> Array:
    scores = score_all(units.emissions.linear_form, units.emissions.inputs(frames))
    if network := model.parts.get("state_network"):
        scores += network.scores(frames)[:, units.parent]
    return scores


def _string(units: Units, phones: Array, sex: int, durations: DurationWeights) -> SegmentGraph:
    said = units.saying(phones, sex)
    states = take_rows(units.topology.first_state, said)[0]
    return unit_string(units.topology, said, units.emission[states], durations)


def _loop(part: Segmental, units: Units, task: Task, method: str) -> _Loop:
    """A node for each unit of each sex. A path keeps to one sex, and to the right contexts."""
    seen = np.flatnonzero(part.counts)
    rows = [(sex, unit) for sex in units.sexes for unit in np.unique(units.choice[sex][:, seen])]
    sex, unit = np.array(rows).T
    phone = units.phone[unit]
    ends = np.append(phone, -1)
    links = task.lm_weight * part.bigram[np.ix_(ends, ends)]
    after_vowel = np.append(units.vowel[phone], 0)[:, None]
    fitting = units.choice[sex, after_vowel, phone] == unit
    fitting[:-1] &= sex[:, None] == sex
    links[:, :-1] = np.where(fitting, links[:, :-1] - task.word_penalty, -np.inf)
    durations = DurationWeights.of(part.durations, part.duration_weight)
    if method == "viterbi":
        durations = DurationWeights.none(len(units.phone))
    states = take_rows(units.topology.first_state, unit)[0]
    graph = unit_loop(units.topology, units.emission[states], durations, links, unit)
    return _Loop(graph, unit, phone, int(fewest_frames(units.topology)[unit].max()))


def _found(part: Segmental, loop: _Loop, scores: Array, method: str) -> Segmentation:
    """An utterance that is too short for the units is stretched."""
    rows = stretched(np.array([0]), np.array([len(scores)]), loop.least)[0]
    edges = np.append(rows, len(scores))
    scores = scores[rows] if len(rows) > len(scores) else scores
    if method == "thesis":
        limits = np.maximum(part.durations.limits[loop.unit], [1, loop.least])
        settings = {"rho": part.rho, "tau": part.tau, "ending": part.ending}
        path = thesis_search(loop.graph, scores, limits, **settings)  # type: ignore[arg-type]
    else:
        path = exact(loop.graph, scores)
    start, stop = edges[path.start], edges[path.stop]
    kept = stop > start
    return Segmentation(path.nodes[kept], start[kept], stop[kept], path.score)


def _labels(utterance: Utterance, method: str) -> list[Interval]:
    labels = [each for each in utterance.phones or () if each.end > each.start]
    if not labels:
        cause = f"{utterance.id} has no phone labels, whose times the search {method} needs"
        raise InputError(cause, file=utterance.audio, remedy="Label it, or use --search exact.")
    return labels


def _classified(
    model: Model,
    loop: _Loop,
    scores: Array,
    labels: Sequence[Interval],
    task: Task,
    *,
    in_context: bool,
) -> Segmentation:
    """A node for each label, of which only the times are read."""
    start, stop = label_frames(labels, len(scores), model.front_end)
    by_segment = segment_scores(loop.graph, scores, start, stop, loop.least)
    if in_context:
        nodes, score = best_string(loop.graph, by_segment)
        return Segmentation(nodes, start, stop, score)
    counts = model.parts["segmental"].counts
    by_segment += task.lm_weight * np.log(counts[loop.phone] / counts.sum())
    return Segmentation(by_segment.argmax(axis=1), start, stop, by_segment.max(axis=1).sum())
