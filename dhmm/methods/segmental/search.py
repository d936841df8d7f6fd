"""Phone recognition and alignment with explicit durations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from dhmm.arrays import Array, take_rows
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError
from dhmm.formats.intervals import Interval
from dhmm.graphs.segment_graphs import DurationWeights, fewest_frames, unit_loop, unit_string
from dhmm.kernels.segmental.explicit_durations import SegmentGraph, best_segments
from dhmm.methods.segmental.segmentations import (
    Segmentation,
    best_string,
    exact,
    expected_boundaries,
    segment_scores,
    stretched,
)
from dhmm.methods.segmental.thesis_search import thesis_search
from dhmm.methods.segmental.units import Units
from dhmm.models.durations import Durations
from dhmm.models.model import Model
from dhmm.models.parts import Aspect
from dhmm.persistence import persistent
from dhmm.search.beam import Hypothesis
from dhmm.search.best_paths import Spans
from dhmm.search.parts import Retimer, Searcher
from dhmm.search.scores import scores_of
from dhmm.search.task import Task
from dhmm.store.batch import Batch
from dhmm.training.held_times import label_frames

Search: TypeAlias = Literal["exact", "viterbi", "thesis", "known", "classify", "beam"]
Ending: TypeAlias = Literal["max", "scaled"]

_REACH = 0.05  # seconds by which a boundary's posterior may lie from the best path's
_ACOUSTIC_SCALE = 0.1


class _Loop(NamedTuple):
    graph: SegmentGraph
    unit: Array  #: [node]
    phone: Array  #: [node]
    least: int  #: Frames that are enough for every node.


@persistent("segmental")
@dataclass(frozen=True, eq=False)
class Segmental(Searcher, Retimer):
    """Durations and a bigram. The stage ``segmental`` explains the settings."""

    NAME = "segmental"
    DEPENDS_ON = (Aspect.TYING, Units)

    durations: Durations  #: Of each unit.
    bigram: Array  #: Log-probabilities [phone + 1, phone + 1]; the last is an utterance's edge.
    counts: Array  #: [phone]: its segments in training. One with none is never recognised.
    duration_weight: float
    search: Search
    rho: int
    tau: float
    ending: Ending

    DIMENSIONS: ClassVar = {"bigram": ("before", "after"), "counts": ("phone",)}

    def recognise(self, model: Model, batch: Batch, task: Task) -> list[list[Hypothesis]] | None:
        """Phones, unless lists of alternatives are wanted, which only the beam search makes."""
        method = task.search or self.search
        if task.grammar != "phones" or method == "beam" or task.n_best > 1:
            return None
        units = Units.of(model)
        loop, found = _loop(self, units, task, method), []
        for row, utterance in enumerate(batch.utterances):
            scores = _scores(model, units, batch.frames_of(row))
            if method in ("known", "classify"):
                labels = _labels(utterance, method)
                path = _classified(model, loop, scores, labels, task, in_context=method == "known")
                times = np.array([each[:2] for each in labels]).T
            else:
                path = _found(self, loop, scores, method)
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

    def phone_starts(self, model: Model, batch: Batch, phones: Spans, starts: Array) -> Array:
        """Where the phones of an alignment start, by the exact search under their string.

        A unit that the model lacks keeps its edges.
        """
        units, starts = Units.of(model), starts.copy()
        durations = DurationWeights.of(self.durations, self.duration_weight)
        reach = max(round(_REACH / model.front_end.frame_shift), 1)
        known = phones.item < len(self.counts)
        known[known] = self.counts[phones.item[known]] > 0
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
                means = expected_boundaries(
                    graph, scores, edges, reach=reach, scale=_ACOUSTIC_SCALE
                )
                first = phones.start[rows[0]]
                means += first - batch.offsets[batch.offsets.searchsorted(first, "right") - 1]
                last = rows[-1] + 1 in phones.offsets
                if means[1] > starts[rows[0]] and (last or means[-2] < starts[rows[-1] + 1]):
                    starts[rows[1:]] = means[1:-1]
        return starts


def with_search(model: Model, task: Task, method: str) -> Task:
    """A task that is searched by another method than the model's own."""
    if method not in get_args(Search):
        remedy = f"Choose from {', '.join(get_args(Search))}."
        raise InputError(f"there is no search {method!r}", remedy=remedy)
    if method != "beam" and not model.has(Segmental):
        remedy = "Train with --recipe segmental, or end a recipe with the stage segmental."
        raise InputError(f"--search {method} needs a segmental model", remedy=remedy)
    if method != "beam" and (task.grammar != "phones" or task.n_best > 1):
        remedy = "Give --grammar phones, and neither --lm nor --n-best."
        raise InputError(f"--search {method} finds one string of phones", remedy=remedy)
    return replace(task, search=method)


def _scores(model: Model, units: Units, frames: Array) -> Array:
    return scores_of(model, Batch.of([frames]), variants=(units.emissions, units.parent)).dense()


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
    counts = model[Segmental].counts
    by_segment += task.lm_weight * np.log(counts[loop.phone] / counts.sum())
    return Segmentation(by_segment.argmax(axis=1), start, stop, by_segment.max(axis=1).sum())
