"""A batch's phones with their times, as columns: a corpus may be a million clips."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from dhmm.aligner.placement import Placement
from dhmm.arrays import Array, offsets_of, owners_of
from dhmm.corpus.utterance import Utterance


class PhoneTable(NamedTuple):
    """A row for each phone, pause and stretch of the filler, in order. Times are in seconds.

    A row is part of the words from ``first_word`` to ``stop_word``, as the placement counts them:
    of one, of none if it is a pause or untranscribed, or of all that the filler stands for.
    """

    owner: Array  #: Its utterance.
    unit: Array
    start: Array
    end: Array
    start_uncertainty: Array
    end_uncertainty: Array
    n_frames: Array
    fit: Array  #: Summed over its frames.
    first_word: Array
    stop_word: Array

    @classmethod
    def of(
        cls, placement: Placement, visits: tuple[Array, Array], uncertainty: tuple[Array, Array]
    ) -> Self:
        """From the starts and ends of the visits to states, and the uncertainty of the phones'."""
        alignment, (start, end) = placement.alignment, visits
        phones, span = alignment.phones, owners_of(alignment.first_phone)
        first_visit = np.append(alignment.states.start.searchsorted(phones.start), len(start))
        first_word = offsets_of(np.bincount(placement.span, minlength=len(alignment.words.item)))
        return cls(
            owners_of(phones.offsets),
            phones.item,
            start[first_visit[:-1]],
            end[first_visit[1:] - 1],
            *uncertainty,
            phones.stop - phones.start,
            placement.fits_of(phones),
            first_word[span],
            first_word[span + 1],
        )

    def take(self, rows: Array) -> "PhoneTable":
        """These rows, or those under this mask."""
        return PhoneTable._make(column[rows] for column in self)

    def rows_of(self, words: Array) -> tuple[Array, Array]:
        """The first and the last row of each of these words."""
        first = np.searchsorted(self.stop_word, words, side="right")
        return first, np.searchsorted(self.first_word, words, side="right") - 1

    def with_pauses_joined(self) -> "PhoneTable":
        """Without pauses that have no time, and with one for each run of the others."""
        table = self.take((self.unit > 0) | (self.end > self.start))
        return table.joined(*table.runs(table.unit == 0))

    def runs(self, are_alike: Array) -> tuple[Array, Array]:
        """The first and the last row of each run of such rows. Any other row is a run alone."""
        goes_on = are_alike[1:] & are_alike[:-1] & (np.diff(self.owner) == 0)
        first = np.flatnonzero(np.append(True, ~goes_on)[: len(self.unit)])
        return first, np.append(first[1:], len(self.unit))[: len(first)] - 1

    def joined(self, first: Array, last: Array) -> "PhoneTable":
        """A row for each run, from the start of its ``first`` row to the end of its ``last``."""
        return self.take(first)._replace(
            end=self.end[last],
            end_uncertainty=self.end_uncertainty[last],
            stop_word=self.stop_word[last],
        )


def visit_times(
    placement: Placement, starts: Array, utterances: Sequence[Utterance]
) -> tuple[Array, Array]:
    """The start and the end in its recording of each visit to a state, given ``starts`` in frames
    from its utterance's start."""
    alignment, front_end = placement.alignment, placement.model.front_end
    offsets = alignment.states.offsets
    owner, row = owners_of(offsets), np.arange(offsets[-1])
    first, last = np.array([(each.start, each.end or np.inf) for each in utterances]).T[:, owner]
    is_last = row == offsets[owner + 1] - 1
    stops = np.where(is_last, np.diff(alignment.offsets)[owner], np.roll(starts, -1))
    end = np.minimum(first + front_end.frame_origin + stops * front_end.frame_shift, last)
    return np.where(row == offsets[owner], first, np.roll(end, 1)), end
