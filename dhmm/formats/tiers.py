"""What every file of timed text is read into: named tiers of labels."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from dhmm.errors import InputError
from dhmm.formats.intervals import Interval, Labels
from dhmm.formats.seals import Seal

#: The tier of text that names no speaker.
UNNAMED = "text"
#: The tier in which ``align`` marks what is not to be trusted; or one of them, as ``Ann - marks``.
MARKS_TIER = "marks"

_SAME_LENGTH = 0.05  # seconds


@dataclass(frozen=True)
class Tier:
    """Labels as the file has them, unchecked and without the empty ones."""

    name: str
    labels: Labels
    is_points: bool = False  #: If so, each label ends where it starts.
    parent: str | None = None  #: The tier that this one comments on.
    speaker: str | None = None
    speech: Labels | None = None  #: What is aligned, where that is not the labels themselves.

    @property
    def is_named_as_marks(self) -> bool:
        return self.name.rpartition(" - ")[2] == MARKS_TIER


class Line(NamedTuple):
    """Text that has no times."""

    number: int
    speaker: str | None
    text: str


@dataclass(frozen=True)
class Annotation:
    """A file of tiers, or of ``lines`` where it lacks times. ``guesses`` are whole clauses."""

    file: str
    format: str
    tiers: tuple[Tier, ...] = ()
    lines: tuple[Line, ...] = ()
    start: float = 0.0
    end: float | None = None
    is_rough: bool = False  #: Whether speech may lie a second or more outside its times.
    guesses: tuple[str, ...] = ()
    seal: Seal | None = None  #: Of a TextGrid that the aligner wrote.

    def fitted(self, duration: float) -> Self:
        """On the clock of its audio. Praat can keep the times of a part that it cuts out."""
        if self.end is None or self.start < _SAME_LENGTH or self.end < duration + _SAME_LENGTH:
            return self
        span = f"from {self.start:g} to {self.end:g} s"
        if abs(self.end - self.start - duration) > _SAME_LENGTH:
            cause = (
                f"the grid runs {span}, as if cut from a longer one, but its audio lasts "
                f"{duration:g} s, so it is unclear where that begins"
            )
            remedy = "Cut both at the same times, or shift the grid in Praat to match the audio."
            raise InputError(cause, file=self.file, remedy=remedy)
        tiers = tuple(replace(t, labels=t.labels.shifted(-self.start)) for t in self.tiers)
        guess = f"the grid runs {span}, as long as its audio, so it is shifted to begin at 0"
        return replace(self, tiers=tiers, start=0.0, end=duration, guesses=(*self.guesses, guess))


def tiers_by_speaker(
    file: object, rows: Iterable[tuple[int | None, str | None, Interval]]
) -> tuple[Tier, ...]:
    """A tier for each speaker, in order of time, from a line number, a speaker and a label each."""
    by_speaker: dict[str | None, list[tuple[int | None, Interval]]] = {}
    for line, speaker, interval in sorted(rows, key=lambda row: row[2].start):
        if interval.label:
            by_speaker.setdefault(speaker, []).append((line, interval))
    return tuple(
        Tier(speaker or UNNAMED, Labels.of(file, numbered), speaker=speaker)
        for speaker, numbered in by_speaker.items()
    )


def distinct_name(name: str, taken: Iterable[str]) -> str:
    """A tier's name, numbered if another has it."""
    names, distinct, copy = set(taken), name, 1
    while distinct in names:
        copy += 1
        distinct = f"{name} ({copy})"
    return distinct
