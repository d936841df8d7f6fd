"""What the usual lengths of an alignment's phones say about its boundaries."""

from typing import NamedTuple, Self

import numpy as np

from dhmm.aligner.placement import Placement
from dhmm.arrays import Array
from dhmm.models.model import Model
from dhmm.search.phone_durations import PhoneDurations, are_spoken, spoken_phones

_FREEDOM = 4.0  # of the Student's t round a log-duration
_PULL = 0.5  # How far a state's mean stay moves towards its phone's length, on a log scale.
_SHORTEST_STAY = 1.1  # frames


class PhoneLengths(NamedTuple):
    """Each phone's log-duration in frames. A precision of 0 says that any length will do."""

    mean: Array
    precision: Array

    @classmethod
    def of(cls, model: Model, placement: Placement) -> Self:
        """From the part ``phone_durations``, if the model has it."""
        alignment, lexicon = placement.alignment, placement.model.lexicon
        units = alignment.phones.item
        mean, precision = np.zeros((2, len(units)), np.float32)
        said = are_spoken(alignment, lexicon) & (units < len(model.topology.units))
        if (part := model.part(PhoneDurations)) is not None and said.any():
            kept = said[are_spoken(alignment, lexicon)]  # The filler has no usual length.
            found = (each[kept] for each in spoken_phones(alignment, lexicon, part.numbers))
            mean[said], variance = part.expected(*found)
            precision[said] = 1 / variance
        return cls(mean, precision)

    def paced(self, steps: Array, phone: Array) -> Array:
        """Chances of moving on by 0, 1 and 2 that suit the length of each slot's ``phone``."""
        known = self.precision[phone] > 0
        stay = 1 / np.maximum(1 - steps[:, 0], 1e-6)
        ratio = np.exp(self.mean) / np.bincount(phone, stay)
        wanted = np.maximum(stay * ratio[phone] ** _PULL, _SHORTEST_STAY)
        changed = np.column_stack([1 - 1 / wanted, steps[:, 1:] * (stay / wanted)[:, None]])
        return np.where((known & (steps[:, 0] > 0))[:, None], changed, steps)

    def start_scores(self, starts: Array, phone: Array) -> Array:
        """How well it suits ``phone[t, j]`` and the phone before it if it starts at frame ``t``,
        while all the others start at ``starts``."""
        frame = np.arange(len(phone), dtype=np.float32)[:, None]
        edges = np.append(starts, len(phone)).astype(np.float32)
        own = self._scores(phone, edges[phone + 1] - frame)
        return own + self._scores(phone - 1, frame - edges[phone - 1])

    def _scores(self, phone: Array, frames: Array) -> Array:
        squares = (np.log(np.maximum(frames, 1)) - self.mean[phone]) ** 2 * self.precision[phone]
        return -0.5 * (_FREEDOM + 1) * np.log1p(squares / _FREEDOM)
