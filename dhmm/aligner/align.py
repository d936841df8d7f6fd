"""From base frames and transcripts to the times and scores of the user's own words."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from itertools import compress, islice
from operator import add

import msgspec
import numpy as np

from dhmm.aligner.background import ROUGH_STEP
from dhmm.aligner.boundaries import boundary_frames, without_brief_pauses
from dhmm.aligner.cutting import LONG, batches_of, cut
from dhmm.aligner.doubt import Doubt
from dhmm.aligner.insisting import fewest_word_frames, with_lost_words
from dhmm.aligner.interludes import without_interludes
from dhmm.aligner.phone_table import PhoneTable, visit_times
from dhmm.aligner.placement import Placement, Placer
from dhmm.aligner.reading import Found, read
from dhmm.aligner.silent_words import with_silent_words
from dhmm.aligner.tempering import tempered
from dhmm.aligner.timed import Timed
from dhmm.aligner.uncertainty import uncertainties
from dhmm.arrays import Array, owners_of
from dhmm.corpus.utterance import Utterance
from dhmm.errors import Skipped
from dhmm.formats.intervals import Interval
from dhmm.graphs.tolerance import Leeway
from dhmm.graphs.transcripts import transcript_of
from dhmm.models.model import Model
from dhmm.search.adaptation import adapted
from dhmm.search.best_paths import Alignment
from dhmm.search.parts import Retimer
from dhmm.store.batch import Batch

_NO_PATH = "no path through its transcript was found"
_CHECK_IT = "Check that the transcript is this audio's."
_WRITE_IT = "Put its words in a .txt beside the audio, or in the corpus's list of transcripts."

_Piece = tuple[Utterance, Array]


def time_utterances(
    model: Model, batch: Batch, *, with_states: bool = False, strict: bool = False
) -> list[Timed | Skipped]:
    """Align base frames, of any length, with transcripts that may be wrong.

    If ``strict``, every word gets its phones, even where that takes time from its neighbours.
    """
    model = tempered(model)
    time = partial(_time, model, with_states=with_states, strict=strict)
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
            timed = [piece for each in pieces for piece in time(each)]
            results.append(_joined(utterance, timed))
        elif len(frames) < fewest[transcript.numbers].sum():
            needed = fewest[transcript.numbers].sum() * model.front_end.frame_shift
            reason = f"too short for its transcript: {seconds:.2f} s, not {needed:.2f} or more"
            results.append(Skipped(utterance.id, reason, _CHECK_IT))
        else:
            short.append((utterance, without_interludes(model, utterance, frames)))
    results += _time_short(time, short) if short else []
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
    time: Callable[[Batch], list[Timed | Skipped]], parted: Sequence[tuple[Utterance, list[_Piece]]]
) -> Iterator[Timed | Skipped]:
    """All in one batch, so that each speaker is adapted to as a whole."""
    utterances, frames = zip(*(piece for _, pieces in parted for piece in pieces), strict=True)
    timed = iter(time(Batch.of(frames, utterances)))
    for utterance, pieces in parted:
        own = list(islice(timed, len(pieces)))
        yield own[0] if len(own) == 1 else _joined(utterance, own)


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
    return Timed(
        utterance,
        words=tuple(word for piece in timed for word in piece.words),
        phones=tuple(phones),
        doubt=reduce(add, map(_located, timed)),
        states=tuple(state for piece in timed for state in piece.states),
        marks=tuple(mark for piece in timed for mark in piece.marks),
        boundaries=tuple(sorted(boundary for piece in timed for boundary in piece.boundaries)),
    )


def _located(piece: Timed) -> Doubt:
    place = piece.phones[0].start, piece.phones[-1].end
    return msgspec.structs.replace(piece.doubt, places=(place,) if piece.doubt.problem else ())


def _time(model: Model, base: Batch, *, with_states: bool, strict: bool) -> list[Timed | Skipped]:
    transcripts = [transcript_of(each, model.lexicon) for each in base.utterances]
    strings = [transcript.numbers for transcript in transcripts]
    placer = Placer(model, strings)

    def roughly(judge: Model, batch: Batch) -> Alignment:
        # Even if strict: a voice is better learned from the words that fit.
        return placer.place(judge, batch, background_step=ROUGH_STEP).without_filler()

    frames = adapted(model, model.features(base), roughly)
    if strict:
        placer = Placer(model, strings, leeway=_strict_leeway(model, base, strings))
    placement = placer.place(model, frames)
    timed: Iterator[Timed] = iter(())
    if len(placement.alignment.states.item):
        starts, heard = boundary_frames(model, placement, base)
        for retimer in model.parts_like(Retimer):
            batch = base if retimer.HEARS_BASE_FRAMES else frames
            starts = _retimed(placement, starts, partial(retimer.phone_starts, model, batch))
        if not model.lexicon.of_labels:
            starts = without_brief_pauses(placement, starts)
        visits = visit_times(placement, starts, base.utterances)
        table = PhoneTable.of(placement, visits, uncertainties(placement, heard, starts))
        table, has_phones = with_lost_words(table, model, frames, placement, strict=strict)
        found = Found(placement, table, has_phones, visits if with_states else None)
        timed = read(found, base.utterances, transcripts)
    return [
        next(timed) if has_path else Skipped(utterance.id, _NO_PATH, _CHECK_IT)
        for utterance, has_path in zip(
            base.utterances, np.isfinite(placement.alignment.score), strict=True
        )
    ]


def _strict_leeway(model: Model, base: Batch, strings: Sequence[Sequence[int]]) -> Array:
    """A piece of a long recording may have more words than its frames can hold."""
    fewest = fewest_word_frames(model)
    needed = [fewest[list(string)].sum() for string in strings]
    return np.where(np.diff(base.offsets) >= needed, Leeway.INSERTIONS, Leeway.SKIPS)


def _retimed(placement: Placement, starts: Array, retime: Callable[..., Array]) -> Array:
    """The starts of visits to states, each keeping its share of a phone that has moved."""
    alignment = placement.alignment
    origins = alignment.offsets[owners_of(alignment.states.offsets)]
    first = alignment.states.start.searchsorted(alignment.phones.start)
    old, new = (
        np.sort(np.append(each + origins[first], alignment.offsets))
        for each in (starts[first], retime(alignment.phones, starts[first]))
    )
    return np.interp(starts + origins, old, new) - origins
