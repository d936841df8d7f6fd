"""From an aligned conversation to the times of its turns.

A dialogue in plain text has no times, and subtitles have only rough ones. So the whole is aligned
first, in no one's voice. Each turn then becomes an utterance of its speaker's, and is aligned
again: adapted to that voice, on that speaker's channel, and free to overlap the others.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby, pairwise

from msgspec.structs import replace

from dhmm.aligner.doubt import THRESHOLD
from dhmm.aligner.insisting import fewest_word_frames
from dhmm.aligner.lines import shared_out
from dhmm.aligner.timed import Timed
from dhmm.corpus.channels import on_own_channels
from dhmm.corpus.source import Guess
from dhmm.corpus.utterance import Utterance
from dhmm.formats.intervals import Interval
from dhmm.formats.transcripts.speakers import is_code
from dhmm.graphs.transcripts import transcript_of
from dhmm.models.model import Model
from dhmm.text.tokeniser import Tokeniser

_MARGIN = 0.2  # seconds of the pause at either end of a turn
# Where two speakers' words touch, they probably overlap, and one alignment cannot show it.
_TOUCHING, _OVERLAP = 0.2, 0.3  # seconds
_BRIEFEST_WORD = 0.1  # seconds, on average
_SPARE = 0.06  # seconds beyond the least in which a turn can be said


def turns_of(timed: Timed, model: Model) -> list[Utterance]:
    """The turns of an aligned utterance, with times that hold their words."""
    turns = timed.utterance.turns or ()
    first, last = timed.phones[0].start, timed.phones[-1].end
    spans: list[tuple[float, float]] = []
    shares = shared_out(timed.words, [turn.words or () for turn in turns])
    lost = [len(turns) == 1, *map(_is_lost, shares), False]
    for row, (turn, words) in enumerate(zip(turns, shares, strict=True)):
        # One subtitle may be talked over. If several are lost, their own times are the best guide.
        if turn.is_rough and turn.end and lost[row + 1] and (lost[row] or lost[row + 2]):
            spans.append((turn.start, turn.end))
        else:
            spans.append(_span(words, spans[-1][1] if spans else first))
    starts = [start - _MARGIN for start, _ in spans]
    ends = [end + _MARGIN for _, end in spans]
    for row, ((_, end), (start, _)) in enumerate(pairwise(spans)):
        are_two = turns[row].tier != turns[row + 1].tier
        # A noise or a fragment may be any sound, so it would take the other's words.
        are_words = all(map(_is_word, [*shares[row][-1:], *shares[row + 1][:1]]))
        if start - end < _TOUCHING and are_two and are_words:
            ends[row], starts[row + 1] = end + _OVERLAP, start - _OVERLAP
        elif 0 <= start - end < 2 * _MARGIN:
            ends[row] = starts[row + 1] = (end + start) / 2
    _keep_tiers_apart(turns, starts, ends)
    _make_room(turns, starts, ends, model)
    return [
        replace(
            turn, start=round(max(start, first), 4), end=round(min(end, last), 4), is_rough=False
        )
        for turn, start, end in zip(turns, starts, ends, strict=True)
    ]


def _is_lost(words: Sequence[Interval]) -> bool:
    is_found = any((word.score or 0.0) >= THRESHOLD for word in words)
    is_squeezed = not words or words[-1].end - words[0].start < _BRIEFEST_WORD * len(words)
    return is_squeezed and not is_found


def _span(words: Sequence[Interval], reached: float) -> tuple[float, float]:
    heard = [each for each in words if _is_word(each) or each.end - each.start >= _BRIEFEST_WORD]
    words = heard or words  # A noise that is not there gets an instant, anywhere.
    return (words[0].start, words[-1].end) if words else (reached, reached)


def _is_word(interval: Interval) -> bool:
    return all(word.kind == "word" for word in Tokeniser().words([interval.label]))


def _keep_tiers_apart(turns: Sequence[Utterance], starts: list[float], ends: list[float]) -> None:
    """The margins of one speaker's turns may meet across another's brief "yes"."""
    latest: dict[str | None, int] = {}
    for row, turn in enumerate(turns):
        before = latest.get(turn.tier)
        if before is not None and 0 < ends[before] - starts[row] <= 2 * max(_OVERLAP, _MARGIN):
            ends[before] = starts[row] = (ends[before] + starts[row]) / 2
        latest[turn.tier] = row


def _make_room(
    turns: Sequence[Utterance], starts: list[float], ends: list[float], model: Model
) -> None:
    """A turn that was talked over may have been given less time than its phones need.

    It takes that from both sides. Neighbours in its tier give way, if they have time to spare.
    """
    fewest = fewest_word_frames(model) * model.front_end.frame_shift
    said = (transcript_of(turn, model.lexicon).numbers for turn in turns)
    needs = [float(fewest[numbers].sum()) + _SPARE for numbers in said]
    for row, turn in enumerate(turns):
        if (lack := needs[row] - (ends[row] - starts[row])) <= 0:
            continue
        starts[row], ends[row] = starts[row] - lack / 2, ends[row] + lack / 2
        before, after = row - 1, row + 1
        if before >= 0 and turns[before].tier == turn.tier:
            ends[before] = min(ends[before], max(starts[row], starts[before] + needs[before]))
        if after < len(turns) and turns[after].tier == turn.tier:
            starts[after] = max(starts[after], min(ends[row], ends[after] - needs[after]))


def with_own_voices(turns: Sequence[Utterance]) -> tuple[list[Utterance], list[Guess]]:
    """Each turn on its speaker's channel. The ``A`` of one recording is not that of another."""
    recordings = defaultdict(set)
    for turn in turns:
        recordings[turn.speaker].add(turn.recording)
    found: list[Utterance] = []
    guesses = []
    for _, group in groupby(sorted(turns, key=lambda turn: turn.recording), lambda t: t.recording):
        members, guess = list(group), ""
        if members[0].channel is None:
            members, guess = on_own_channels(members)
        guesses += [Guess(members[0].audio, guess)] * bool(guess)
        for turn in members:
            is_shared = len(recordings[turn.speaker]) > 1 and is_code(turn.speaker or "")
            found.append(
                replace(turn, speaker=f"{turn.recording}-{turn.speaker}") if is_shared else turn
            )
    return found, guesses
