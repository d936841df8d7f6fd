"""Times that a person set stay as they are when their recording is aligned again."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dhmm.aligner.doubt import Doubt
from dhmm.aligner.timed import Timed
from dhmm.arrays import Array
from dhmm.corpus.corrections import Times, is_corrected, matched, spoken_labels, times_key
from dhmm.corpus.utterance import Utterance
from dhmm.errors import Skipped
from dhmm.formats.intervals import Interval
from dhmm.models.corrections import Corrections
from dhmm.models.model import Model
from dhmm.models.parts import Part
from dhmm.persistence import persistent
from dhmm.store.batch import Batch


@persistent("keeping")
@dataclass(frozen=True, eq=False)
class Keeping(Part):
    """Which TextGrids' times ``align`` keeps. It goes to the workers with the model.

    Not all are kept unasked, since a TextGrid may be the reference that the result is scored by.
    """

    NAME = "keeping"

    times: Times
    known: Array  #: The ``times_key`` of the utterances that the model was held to.

    @classmethod
    def of(cls, model: Model, times: Times) -> "Keeping":
        part = model.part(Corrections)
        return cls(times, part.keys if part else np.zeros(0, np.int64))

    def keeps(self, utterance: Utterance) -> bool:
        if self.times == "ignore" or not is_corrected(utterance):
            return False
        return (
            self.times == "keep" or utterance.seal == "broken" or times_key(utterance) in self.known
        )


def with_kept_times(
    found: Sequence[Timed | Skipped], batch: Batch, model: Model
) -> list[Timed | Skipped]:
    """What the aligner found for a batch, but for the utterances whose own times are kept."""
    if (keeping := model.part(Keeping)) is None:
        return list(found)
    rows = {each.id: row for row, each in enumerate(batch.utterances) if keeping.keeps(each)}
    results = []
    for each in found:
        row = rows.get(each.utterance.id if isinstance(each, Timed) else each.utterance)
        if row is not None:
            seconds = len(batch.frames_of(row)) * model.front_end.frame_shift
            each = _kept(batch.utterances[row], seconds, each)
        results.append(each)
    return results


def _kept(utterance: Utterance, seconds: float, found: Timed | Skipped) -> Timed | Skipped:
    """Where only words or only phones are marked, the aligner's others are fitted to them."""
    words, phones = (
        [Interval(utterance.start + e.start, utterance.start + e.end, e.label) for e in labels]
        for labels in map(spoken_labels, (utterance.word_times, utterance.phones))
    )
    if not (words and phones):
        if isinstance(found, Skipped):
            return found
        phones = phones or list(_phones_in(words, found))
        words = words or list(_words_round(phones, found))
    end = max(utterance.end or utterance.start + seconds, *(e.end for e in (*words, *phones)))
    marked = spoken_labels([*(utterance.word_times or ()), *(utterance.phones or ())])
    sure = {utterance.start + time for each in marked for time in each[:2]} | {utterance.start, end}
    times = sorted(sure.union(time for each in phones for time in each[:2]))
    unsure = found.uncertainty_at if isinstance(found, Timed) else lambda _: 0.0
    spoken = sum(each.end - each.start for each in words)
    return Timed(
        utterance,
        words=tuple(each._replace(score=1.0) for each in words),
        phones=tuple(_with_pauses(phones, utterance.start, end)),
        doubt=Doubt(words=len(words), word_seconds=spoken, trusted_seconds=spoken),
        boundaries=tuple((time, 0.0 if time in sure else unsure(time)) for time in times),
        is_kept=True,
    )


def _inside(word: Interval, found: Timed) -> list[Interval]:
    first, stop = (
        bisect_left(found.phones, time, key=lambda each: (each.start + each.end) / 2)
        for time in word[:2]
    )
    return [each for each in found.phones[first:stop] if each.label]


def _phones_in(words: Sequence[Interval], found: Timed) -> Iterator[Interval]:
    """A word's first and last phones take up the move of its edges, while they have room."""
    for ours, theirs in matched(found.words, words):
        if phones := _inside(ours, found):
            edges = np.array([*(each.start for each in phones), phones[-1].end])
            if len(phones) > 1 and not theirs.start < edges[1] <= edges[-2] < theirs.end:
                edges = np.interp(edges, edges[[0, -1]], theirs[:2]).round(4)
            times = [theirs.start, *edges[1:-1].tolist(), theirs.end]
            yield from map(Interval, times, times[1:], (each.label for each in phones))


def _words_round(phones: Sequence[Interval], found: Timed) -> Iterator[Interval]:
    theirs = dict(matched([each for each in found.phones if each.label], phones))
    for word in found.words:
        own = [theirs[each] for each in _inside(word, found) if each in theirs]
        yield Interval(own[0].start, own[-1].end, word.label) if own else word


def _with_pauses(phones: Sequence[Interval], start: float, end: float) -> Iterator[Interval]:
    for phone in phones:
        if phone.start > start:
            yield Interval(start, phone.start, "")
        yield phone
        start = phone.end
    if end > start:
        yield Interval(start, end, "")
