"""HTK label files and master label files (MLF)."""

import posixpath
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from dhmm.errors import InputError
from dhmm.formats.htk_text import TICKS_PER_SECOND, is_number, number, quote, split_fields, unquote
from dhmm.formats.intervals import Interval
from dhmm.formats.text import read_lines
from dhmm.locations import Location

MLF_HEADER = "#!MLF!#"


class Label(NamedTuple):
    """A line of a label file. Times are in seconds, and ``None`` where the file gives none.

    ``above`` holds the labels of higher levels that begin here, such as a phone's word.
    """

    name: str
    start: float | None = None
    end: float | None = None
    score: float | None = None
    above: tuple[str, ...] = ()


class Transcription(NamedTuple):
    """An entry of an MLF: its file pattern as written, its labels and the line it starts on."""

    pattern: str
    labels: tuple[Label, ...]
    line: int

    @property
    def name(self) -> str:
        """The file's name without folders or extension: ``sample1`` for ``*/sample1.lab``."""
        return posixpath.splitext(re.split(r"[/\\]", self.pattern)[-1])[0]

    @property
    def path(self) -> str:
        """The name with its folders: ``ann/01`` for ``./ann/01.lab`` or ``*/ann/01.lab``."""
        return posixpath.splitext(re.sub(r"^[*.]/", "", self.pattern))[0]


def read_labels(location: Location) -> tuple[Label, ...]:
    """The labels of a ``.lab`` or ``.rec`` file; of alternatives (``///``), the first."""
    return _labels(((n, text.strip()) for n, text in read_lines(location)), location)


def read_mlf(location: Location) -> list[Transcription]:
    """The entries of a master label file, in order; of alternatives (``///``), the first."""
    lines = ((n, text.strip()) for n, text in read_lines(location) if text.strip())
    line, text = next(lines, (1, ""))
    if text != MLF_HEADER:
        remedy = f"A master label file starts with the line {MLF_HEADER}."
        raise InputError("this is not an MLF", file=location, line=line, remedy=remedy)
    entries = []
    for line, text in lines:
        if text == MLF_HEADER:  # MLFs are often joined with cat.
            continue
        pattern = _pattern(text, location, line)
        body = []
        for row in lines:
            if row[1] == ".":
                break
            if re.fullmatch(r'".*\.(lab|rec)"', row[1]):
                cause = f"the entry {pattern!r} has not ended where the next begins"
                remedy = "End each entry with a full stop on a line of its own."
                raise InputError(cause, file=location, line=row[0], remedy=remedy)
            body.append(row)
        else:
            cause = f"the file ends inside the entry {pattern!r}"
            remedy = "It may be cut off. Each entry ends with a full stop on a line of its own."
            raise InputError(cause, file=location, line=line, remedy=remedy)
        entries.append(Transcription(pattern, _labels(body, location), line))
    return entries


def _pattern(text: str, location: Location, line: int) -> str:
    fields = split_fields(text)
    if len(fields) == 3 and fields[1] in ("->", "=>"):
        cause = f"{fields[0]} points to a folder of label files"
        remedy = "Gather the labels into the MLF itself (HLEd -i), or name that folder instead."
        raise InputError(cause, file=location, line=line, remedy=remedy)
    if len(fields) != 1:
        cause = f"expected a file name in quotes, found {text!r}"
        raise InputError(cause, file=location, line=line, remedy='Write it as "*/name.lab".')
    # A backslash that escapes nothing is a Windows path's.
    return unquote(re.sub(r"""(\\(?:[0-3][0-7]{2}|["'\\]))|\\""", lambda m: m[1] or "/", text))


def _labels(lines: Iterable[tuple[int, str]], location: Location) -> tuple[Label, ...]:
    labels = []
    for line, text in lines:
        if text == "///":
            break
        if text:
            labels.append(_label(split_fields(text), location, line))
    return tuple(labels)


def _label(fields: list[str], location: Location, line: int) -> Label:
    times: list[float] = []
    while len(fields) > 1 and len(times) < 2 and is_number(fields[0]):
        times.append(number(fields.pop(0), "a time", file=location, line=line) / TICKS_PER_SECOND)
    start, end = [*(time if time >= 0 else None for time in times), None, None][:2]
    if start is not None and end is not None and end < start:
        cause = f"{fields[0]!r} ends at {end:g} s, before its start at {start:g} s"
        raise InputError(cause, file=location, line=line, remedy="Correct the times.")
    name, *rest = fields
    score = None
    if rest and is_number(rest[0]):
        score = number(rest.pop(0), "the score", file=location, line=line)
    above: list[str] = []
    scored = True
    for field in rest:  # Each higher label may be followed by a score of its own.
        scored = not scored and is_number(field)
        if not scored:
            above.append(unquote(field))
    return Label(unquote(name), start, end, score, tuple(above))


def intervals_of(labels: Sequence[Label]) -> tuple[Interval, ...] | None:
    """Labels as intervals, or ``None`` unless every one has both its times."""
    timed = tuple(
        Interval(label.start, label.end, label.name, label.score)
        for label in labels
        if label.start is not None and label.end is not None
    )
    return timed if len(timed) == len(labels) else None


def mlf_text(transcriptions: Mapping[str, Sequence[Label]], *, extension: str = "lab") -> str:
    """A master label file with an entry for each name, which may hold none of ``"*?``.

    A name with a folder must be met whole; one without, in any folder.
    """
    lines = [MLF_HEADER]
    for name, labels in transcriptions.items():
        pattern = name if "/" in name else f"*/{name}"
        lines += [f'"{pattern}.{extension}"', *map(_line, labels), "."]
    return "\n".join(lines) + "\n"


def _line(label: Label) -> str:
    times = [str(round(t * TICKS_PER_SECOND)) for t in (label.start, label.end) if t is not None]
    score = [] if label.score is None else [f"{label.score:.6f}"]
    return " ".join([*times, quote(label.name), *score, *map(quote, label.above)])
