"""From a batch's paths and boundaries to each utterance's words, phones and marks.

All is worked out in arrays over the batch, and shared out last: a corpus may be a million clips.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, compress, pairwise, repeat
from typing import NamedTuple, TypeVar

import numpy as np

from dhmm.aligner.doubt import THRESHOLD, doubts_of, word_scores
from dhmm.aligner.phone_table import PhoneTable
from dhmm.aligner.placement import Placement
from dhmm.aligner.timed import DOUBTFUL, INTERPOLATED, REPLACED, UNCERTAIN, UNTRANSCRIBED, Timed
from dhmm.aligner.uncertainty import LEAST_OF_A_GUESS, WORTH_A_LOOK
from dhmm.arrays import Array, offsets_of, owners_of
from dhmm.corpus.utterance import Utterance
from dhmm.formats.intervals import Interval
from dhmm.graphs.topology import SPOKEN_NOISE
from dhmm.graphs.transcripts import Transcript

_DECIMALS = 4  # of a second
_FORCED = THRESHOLD - 0.001  # The best score of a word that was not found until it had to be.

_Item = TypeVar("_Item")


class Found(NamedTuple):
    """What the searches of a batch found. A *word* here is one of the lexicon's."""

    placement: Placement
    table: PhoneTable
    has_phones: Array  #: bool [word]
    visits: tuple[Array, Array] | None  #: The times of the visits to states, if they are wanted.


class _Words(NamedTuple):
    """The user's words, as columns. A compound is several of the lexicon's."""

    owner: Array
    start: Array
    end: Array
    start_uncertainty: Array
    end_uncertainty: Array
    score: Array


def read(
    found: Found, utterances: Sequence[Utterance], transcripts: Sequence[Transcript]
) -> Iterator[Timed]:
    """For each utterance that has a path."""
    placement, table, n_utterances = found.placement, _rounded(found.table), len(utterances)
    has_path = np.isfinite(placement.alignment.score)
    said = list(compress(transcripts, has_path))
    first_word = offsets_of([len(each.words) for each in transcripts] * has_path)
    owners = np.fromiter(chain.from_iterable(each.owners for each in said), np.int64)
    owners += first_word[owners_of(placement.offsets)]
    heads = np.searchsorted(owners, np.arange(first_word[-1] + 1))
    words = _words(found, table, heads)
    spellings = [word.spelling for each in said for word in each.words]
    spoken = ~placement.model.lexicon.silent[placement.alignment.words.item[placement.span]]
    spoken = spoken[heads[:-1]]
    intervals = _intervals(words.start, words.end, spellings, words.score.tolist())
    marks = np.where(spoken, _word_marks(found, heads, words), "")
    timed = map(
        Timed,
        utterances,
        _shared_out(list(compress(intervals, spoken)), words.owner[spoken], n_utterances),
        _phones(placement, table.with_pauses_joined()),
        doubts_of(placement, heads, first_word),
        _states(placement, *found.visits) if found.visits else repeat(()),
        _marks(placement, table, words, marks),
        _boundaries(table, words, n_utterances),
    )
    return compress(timed, has_path)


def _rounded(table: PhoneTable) -> PhoneTable:
    return table._replace(start=table.start.round(_DECIMALS), end=table.end.round(_DECIMALS))


def _words(found: Found, table: PhoneTable, heads: Array) -> _Words:
    """Each is the lexicon's words from one of ``heads`` to the next."""
    placement, word = found.placement, np.arange(len(found.has_phones))
    first, last = table.rows_of(word)
    start, length = table.start[first], table.end[last] - table.start[first]
    # Words that one filler stands for share its time equally.
    rank, sharing = word - table.first_word[first], (table.stop_word - table.first_word)[first]
    guess = np.maximum(length, LEAST_OF_A_GUESS)
    fits, frames = (np.append(0, np.cumsum(each)) for each in (table.fit, table.n_frames))
    shift = placement.model.front_end.frame_shift
    scores = word_scores(fits[last + 1] - fits[first], frames[last + 1] - frames[first], shift)
    scores *= np.select([placement.placed, found.has_phones], [1.0, _FORCED], 0.0)
    begins, ends = heads[:-1], heads[1:] - 1
    return _Words(
        table.owner[first][begins],
        (start + length * rank / sharing).round(_DECIMALS)[begins],
        (start + length * (rank + 1) / sharing).round(_DECIMALS)[ends],
        np.where(found.has_phones, table.start_uncertainty[first], guess)[begins],
        np.where(found.has_phones, table.end_uncertainty[last], guess)[ends],
        (np.add.reduceat(scores, begins) / np.diff(heads)).round(3),
    )


def _intervals(start: Array, end: Array, *others: Sequence[object]) -> list[Interval]:
    return list(map(Interval, start.tolist(), end.tolist(), *others))


def _shared_out(items: Sequence[_Item], owner: Array, n_utterances: int) -> list[tuple[_Item, ...]]:
    """Each utterance's items, which are in the order of their owners."""
    offsets = np.searchsorted(owner, np.arange(n_utterances + 1)).tolist()
    return [tuple(items[first:stop]) for first, stop in pairwise(offsets)]


def _phones(placement: Placement, table: PhoneTable) -> list[tuple[Interval, ...]]:
    """A pause has no label. Neither it nor the filler has a score."""
    model = placement.model
    names = np.array(["", *model.topology.units[1:-1], SPOKEN_NOISE], object)
    scores = word_scores(table.fit, table.n_frames, model.front_end.frame_shift).round(3)
    scores = np.where(
        _are_speech_units(placement, table.unit), scores.astype(object), np.array(None)
    )
    found = _intervals(table.start, table.end, names[table.unit].tolist(), scores.tolist())
    return _shared_out(found, table.owner, len(placement.offsets) - 1)


def _are_speech_units(placement: Placement, units: Array) -> Array:
    """Neither silence, which is the first unit, nor the filler, which is the last."""
    return (units > 0) & (units < len(placement.model.topology.units) - 1)


def _states(placement: Placement, start: Array, end: Array) -> list[tuple[Interval, ...]]:
    topology, visits = placement.model.topology, placement.alignment.states
    unit = topology.unit_of[visits.item]
    numbers = (visits.item - topology.first_state[unit] + 1) * _are_speech_units(placement, unit)
    labels = [str(number or "") for number in numbers.tolist()]
    found = _intervals(start.round(_DECIMALS), end.round(_DECIMALS), labels)
    return _shared_out(found, owners_of(visits.offsets), len(visits.offsets) - 1)


def _word_marks(found: Found, heads: Array, words: _Words) -> Array:
    def has_any(are_so: Array) -> Array:
        return np.logical_or.reduceat(are_so, heads[:-1])

    placement = found.placement
    reasons = {
        INTERPOLATED: has_any(~found.has_phones),
        DOUBTFUL: (words.score < THRESHOLD) | has_any(~placement.placed),
        REPLACED: has_any(placement.filled[placement.span]),
        UNCERTAIN: np.maximum(words.start_uncertainty, words.end_uncertainty) >= WORTH_A_LOOK,
    }
    return np.select(list(reasons.values()), list(reasons), "")


def _marks(
    placement: Placement, table: PhoneTable, words: _Words, marks: Array
) -> list[tuple[Interval, ...]]:
    """Those of the words, and of the filler where it stands for none."""
    is_filler = table.unit == len(placement.model.topology.units) - 1
    alone, marked = table.take(is_filler & (table.first_word == table.stop_word)), marks != ""
    owner = np.append(words.owner[marked], alone.owner)
    start, end = (
        np.append(words.start[marked], alone.start),
        np.append(words.end[marked], alone.end),
    )
    labels = np.append(marks[marked], np.full(len(alone.owner), UNTRANSCRIBED))
    order = np.lexsort((start, owner))
    found = _intervals(start[order], end[order], labels[order].tolist())
    shares = _shared_out(found, owner[order], len(placement.offsets) - 1)
    return [_outermost(own) if len(own) > 1 else own for own in shares]


def _outermost(marks: Sequence[Interval]) -> tuple[Interval, ...]:
    """The filler may lie between the parts of a compound, which has a mark of its own."""
    kept = [marks[0]]
    for mark in marks[1:]:
        if mark.start >= kept[-1].end:
            kept.append(mark)
    return tuple(kept)


def _boundaries(
    table: PhoneTable, words: _Words, n_utterances: int
) -> list[tuple[tuple[float, float], ...]]:
    """Where several meet, the least sure speaks for them."""
    owner = np.concatenate([table.owner, table.owner, words.owner, words.owner])
    time = np.concatenate([table.start, table.end, words.start, words.end])
    uncertainty = np.concatenate(
        [
            table.start_uncertainty,
            table.end_uncertainty,
            words.start_uncertainty,
            words.end_uncertainty,
        ]
    )
    order = np.lexsort((-uncertainty, time, owner))
    kept = order[np.append(True, (np.diff(time[order]) != 0) | (np.diff(owner[order]) != 0))]
    pairs = zip(time[kept].tolist(), uncertainty[kept].round(_DECIMALS).tolist(), strict=True)
    return _shared_out(list(pairs), owner[kept], n_utterances)
