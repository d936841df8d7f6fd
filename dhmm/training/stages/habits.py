"""Learn from corrected TextGrids how their annotator differs from the aligner."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from dhmm.aligner.align import Timed, time_utterances
from dhmm.arrays import Array
from dhmm.corpus.corrections import is_corrected, matched, spoken_labels
from dhmm.formats.intervals import Interval
from dhmm.models.model import Model
from dhmm.search.boundary_cues import REACH, STEPS, Boundaries, cues_of
from dhmm.search.habits import Habits, chances
from dhmm.store.batch import Batch
from dhmm.store.partition import Partition
from dhmm.training.settings import Positive
from dhmm.training.speakers import for_new_speakers
from dhmm.training.stage import Contract, Run, Stage

_MOST_BOUNDARIES = 12_000  # Their cues take 70 MB, and more would teach little.
_USUAL_CORRECTION = 1.0  # frames. A far greater one mends a blunder, and shows no habit.
_GENERAL_FREEDOM = 10.0  # What all boundaries share may stray so many times further, in variance.
_ROUNDS = 20


class LearnHabits(Stage, frozen=True, tag="habits"):
    """``train`` and ``adapt`` end with it if the corpus has corrected TextGrids.

    Parameters
    ----------
    shift_caution
        The boundaries that are imagined, of each kind, to need no shift.
    cue_caution
        How strongly the weights of the acoustic cues are drawn to their old values.
    """

    CONTRACT = Contract(makes=(Habits,))

    shift_caution: Positive = 20.0
    cue_caution: Positive = 1.5

    def apply(self, model: Model, run: Run) -> Model:
        bare = replace(for_new_speakers(model, run).without(Habits), history=())
        share = _MOST_BOUNDARIES // max(run.gather(_has_corrections, None, name="habits"), 1) + 1
        found = run.gather(_examples, (bare, share), name="habits")
        if not found:
            return model.noted(self.name, "left out: no corrected boundary matches the aligner's")
        return self.learned(model, found)

    def learned(self, model: Model, found: "tuple[_Examples, ...]") -> Model:
        """Any habits that the model has are the prior."""
        old = model.part(Habits) or Habits.none(model.topology.units)
        cases = np.vstack([old.cases(e.found.left, e.found.right) for e in found])
        moves = np.concatenate([each.wanted - each.found.place for each in found])
        freedom = np.append(_GENERAL_FREEDOM, np.ones(cases.shape[1] - 1))
        shifts = old.shifts + _shifts(
            cases, moves - cases @ old.shifts, self.shift_caution / freedom
        )
        cues: list[Array] = []
        for each in found:
            place = each.found.place + old.cases(each.found.left, each.found.right) @ shifts
            cues += (
                some
                for _, some in cues_of(each.found._replace(place=place), each.base, model.front_end)
            )
        steps = moves - cases @ shifts
        weights = _weights(
            np.concatenate(cues), cases, steps, old.weights, self.cue_caution / freedom
        )
        typical = 1000 * model.front_end.frame_shift * np.median(np.abs(moves))
        note = (
            f"learned from {len(moves):,} boundaries, "
            f"a median {typical:.0f} ms from the aligner's own"
        )
        return model.with_parts(Habits(old.kinds, shifts, weights)).noted(self.name, note)


class _Examples(NamedTuple):
    """Boundaries that the aligner ``found`` in these frames, and where they are ``wanted``."""

    base: Batch
    found: Boundaries
    wanted: Array


def _has_corrections(partition: Partition, _: None) -> int:
    return int(any(map(is_corrected, partition.utterances())))


def _examples(partition: Partition, shared: tuple[Model, int]) -> tuple[_Examples, ...]:
    model, most = shared
    if not _has_corrections(partition, None):
        return ()
    batch = partition.read()  # All of it, so that speakers are adapted to as they will be.
    timed = {t.utterance.id: t for t in time_utterances(model, batch) if isinstance(t, Timed)}
    number = {name: unit for unit, name in enumerate(model.topology.units)} | {"": 0}
    front_end, origin = model.front_end, 0
    rows: list[int] = []
    table: list[tuple[float, ...]] = []
    for row, utterance in enumerate(batch.utterances):
        if len(table) < most and is_corrected(utterance) and utterance.id in timed:
            for left, right, wanted in _paired(timed[utterance.id]):
                seconds = np.array([left.start, right.start, right.end, wanted]) - utterance.start
                places = origin + (seconds - front_end.frame_origin) / front_end.frame_shift
                table.append((number[left.label], number[right.label], len(rows), *places))
            rows.append(row)
            origin += len(batch.frames_of(row))
    if not table:
        return ()
    *columns, corrected = map(np.array, zip(*table, strict=True))
    return (_Examples(batch.take(rows), Boundaries(*columns), corrected),)


def _paired(timed: Timed) -> Iterator[tuple[Interval, Interval, float]]:
    """The aligner's phones either side of a boundary, and the corrected time between them."""
    utterance = timed.utterance
    wanted: dict[float, float] = {}
    spoken = [each for each in timed.phones if each.label]
    levels = (timed.words, utterance.word_times), (spoken, utterance.phones)
    for ours, labels in levels:
        pairs = list(matched(ours, spoken_labels(labels)))
        wanted |= {own.end: other.end for own, other in pairs}
        wanted |= {own.start: other.start for own, other in pairs}
    for left, right in pairwise(timed.phones):
        if right.start in wanted:
            yield left, right, utterance.start + wanted[right.start]


def _shifts(cases: Array, moves: Array, caution: Array) -> Array:
    """Ridge regression with Huber's loss, by reweighting."""
    shifts = np.zeros(cases.shape[1])
    for _ in range(_ROUNDS):
        trust = 1 / np.maximum(np.abs(moves - cases @ shifts) / _USUAL_CORRECTION, 1)
        weighted = cases.T * trust
        shifts = np.linalg.solve(weighted @ cases + np.diag(caution), weighted @ moves)
    return shifts


def _weights(cues: Array, cases: Array, steps: Array, old: Array, caution: Array) -> Array:
    """Those that make the corrected ``steps`` likeliest, with a normal prior round ``old``."""
    within = np.abs(steps) <= REACH
    cues, cases = cues[within], cases[within]
    # A step between two frames belongs to both.
    wanted = np.maximum(1 - np.abs(STEPS - steps[within, None]), 0).astype(np.float32)
    # In these units the loss curves about equally in every direction, so few iterations do.
    scale = (caution + 0.2 * cases.sum(axis=0))[:, None] ** -0.5

    def loss(flat: Array) -> tuple[float, Array]:
        change = flat.reshape(old.shape) * scale
        shares = chances(cues, cases @ (old + change))
        pull = caution[:, None] * change
        slope = cases.T @ ((shares - wanted)[:, None, :] @ cues)[:, 0] + pull
        value = (pull * change).sum() / 2 - (wanted * np.log(shares)).sum(dtype=np.float64)
        return value, (slope * scale).ravel()

    best = minimize(loss, np.zeros(old.size), jac=True, method="L-BFGS-B", options={"maxiter": 60})
    return old + best.x.reshape(old.shape) * scale
