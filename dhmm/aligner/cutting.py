"""Cut a long utterance, audio and transcript together, into pieces the size of sentences.

A window of audio is placed against the words that should come next. Wherever several words in a
row fit well, the gap in their middle is an *anchor*, and the next window starts from the last.
So time grows in step with length, and memory does not grow. A window with no anchor is looked
for elsewhere in the text, and is otherwise passed over.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dhmm.aligner.placement import FILLER_FIT, Placer
from dhmm.arrays import Array
from dhmm.corpus.utterance import Utterance
from dhmm.graphs.tolerance import USUAL_COSTS, Costs
from dhmm.graphs.transcripts import Transcript, transcript_of
from dhmm.models.model import Model
from dhmm.search.scores import first_pass_model
from dhmm.store.batch import Batch, speaker_of
from dhmm.store.packing import SMALLEST_TARGET

#: Seconds. A longer utterance is cut.
LONG = 60.0

_WINDOW, _WINDOW_WORDS = 40.0, 250
_SEARCH, _SEARCH_WORDS = 12.0, 2500
_ANCHOR_WORDS, _ANCHOR_SECONDS = 3, 0.5  # on either side
_LONGEST_SIDE = 3.0  # seconds: words that last longer are being drawn out over music
_CONVINCING = 4  # anchors in a window
_ANCHOR_FIT = FILLER_FIT + 0.5
_SHORTEST_PIECE, _LONGEST_PIECE = 5.0, 25.0
_BREAK, _BREAK_WORDS = 10.0, 30  # from one anchor to the next
_ANYWHERE = Costs(skipping=0.0)  # Where the place in the text is lost, any is as likely.
_VOICE_SECONDS = 45.0  # Pieces are normalised and adapted in runs this long: voices change.


class Anchor(NamedTuple):
    """A frame that lies between two words."""

    frame: int
    word: int  #: The one after it, among the transcript's ``numbers``.
    pause: int = 0  #: The frames of silence round it.


def cut(model: Model, utterance: Utterance, frames: Array) -> list[tuple[Utterance, Array]]:
    """The pieces, with their base frames. Together they have every frame and every word."""
    transcript = transcript_of(utterance, model.lexicon)
    anchors = find_anchors(model, frames, transcript.numbers)
    end = Anchor(len(frames), len(transcript.numbers))
    return pieces_at(anchors, end, utterance, frames, transcript, model.front_end.frame_shift)


def batches_of(pieces: Sequence[tuple[Utterance, Array]]) -> Iterator[Batch]:
    """Pieces in order, a few whole speakers at a time."""
    held: list[tuple[Utterance, Array]] = []
    for _, voice in groupby(pieces, lambda piece: piece[0].speaker):
        if sum(len(frames) for _, frames in held) >= SMALLEST_TARGET:
            yield Batch.of([frames for _, frames in held], (piece for piece, _ in held))
            held = []
        held += voice
    if held:
        yield Batch.of([frames for _, frames in held], (piece for piece, _ in held))


def find_anchors(model: Model, frames: Array, words: Sequence[int]) -> list[Anchor]:
    """The anchors of base frames, in order. The words may go on after the audio."""
    model = first_pass_model(model)
    shift = model.front_end.frame_shift
    window, search = (round(each / shift) for each in (_WINDOW, _SEARCH))
    anchors: list[Anchor] = []
    frame = word = misses = 0
    while True:
        heard, first = frames[frame : frame + window], word
        found = _anchors(model, heard, words[first : first + _WINDOW_WORDS])
        if found and _is_break(Anchor(0, 0), found[0], shift) and len(heard) == window:
            # Music may have spoiled the window, and a later phrase be like the one that is said.
            later = _anchors(model, heard[window // 2 :], words[first : first + _WINDOW_WORDS])
            if len(later) >= len(found):
                found = [each._replace(frame=each.frame + window // 2) for each in later]
        n_found, found = len(found), _before_break(found, shift)
        is_cut_short = len(found) < n_found
        if len(found) < _CONVINCING:
            first = _where_to_search(word, len(words), misses)
            found = _anchors(model, heard[:search], words[first : first + _SEARCH_WORDS], _ANYWHERE)
        found = [Anchor(frame + at, first + before, pause) for at, before, pause in found]
        last = frame + window >= len(frames) and not is_cut_short
        if len(found) >= _CONVINCING:
            anchors += found
            if last and first == word:
                break
            frame, word, misses = found[-1].frame, found[-1].word, 0
        elif last:
            break
        else:
            frame, misses = frame + window // 2, misses + 1
    chain = _longest_chain(anchors)
    for left, right in pairwise([Anchor(0, 0), *chain]):
        chain += _going_back(model, frames, words, left, right)
    return sorted(chain)


def _is_break(left: Anchor, right: Anchor, frame_shift: float) -> bool:
    seconds = (right.frame - left.frame) * frame_shift
    return seconds > _BREAK or right.word - left.word > _BREAK_WORDS


def _before_break(anchors: list[Anchor], frame_shift: float) -> list[Anchor]:
    """What follows a break is heard again, in a window that holds less of what made the break."""
    for count in range(_CONVINCING, len(anchors)):
        if _is_break(anchors[count - 1], anchors[count], frame_shift):
            return anchors[:count]
    return anchors


def _going_back(
    model: Model, frames: Array, words: Sequence[int], left: Anchor, right: Anchor
) -> Iterator[Anchor]:
    """Anchors in a stretch that was passed over, from the place where the text was found again."""
    shift = model.front_end.frame_shift
    while (right.frame - left.frame) * shift > _SHORTEST_PIECE:
        frame = max(left.frame, right.frame - round(_SEARCH / shift))
        first = max(left.word, right.word - _WINDOW_WORDS // 3)
        found = _anchors(model, frames[frame : right.frame], words[first : right.word], _ANYWHERE)
        if len(found) < _CONVINCING:
            return
        found = [Anchor(frame + at, first + before, pause) for at, before, pause in found]
        yield from found
        right = found[0]


def _where_to_search(word: int, n_words: int, misses: int) -> int:
    """Round the place that was reached; but every other time, in the next part of all the text."""
    if misses % 2 == 0:
        return max(word - _WINDOW_WORDS, 0)
    step = _SEARCH_WORDS - _WINDOW_WORDS
    return step * ((word // step + 1 + misses // 2) % -(-n_words // step))


def _longest_chain(anchors: list[Anchor]) -> list[Anchor]:
    """The most anchors whose words are in order. A phrase that is said twice misleads a few."""
    ends: list[int] = []
    lengths = []
    for each in anchors:
        lengths.append(length := bisect_left(ends, each.word))
        ends[length : length + 1] = [each.word]
    chain: list[Anchor] = []
    for each, length in zip(anchors[::-1], lengths[::-1], strict=True):
        if length == len(ends) - len(chain) - 1:
            chain.append(each)
    return chain[::-1]


def _anchors(
    model: Model, frames: Array, words: Sequence[int], costs: Costs = USUAL_COSTS
) -> list[Anchor]:
    if len(words) < 2 * _ANCHOR_WORDS:
        return []
    batch = model.features(Batch.of([frames]))
    placer = Placer(model, [words], open_ended=True, costs=costs)
    placement = placer.place(model, batch, most_active=12 * len(words) + 2000)
    span, spans, side = placement.span, placement.alignment.words, _ANCHOR_WORDS
    if len(span) < 2 * side:
        return []
    start, stop = spans.start[span], spans.stop[span]
    lengths, fits = (
        sliding_window_view(values, side).sum(axis=1)
        for values in (stop - start, placement.fits_of(spans)[span])
    )
    seconds = lengths * model.front_end.frame_shift
    good = (fits > _ANCHOR_FIT * lengths) & (seconds > _ANCHOR_SECONDS) & (seconds < _LONGEST_SIDE)
    after, fillers = np.arange(side, len(span) - side + 1), np.cumsum([0, *placement.filled])
    unbroken = fillers[span[after + side - 1] + 1] == fillers[span[after - side]]
    after = after[good[after - side] & good[after] & unbroken]
    middle, pause = (stop[after - 1] + start[after]) // 2, start[after] - stop[after - 1]
    return list(map(Anchor, middle.tolist(), after.tolist(), pause.tolist()))


def pieces_at(
    anchors: Sequence[Anchor],
    end: Anchor,
    utterance: Utterance,
    frames: Array,
    transcript: Transcript,
    frame_shift: float,
) -> list[tuple[Utterance, Array]]:
    """The pieces up to ``end``, cut at the anchors that have the longest pauses."""
    owner = [*transcript.owners, len(transcript.words)]
    between = [each for each in anchors if owner[each.word - 1] != owner[each.word]]
    cuts = _chosen(between, end, frame_shift)
    n_voices = max(round(end.frame * frame_shift / _VOICE_SECONDS), 1)
    middles = ((first.frame + last.frame) / 2 for first, last in pairwise(cuts))
    prefix = f"{speaker_of(utterance)}#{utterance.id}"
    voices = [f"{prefix}#{int(middle * n_voices // end.frame)}" for middle in middles]
    return pieces_between(cuts, voices, utterance, frames, transcript, frame_shift)


def pieces_between(
    cuts: Sequence[Anchor],
    voices: Sequence[str],
    utterance: Utterance,
    frames: Array,
    transcript: Transcript,
    frame_shift: float,
) -> list[tuple[Utterance, Array]]:
    """A piece from each cut to the next, whose speaker is the next of ``voices``."""
    owner, pieces = [*transcript.owners, len(transcript.words)], []
    for number, ((first, last), voice) in enumerate(zip(pairwise(cuts), voices, strict=True), 1):
        words = transcript.words[owner[first.word] : owner[last.word]]
        piece = msgspec.structs.replace(
            utterance,
            id=f"{utterance.id}#{number}",
            speaker=voice,
            words=tuple(word.spelling for word in words),
            start=round(utterance.start + first.frame * frame_shift, 6),
            end=round(utterance.start + last.frame * frame_shift, 6),
            phones=None,
            word_times=None,
            turns=None,
            line_starts=(),
        )
        pieces.append((piece, frames[first.frame : last.frame]))
    return pieces


def _chosen(anchors: Sequence[Anchor], end: Anchor, frame_shift: float) -> list[Anchor]:
    """A stretch with no anchors is a piece of its own, so that what is sure stays out of it."""
    stops = [Anchor(0, 0), *anchors, end]
    seconds, words = np.array([(each.frame * frame_shift, each.word) for each in stops]).T
    broken = np.flatnonzero((np.diff(seconds) > _BREAK) | (np.diff(words) > _BREAK_WORDS))
    cuts = [0]
    for last in np.unique([*broken, *(broken + 1), len(stops) - 1]).tolist():
        while seconds[last] - seconds[cuts[-1]] > _LONGEST_PIECE and last > cuts[-1] + 1:
            limits = seconds[cuts[-1]] + np.array([_SHORTEST_PIECE, _LONGEST_PIECE])
            cuts.append(max(range(*seconds.searchsorted(limits)), key=lambda i: stops[i].pause))
        cuts += [last] * (last > 0)
    return [stops[each] for each in cuts]
