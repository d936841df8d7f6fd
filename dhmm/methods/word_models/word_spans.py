"""Where the words and the pauses of the training data lie: what whole-word models start from."""

from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array, owners_of, ranges
from dhmm.graphs.transcripts import transcript_of
from dhmm.models.fit import Fit
from dhmm.models.model import Model
from dhmm.store.batch import Batch
from dhmm.store.cache import cached
from dhmm.store.partition import Partition
from dhmm.training.expectation import align_partition, features_of
from dhmm.training.targets import even_states

#: Units 0 and 1 are silence and spoken noise.
FIRST_WORD = 2

_ABOVE_FLOOR, _DEEPEST, _SHALLOWEST = 6.0, 40.0, 6.0  # decibels


class UnitSpans(NamedTuple):
    """Stretches of a batch's frames, none of them empty, and the unit of each."""

    start: Array
    length: Array
    unit: Array

    def frames(self) -> tuple[Array, Array]:
        """The frames that the spans cover, and the span of each."""
        frames, offsets = ranges(self.start, self.length)
        return frames, owners_of(offsets)

    def even_states(self, first_state: Array) -> tuple[Array, Array]:
        """The frames that the spans cover, and their states if a unit's all last equally long."""
        frames, offsets = ranges(self.start, self.length)
        return frames, even_states(offsets, self.unit, first_state)


def unit_spans(partition: Partition, model: Model) -> tuple[Batch, UnitSpans]:
    """By alignment or, before any training, from where each utterance is loud."""
    return features_of(partition, model), _unit_spans(partition, model)


@cached
def _unit_spans(partition: Partition, model: Model) -> UnitSpans:
    if not model.has(Fit):
        return _by_level(partition.read(), model)
    phones = align_partition(partition, model)[1].phones
    return UnitSpans(phones.start, phones.stop - phones.start, phones.item)


def _by_level(base: Batch, model: Model) -> UnitSpans:
    """The words share the time from the first loud frame to the last."""
    analysis, lexicon = model.front_end.analysis, model.lexicon
    rows: list[tuple[int, int, int]] = []
    for i, utterance in enumerate(base.utterances):
        if not (words := transcript_of(utterance, lexicon).numbers):
            continue
        first, stop = begin, end = base.offsets[i : i + 2]
        if analysis.level_column is not None:
            level = base.frames_of(i)[:, analysis.level_column] / analysis.level_per_decibel
            depth = np.clip(np.ptp(level) - _ABOVE_FLOOR, _SHALLOWEST, _DEEPEST)
            loud = first + np.flatnonzero(level >= level.max() - depth)
            begin, end = loud[0], loud[-1] + 1
        cuts = [first, *np.linspace(begin, end, len(words) + 1).astype(np.int64), stop]
        rows += zip(cuts, np.diff(cuts), [0, *lexicon.first_unit[words], 0], strict=False)
    table = np.array(rows, np.int64).reshape(-1, 3)
    return UnitSpans(*table[table[:, 1] > 0].T.copy())
