"""From base frames and transcripts to the times and scores of the user's own words."""

from collections.abc import Callable
from functools import partial, reduce
from itertools import chain, compress
from operator import add

import msgspec
import numpy as np

from dhmm.arrays import Array, owners_of
from dhmm.corpus.utterance import Utterance
from dhmm.decoding.adaptation import adapted
from dhmm.decoding.boundaries import boundary_frames
from dhmm.decoding.cutting import LONG, batches_of, cut
from dhmm.decoding.doubt import Doubt, word_scores
from dhmm.decoding.parts import hooks
from dhmm.decoding.placement import Placement, place
from dhmm.errors import Skipped
from dhmm.formats.intervals import Interval
from dhmm.graphs.topology import SPOKEN_NOISE
from dhmm.graphs.transcripts import Transcript, transcript_of
from dhmm.models.model import Model
from dhmm.store.batch import Batch

_WRITE_IT = "Put its words in a .txt beside the audio, or in the corpus's list of transcripts."


class Timed(msgspec.Struct, frozen=True):
    """An aligned utterance, in seconds from the start of its recording. Phones cover all of it."""

    utterance: Utterance
    words: tuple[Interval, ...]
    phones: tuple[Interval, ...]
    doubt: Doubt
    states: tuple[Interval, ...] = ()  #: If asked for: numbered from 1 within each phone.


def time_utterances(
    model: Model, batch: Batch, *, with_states: bool = False
) -> list[Timed | Skipped]:
    """Align base frames, of any length, with transcripts that may be wrong."""
    results: list[Timed | Skipped] = []
    short = []
    for row, utterance in enumerate(batch.utterances):
        frames = batch.frames_of(row)
        if not transcript_of(utterance, model.lexicon).numbers:
            reason = (
                "it has no transcript" if utterance.words is None else "its transcript is empty"
            )
            results.append(Skipped(utterance.id, reason, _WRITE_IT))
        elif len(frames) * model.front_end.frame_shift > LONG:
            pieces = (
                _time(model, each, with_states)
                for each in batches_of(cut(model, utterance, frames))
            )
            results.append(_joined(utterance, list(chain.from_iterable(pieces))))
        else:
            short.append(row)
    return results + (_time(model, batch.take(short), with_states) if short else [])


def _joined(utterance: Utterance, pieces: list[Timed | Skipped]) -> Timed | Skipped:
    timed = [piece for piece in pieces if isinstance(piece, Timed)]
    if failed := [piece for piece in pieces if isinstance(piece, Skipped)]:
        return Skipped(utterance.id, failed[0].reason, failed[0].remedy)
    phones: list[Interval] = []
    for piece in timed:
        first, *rest = piece.phones
        if phones and not phones[-1].label and not first.label:
            first = first._replace(start=phones.pop().start)
        phones += [first, *rest]
    words = tuple(word for piece in timed for word in piece.words)
    states = tuple(state for piece in timed for state in piece.states)
    doubt = reduce(add, (piece.doubt for piece in timed))
    return Timed(utterance, words, tuple(phones), doubt, states)


def _time(model: Model, base: Batch, with_states: bool) -> list[Timed | Skipped]:
    transcripts = [transcript_of(each, model.lexicon) for each in base.utterances]
    strings = [transcript.numbers for transcript in transcripts]
    frames = adapted(
        model, model.features(base), lambda m, b: place(m, b, strings).without_filler()
    )
    placement = place(model, frames, strings)
    starts, fits = boundary_frames(placement, base.frames), placement.span_fits()
    for retime in hooks(model, "phone_starts"):
        starts = _retimed(placement, starts, partial(retime, model, frames))
    return [
        _read(placement, row, utterance, transcripts[row], starts, fits, with_states)
        for row, utterance in enumerate(base.utterances)
    ]


def _retimed(placement: Placement, starts: Array, retime: Callable[..., Array]) -> Array:
    """The starts of visits to states, each keeping its share of a phone that has moved."""
    alignment = placement.alignment
    if not len(starts):
        return starts
    origins = alignment.offsets[owners_of(alignment.states.offsets)]
    first = alignment.states.start.searchsorted(alignment.phones.start)
    old, new = (
        np.sort(np.append(each + origins[first], alignment.offsets))
        for each in (starts[first], retime(alignment.phones, starts[first]))
    )
    return np.interp(starts + origins, old, new) - origins


def _read(
    placement: Placement,
    row: int,
    utterance: Utterance,
    transcript: Transcript,
    starts: Array,
    fits: Array,
    with_states: bool,
) -> Timed | Skipped:
    alignment, front_end = placement.alignment, placement.model.front_end
    n_frames, shift = int(np.diff(alignment.offsets[row : row + 2])[0]), front_end.frame_shift
    if np.isinf(alignment.score[row]) or n_frames < len(transcript.numbers):
        reason = f"too short for its {len(transcript.words):,} words: {n_frames * shift:.2f} s"
        return Skipped(utterance.id, reason, "Check that the transcript is this audio's.")
    visits = slice(*alignment.states.offsets[row : row + 2])
    edges = np.append(alignment.states.start[visits], alignment.offsets[row + 1])
    seconds = utterance.start + front_end.frame_origin + np.append(starts[visits], n_frames) * shift
    seconds[0] = utterance.start
    seconds = np.minimum(seconds, utterance.end or np.inf)

    def times(frames: Array) -> Array:
        return seconds[np.searchsorted(edges, frames)]

    names = ("", *placement.model.topology.units[1:-1], SPOKEN_NOISE)
    own = slice(*alignment.phones.offsets[row : row + 2])
    bounds = (times(each[own]).round(4).tolist() for each in alignment.phones[1:3])
    phones = map(Interval, *bounds, (names[unit] for unit in alignment.phones.item[own]))

    spans, own = alignment.words, slice(*placement.offsets[row : row + 2])
    span, placed = placement.span[own], placement.placed[own]
    lengths = spans.stop[span] - spans.start[span]
    scores = word_scores(fits[span], lengths, shift) * placed
    # Words that one filler stands for share its time equally.
    first = np.searchsorted(span, span)
    rank, sharing = np.arange(len(span)) - first, np.searchsorted(span, span, "right") - first
    start, stop = times(spans.start[span]), times(spans.stop[span])
    start, stop = (start + (stop - start) * (rank + each) / sharing for each in (0, 1))
    heads = np.searchsorted(transcript.owners, np.arange(len(transcript.words) + 1))
    words = map(
        Interval,
        start[heads[:-1]].round(4).tolist(),
        stop[heads[1:] - 1].round(4).tolist(),
        (word.spelling for word in transcript.words),
        (np.add.reduceat(scores, heads[:-1]) / np.diff(heads)).round(3).tolist(),
    )
    silent = placement.model.lexicon.silent[spans.item[span[heads[:-1]]]]
    states = _states(placement, visits, seconds) if with_states else ()
    doubt = _doubt(placement, row, heads, scores)
    return Timed(utterance, tuple(compress(words, ~silent)), tuple(phones), doubt, states)


def _states(placement: Placement, visits: slice, seconds: Array) -> tuple[Interval, ...]:
    topology, state = placement.model.topology, placement.alignment.states.item[visits]
    unit, times = topology.unit_of[state], seconds.round(4).tolist()
    numbers = (state - topology.first_state[unit] + 1) * (unit % (len(topology.units) - 1) > 0)
    return tuple(map(Interval, times, times[1:], (str(number or "") for number in numbers)))


def _doubt(placement: Placement, row: int, heads: Array, scores: Array) -> Doubt:
    spans, own = placement.alignment.words, slice(*placement.offsets[row : row + 2])
    span, placed = placement.span[own], placement.placed[own]
    first, stop = spans.offsets[row : row + 2]
    seconds = (spans.stop - spans.start)[first:stop] * placement.model.front_end.frame_shift
    found = np.zeros(stop - first, bool)
    found[span[placed] - first] = True
    unexplained = seconds * (placement.filled[first:stop] & ~found)
    lost = ~np.logical_or.reduceat(placed, heads[:-1])
    return Doubt(
        words=len(lost),
        unplaced_words=int(lost.sum()),
        word_seconds=float(seconds[found].sum()),
        trusted_seconds=float(seconds[span - first] @ scores),
        unexplained_seconds=float(unexplained.sum()),
        longest_gap=float(np.bincount(np.cumsum(found), unexplained).max()),
        longest_run=int(np.bincount(np.cumsum(~lost), lost, 1).max()),
    )
