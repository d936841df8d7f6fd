"""An aligned utterance, as the aligner hands it to those who write, draw or return it."""

from bisect import bisect_left, bisect_right
from operator import itemgetter
from typing import Literal, TypeAlias

import msgspec

from dhmm.aligner.doubt import Doubt
from dhmm.corpus.utterance import Utterance
from dhmm.formats.intervals import Interval

Mark: TypeAlias = Literal["interpolated", "doubtful", "replaced", "untranscribed", "uncertain"]

#: A word that was not found, and for whose phones there is no time. Its times are a guess.
INTERPOLATED: Mark = "interpolated"
#: A word that has its phones, which fit the sound badly.
DOUBTFUL: Mark = "doubtful"
#: A word with no pronunciation, which was aligned as any speech.
REPLACED: Mark = "replaced"
#: Sound that is no pause, and none of the words.
UNTRANSCRIBED: Mark = "untranscribed"
#: A word that fits, but whose start or end may well lie elsewhere.
UNCERTAIN: Mark = "uncertain"
#: The gravest first. A word gets only one.
MARKS = (INTERPOLATED, DOUBTFUL, UNTRANSCRIBED, REPLACED, UNCERTAIN)


class Timed(msgspec.Struct, frozen=True):
    """An aligned utterance, in seconds from the start of its recording. Phones cover all of it."""

    utterance: Utterance
    words: tuple[Interval, ...]
    phones: tuple[Interval, ...]
    doubt: Doubt
    states: tuple[Interval, ...] = ()  #: If asked for: numbered from 1 within each phone.
    marks: tuple[Interval, ...] = ()  #: In order, each labelled with one of ``MARKS``.
    #: The time of each boundary, in order, and its uncertainty in seconds.
    boundaries: tuple[tuple[float, float], ...] = ()
    is_kept: bool = False  #: Whether its times are those of a corrected TextGrid.

    def uncertainty_at(self, time: float) -> float:
        """That of the nearest boundary."""
        after = bisect_left(self.boundaries, time, key=itemgetter(0))
        if after < len(self.boundaries) and self.boundaries[after][0] == time:
            return self.boundaries[after][1]
        near = self.boundaries[max(after - 1, 0) : after + 1]
        return min(near, key=lambda each: abs(each[0] - time))[1]

    def mark_of(self, interval: Interval) -> str:
        """The mark at the middle of a word or a phone, or nothing."""
        middle = (interval.start + interval.end) / 2
        after = bisect_right(self.marks, middle, key=itemgetter(0))
        return self.marks[after - 1].label if after and middle <= self.marks[after - 1].end else ""


def ending_by(timed: Timed, duration: float) -> Timed:
    """Trimmed to its recording, for the last frame may reach past the last sample."""

    def trimmed(tier: tuple[Interval, ...]) -> tuple[Interval, ...]:
        return tuple(
            i if i.end <= duration else i._replace(start=min(i.start, duration), end=duration)
            for i in tier
        )

    if timed.phones[-1].end <= duration:
        return timed
    words, phones, marks = map(trimmed, (timed.words, timed.phones, timed.marks))
    return msgspec.structs.replace(timed, words=words, phones=phones, marks=marks)
