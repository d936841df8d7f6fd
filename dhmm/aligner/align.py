"""From base frames and transcripts to the times and scores of the user's own words."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from itertools import compress, islice
from operator import add
from typing import NamedTuple

import msgspec
import numpy as np

from dhmm.aligner.background import ROUGH_STEP
from dhmm.aligner.boundaries import boundary_frames, without_brief_pauses
from dhmm.aligner.cutting import LONG, batches_of, cut
from dhmm.aligner.doubt import PASS_MARK, Doubt, word_scores
from dhmm.aligner.interludes import without_interludes
from dhmm.aligner.placement import Placement, place
from dhmm.aligner.silent_words import with_silent_words
from dhmm.aligner.stand_ins import forced_phones
from dhmm.arrays import Array, owners_of
from dhmm.corpus.utterance import Utterance
from dhmm.errors import Skipped
from dhmm.formats.intervals import Interval
from dhmm.graphs.segment_graphs import fewest_frames
from dhmm.graphs.topology import SPOKEN_NOISE
from dhmm.graphs.transcripts import Transcript, transcript_of
from dhmm.graphs.tying import POSITIONS
from dhmm.models.model import Model
from dhmm.search.adaptation import adapted
from dhmm.search.best_paths import Alignment
from dhmm.search.parts import Retimer
from dhmm.store.batch import Batch

_CHECK_IT = "Check that the transcript is this audio's."
_WRITE_IT = "Put its words in a .txt beside the audio, or in the corpus's list of transcripts."

_Piece = tuple[Utterance, Array]


class Timed(msgspec.Struct, frozen=True):
    """An aligned utterance, in seconds from the start of its recording. Phones cover all of it."""

    utterance: Utterance
    words: tuple[Interval, ...]
    phones: tuple[Interval, ...]
    doubt: Doubt
    states: tuple[Interval, ...] = ()  #: If asked for: numbered from 1 within each phone.


class _Found(NamedTuple):
    placement: Placement
    starts: Array  #: [visit to a state]
    fits: Array  #: [row of the alignment's words]
    forced: dict[int, tuple[Array, Array]]


def time_utterances(
    model: Model, batch: Batch, *, with_states: bool = False
) -> list[Timed | Skipped]:
    """Align base frames, of any length, with transcripts that may be wrong."""
    results: list[Timed | Skipped] = []
    short, fewest = [], fewest_word_frames(model)
    for row, utterance in enumerate(batch.utterances):
        frames, transcript = batch.frames_of(row), transcript_of(utterance, model.lexicon)
        seconds = len(frames) * model.front_end.frame_shift
        if not transcript.numbers:
            lack = "it has no transcript" if utterance.words is None else "its transcript is empty"
            results.append(Skipped(utterance.id, lack, _WRITE_IT))
        elif seconds > LONG:
            pieces = batches_of(_parted(model, cut(model, utterance, frames)))
            timed = [piece for each in pieces for piece in _time(model, each, with_states)]
            results.append(_joined(utterance, timed))
        elif len(frames) < fewest[transcript.numbers].sum():
            needed = fewest[transcript.numbers].sum() * model.front_end.frame_shift
            reason = f"too short for its transcript: {seconds:.2f} s, not {needed:.2f} or more"
            results.append(Skipped(utterance.id, reason, _CHECK_IT))
        else:
            short.append((utterance, without_interludes(model, utterance, frames)))
    results += _time_short(model, short, with_states) if short else []
    if not model.lexicon.of_labels:
        return [_with_pauses(each, model) if isinstance(each, Timed) else each for each in results]
    return [_in_words(each, model) if isinstance(each, Timed) else each for each in results]


def _parted(model: Model, pieces: Sequence[_Piece]) -> list[_Piece]:
    """A recording often begins and ends with music."""
    return [
        part
        for row, piece in enumerate(pieces)
        for part in without_interludes(model, *piece, is_likely=row in (0, len(pieces) - 1))
    ]


def _time_short(
    model: Model, parted: Sequence[tuple[Utterance, list[_Piece]]], with_states: bool
) -> Iterator[Timed | Skipped]:
    """All in one batch, so that each speaker is adapted to as a whole."""
    utterances, frames = zip(*(piece for _, pieces in parted for piece in pieces), strict=True)
    timed = iter(_time(model, Batch.of(frames, utterances), with_states))
    for utterance, pieces in parted:
        own = list(islice(timed, len(pieces)))
        yield own[0] if len(own) == 1 else _joined(utterance, own)


def fewest_word_frames(model: Model) -> Array:
    """For each word of the lexicon."""
    lexicon, by_unit = model.lexicon, fewest_frames(model.topology)
    said = np.add.reduceat(by_unit[lexicon.symbols // POSITIONS], lexicon.first_symbol[:-1])
    return np.minimum.reduceat(said, lexicon.first_pronunciation[:-1])


def _with_pauses(timed: Timed, model: Model) -> Timed:
    words = with_silent_words(timed.utterance, timed.words, timed.phones, model.lexicon)
    return msgspec.structs.replace(timed, words=words)


def _in_words(timed: Timed, model: Model) -> Timed:
    """Where the transcript was a corpus's phone labels, its words move with their phones."""
    utterance, lexicon = timed.utterance, model.lexicon
    if not utterance.phones:
        return timed
    silent = lexicon.silent[transcript_of(utterance, lexicon).numbers]
    middles = [(each.start + each.end) / 2 for each in compress(utterance.phones, ~silent)]
    words, taken = [], 0
    for word in utterance.word_times or ():
        first, stop = np.searchsorted(middles, word[:2]).tolist()
        if own := timed.words[max(first, taken) : stop]:
            score = round(float(np.mean([each.score or 0.0 for each in own])), 3)
            words.append(Interval(own[0].start, own[-1].end, word.label, score))
            taken = stop
    return msgspec.structs.replace(timed, words=tuple(words))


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
    doubt = reduce(add, map(_located, timed))
    return Timed(utterance, words, tuple(phones), doubt, states)


def _located(piece: Timed) -> Doubt:
    place = piece.phones[0].start, piece.phones[-1].end
    return msgspec.structs.replace(piece.doubt, places=(place,) if piece.doubt.problem else ())


def _time(model: Model, base: Batch, with_states: bool) -> list[Timed | Skipped]:
    transcripts = [transcript_of(each, model.lexicon) for each in base.utterances]
    strings = [transcript.numbers for transcript in transcripts]

    def roughly(judge: Model, batch: Batch) -> Alignment:
        return place(judge, batch, strings, background_step=ROUGH_STEP).without_filler()

    frames = adapted(model, model.features(base), roughly)
    placement = place(model, frames, strings)
    starts, fits = boundary_frames(model, placement, base), placement.span_fits()
    for retimer in model.parts_like(Retimer):
        starts = _retimed(placement, starts, partial(retimer.phone_starts, model, frames))
    if not model.lexicon.of_labels:
        starts = without_brief_pauses(placement, starts)
    found = _Found(placement, starts, fits, forced_phones(model, frames, placement, strings))
    return [
        _read(found, row, utterance, transcripts[row], with_states)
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
    found: _Found, row: int, utterance: Utterance, transcript: Transcript, with_states: bool
) -> Timed | Skipped:
    placement, starts, fits, forced = found
    alignment, front_end = placement.alignment, placement.model.front_end
    n_frames, shift = int(np.diff(alignment.offsets[row : row + 2])[0]), front_end.frame_shift
    if np.isinf(alignment.score[row]):
        return Skipped(utterance.id, "no path through its transcript was found", _CHECK_IT)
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
    whole = map(Interval, *bounds, (names[unit] for unit in alignment.phones.item[own]))
    phones: list[Interval] = []
    for number, phone in enumerate(whole, own.start):
        if number in forced:
            phones += _divided(phone, names, *forced[number])
        elif phone.label or phone.end > phone.start:
            phones.append(phone)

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


def _divided(whole: Interval, names: Sequence[str], units: Array, shares: Array) -> list[Interval]:
    times = np.interp(shares, (0, 1), whole[:2]).round(4).tolist()
    return list(map(Interval, times, times[1:], (names[unit] for unit in units)))


def _states(placement: Placement, visits: slice, seconds: Array) -> tuple[Interval, ...]:
    topology, state = placement.model.topology, placement.alignment.states.item[visits]
    unit, times = topology.unit_of[state], seconds.round(4).tolist()
    numbers = (state - topology.first_state[unit] + 1) * (unit % (len(topology.units) - 1) > 0)
    return tuple(map(Interval, times, times[1:], (str(number or "") for number in numbers)))


def _doubt(placement: Placement, row: int, heads: Array, scores: Array) -> Doubt:
    spans, own = placement.alignment.words, slice(*placement.offsets[row : row + 2])
    span, placed = placement.span[own], placement.placed[own]
    first, stop = spans.offsets[row : row + 2]
    frames = spans.stop[first:stop] - spans.start[first:stop]
    seconds = frames * placement.model.front_end.frame_shift
    found = np.zeros(stop - first, bool)
    found[span[placed] - first] = True
    unexplained = seconds * (placement.filled[first:stop] & ~found)
    trust = np.where(placement.filled[span] & placed, PASS_MARK, scores)  # It cannot be judged.
    lost = ~np.logical_or.reduceat(placed, heads[:-1])
    return Doubt(
        words=len(lost),
        unplaced_words=int(lost.sum()),
        word_seconds=float(seconds[found].sum()),
        trusted_seconds=float(seconds[span - first] @ trust),
        unexplained_seconds=float(unexplained.sum()),
        longest_gap=float(np.bincount(np.cumsum(found), unexplained).max()),
        longest_run=int(np.bincount(np.cumsum(~lost), lost, 1).max()),
    )
