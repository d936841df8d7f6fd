"""Labelled stretches of time, and the checks that every file of them must pass."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from dhmm.errors import InputError

_ROUNDING = 0.0101  # seconds: times written with two decimals may overlap by this much
_PAST_END = 0.05  # seconds: labels made from frames may pass the last sample by this much


class Interval(NamedTuple):
    """A word, a phone or a state, with its times in seconds."""

    start: float
    end: float
    label: str
    score: float | None = None


@dataclass(frozen=True)
class Labels:
    """One tier of intervals as a file has them, with the line of each."""

    file: str
    intervals: tuple[Interval, ...]
    lines: tuple[int | None, ...]

    @classmethod
    def of(cls, file: object, numbered: Iterable[tuple[int | None, Interval]]) -> "Labels":
        """Gather pairs of line number and interval."""
        pairs = list(numbered)
        return cls(str(file), tuple(pair[1] for pair in pairs), tuple(pair[0] for pair in pairs))

    def shifted(self, seconds: float) -> "Labels":
        """All later by so much."""
        moved = (
            each._replace(start=round(each.start + seconds, 9), end=round(each.end + seconds, 9))
            for each in self.intervals
        )
        return Labels(self.file, tuple(moved), self.lines)

    def checked(
        self, duration: float | None = None, *, may_overlap: bool = False, shared: float = 0.0
    ) -> tuple[Interval, ...]:
        """The intervals, unless they run backwards, overlap or pass ``duration``.

        What rounding explains is trimmed, not refused. Neighbours may have ``shared`` seconds in
        common.
        """
        kept: list[Interval] = []
        for line, interval in zip(self.lines, self.intervals, strict=True):
            start, end, label, score = interval
            before = kept[-1] if kept and not may_overlap else None
            if fault := _fault(interval, before, duration, shared):
                cause = f"{label[:40]!r} ({start:g} to {end:g} s) {fault}"
                raise InputError(cause, file=self.file, line=line, remedy="Correct the times.")
            start = max(start, before.end - shared if before else 0.0)
            end = max(start, end)
            if duration is not None:
                start, end = min(start, duration), min(end, duration)
            kept.append(Interval(start, end, label, score))
        return tuple(kept)


def apart(times: Sequence[Interval]) -> list[Interval]:
    """Two words that share a phone, as TIMIT's may, meet half way through it."""
    parted = list(times)
    for place, (first, second) in enumerate(pairwise(times)):
        if second.start < first.end:
            middle = (max(second.start, parted[place].start) + min(first.end, second.end)) / 2
            parted[place] = parted[place]._replace(end=middle)
            parted[place + 1] = second._replace(start=middle)
    return parted


def _fault(
    interval: Interval, before: Interval | None, duration: float | None, shared: float
) -> str | None:
    if interval.end < interval.start:
        return "runs backwards"
    if interval.start < -_ROUNDING:
        return "starts before the audio"
    if before and interval.start < before.end - shared - _ROUNDING:
        return f"overlaps {before.label[:40]!r}, which ends at {before.end:g} s"
    if duration is not None and interval.end > duration + _PAST_END:
        return f"passes the end of the audio, at {duration:g} s"
    return None
