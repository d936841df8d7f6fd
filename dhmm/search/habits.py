"""An annotator's habits: where, near a boundary that the aligner found, a person would put it.

First each kind of boundary is shifted by its usual correction. Then the frames round it compete,
by a log-linear model of what people go by: how the level and the spectrum change there, and how
long the two phones would be. Every weight is a sum over what the boundary is a case of, from any
boundary at all to its two manners, so a few corrections teach the general and many the particular.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from dhmm.arrays import Array, owners_of
from dhmm.graphs.topology import SPOKEN_NOISE
from dhmm.models.model import Model
from dhmm.models.parts import Aspect, Copied
from dhmm.persistence import persistent
from dhmm.phonetics.alphabets import sounds_by_phone
from dhmm.phonetics.articulation import MANNERS
from dhmm.search.best_paths import Spans
from dhmm.search.boundary_cues import LEAST_FRAMES, N_CUES, STEPS, Boundaries, cues_of
from dhmm.search.parts import Retimer
from dhmm.store.batch import Batch

# The kinds of sound and the cases are part of the model's format.
PAUSE, OTHER = 0, 1
N_KINDS = 2 + 2 * len(MANNERS)  # each manner voiceless and voiced
_BROAD = {"vowel": 2, "fricative": 4, "breath": 4, "affricate": 5, "stop": 5}  # others have 3
_BROAD_OF_KIND = np.array([PAUSE, OTHER, *(_BROAD.get(m, 3) for m in MANNERS for _ in "-+")])
_N_BROAD = 6
N_CASES = 1 + 2 * N_KINDS + 2 * _N_BROAD + _N_BROAD**2

_TRUST = 2.0  # frames: the scale of the Student's t round the aligner's own boundary


@persistent("habits")
@dataclass(frozen=True, eq=False)
class Habits(Retimer):
    """The part ``habits``. With all weights zero it moves nothing."""

    NAME = "habits"
    DEPENDS_ON = (Aspect.UNITS, Aspect.FEATURES, Aspect.TYING)
    HEARS_BASE_FRAMES = True

    kinds: Array  #: [unit]
    shifts: Array  #: [case], in frames
    weights: Array  #: [case, cue]

    DIMENSIONS: ClassVar = {"shifts": ("case",), "weights": ("case", "cue")}

    @classmethod
    def none(cls, units: tuple[str, ...]) -> Self:
        """For these units, with nothing learned."""
        known = sounds_by_phone([unit for unit in units[1:] if unit != SPOKEN_NOISE])
        kinds = np.full(len(units), OTHER)
        for number, unit in enumerate(units):
            if sounds := known.get(unit):
                kinds[number] = 2 + 2 * MANNERS.index(sounds[-1].manner) + sounds[-1].voiced
        kinds[0] = PAUSE
        return cls(kinds, np.zeros(N_CASES), np.zeros((N_CASES, N_CUES)))

    def for_units(self, copied: Copied) -> Self:
        return replace(self, kinds=self.kinds[copied.units])

    def cases(self, left: Array, right: Array) -> Array:
        """What boundaries between these units are cases of: [boundary, case], 0 or 1."""
        kinds = np.append(self.kinds, OTHER)  # The aligner's filler is one more unit.
        before, after = kinds[left], kinds[right]
        broad_before, broad_after = _BROAD_OF_KIND[before], _BROAD_OF_KIND[after]
        groups = [
            np.ones((len(left), 1)),
            *np.eye(N_KINDS)[[before, after]],
            *np.eye(_N_BROAD)[[broad_before, broad_after]],
            np.eye(_N_BROAD**2)[_N_BROAD * broad_before + broad_after],
        ]
        return np.hstack(groups)

    def phone_starts(self, model: Model, batch: Batch, phones: Spans, starts: Array) -> Array:
        owner = owners_of(phones.offsets)
        origins, ends = batch.offsets[owner], batch.offsets[owner + 1]
        places, inner = starts + origins, np.flatnonzero(np.diff(owner) == 0) + 1
        if not len(inner):
            return starts
        stops = np.minimum(np.append(places[1:], np.inf), ends)
        units = phones.item[inner - 1], phones.item[inner]
        found = Boundaries(*units, owner[inner], places[inner - 1], places[inner], stops[inner])
        cases = self.cases(found.left, found.right)
        found = found._replace(place=found.place + cases @ self.shifts)
        moved = places.copy()
        for rows, cues in cues_of(found, batch, model.front_end):
            steps = _median_steps(chances(cues, cases[rows] @ self.weights))
            moved[inner[rows]] = found.place[rows] + steps
        for first, stop in zip(phones.offsets[:-1], phones.offsets[1:], strict=True):
            if stop > first:
                moved[first:stop] = _in_order(moved[first:stop], places[first:stop], ends[first])
        return moved - origins


def chances(cues: Array, weights: Array) -> Array:
    """The probability [boundary, step] of each step, given ``weights`` [boundary, cue]."""
    scores = (cues @ weights.astype(np.float32)[:, :, None])[:, :, 0]
    scores -= np.log1p((STEPS / _TRUST) ** 2).astype(np.float32)
    odds = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -50))
    return odds / odds.sum(axis=1, keepdims=True)


def _median_steps(shares: Array) -> Array:
    """The median has the least mean error. Each step's share is spread over its frame."""
    reached, rows = np.cumsum(shares, axis=1), np.arange(len(shares))
    column = (reached < 0.5).sum(axis=1)
    return STEPS[column] + 0.5 - (reached[rows, column] - 0.5) / shares[rows, column]


def _in_order(moved: Array, old: Array, end: float) -> Array:
    """One utterance's starts. No phone gets shorter than a frame, or than it was."""
    least = np.minimum(np.diff(old, append=end), LEAST_FRAMES)
    needed = np.cumsum(least) - least
    slack = np.clip(moved - needed, old[0], end - least.sum())
    # Boundaries that have crossed meet half way.
    slack = (np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]) / 2
    return slack + needed
