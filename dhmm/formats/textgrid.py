"""Praat's TextGrid, long or short, as Praat, ELAN and others write it."""

import re
from collections.abc import Container, Iterator, Mapping, Sequence

from dhmm.errors import InputError
from dhmm.formats.intervals import Interval, Labels
from dhmm.formats.seals import Seal, seal_of, sealed_end, unsealed
from dhmm.formats.text import parse_number, read_text
from dhmm.formats.tiers import Annotation, Tier, distinct_name
from dhmm.locations import Location

# Both forms are one series of strings and free-standing numbers; the rest is commentary.
_VALUE = re.compile(r'"((?:[^"]++|"")*+)"|![^\n]*|\[[^\]\n]*\]|(?<![^\s=])([-+.\d][^\s"]*)')
_REMEDY = "Open it in Praat and save it as a text file."


def textgrid_text(
    tiers: Mapping[str, Sequence[Interval]],
    duration: float,
    *,
    points: Container[str] = (),
    seal: Seal | None = None,
) -> str:
    """A long TextGrid. Gaps become empty intervals, since a tier must cover the whole time.

    The tiers named in ``points`` hold a point at the start of each interval. With a ``seal``, a
    reader can tell whether the times of words and phones are still the aligner's.
    """
    end = max([duration, *(i.end for tier in tiers.values() for i in tier)])
    end = max(round(float(end), 6), 1e-6)
    filled = {name: list(_filled(tiers[name], end)) for name in tiers if name not in points}
    last = _time(end) if seal is None else sealed_end(end, filled, seal)
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', ""]
    lines += ["xmin = 0", f"xmax = {last}", "tiers? <exists>", f"size = {len(tiers)}"]
    lines.append("item []:")
    for position, (name, intervals) in enumerate(tiers.items(), 1):
        lines += [
            f"    item [{position}]:",
            f'        class = "{"TextTier" if name in points else "IntervalTier"}"',
            f"        name = {_quoted(name)}",
            "        xmin = 0",
            f"        xmax = {last}",
        ]
        lines += _point_lines(intervals) if name in points else _interval_lines(filled[name], last)
    return "\n".join(lines) + "\n"


def _interval_lines(filled: Sequence[Interval], last: str) -> Iterator[str]:
    yield f"        intervals: size = {len(filled)}"
    for number, interval in enumerate(filled, 1):
        yield f"        intervals [{number}]:"
        yield f"            xmin = {_time(interval.start)}"
        yield f"            xmax = {_time(interval.end) if number < len(filled) else last}"
        yield f"            text = {_quoted(interval.label)}"


def _point_lines(points: Sequence[Interval]) -> Iterator[str]:
    yield f"        points: size = {len(points)}"
    for number, point in enumerate(points, 1):
        yield f"        points [{number}]:"
        yield f"            number = {_time(point.start)}"
        yield f"            mark = {_quoted(point.label)}"


def read_textgrid(location: Location) -> dict[str, tuple[Interval, ...]]:
    """The intervals that have a label, by tier. Point tiers are left out."""
    tiers = parse_textgrid(read_text(location), str(location)).tiers
    return {tier.name: tier.labels.checked() for tier in tiers if not tier.is_points}


def is_textgrid(text: str) -> bool:
    """Whether this begins as a text file of Praat's does."""
    return text.lstrip().startswith(("File type", '"ooText'))


def parse_textgrid(text: str, file: str) -> Annotation:
    """Every tier, unchecked. Empty intervals are left out, and points without a mark are not."""
    values = _Values(text, file)
    if not is_textgrid(text):
        raise InputError("this is not a TextGrid", file=file, line=1, remedy=_REMEDY)
    values.string("the file type")
    if not values.string("the object class").startswith("TextGrid"):
        raise InputError("this Praat object is not a TextGrid", file=file, remedy=_REMEDY)
    first, last = values.number("the start"), values.number("the end")
    tiers: list[Tier] = []
    for _ in range(0 if "<absent>" in text[:200] else int(values.number("the tier count"))):
        is_points = values.string("a tier's class") != "IntervalTier"
        name = distinct_name(values.string("a tier's name").strip(), (t.name for t in tiers))
        values.number("the tier's start")
        values.number("the tier's end")
        numbered = []
        for _ in range(int(values.number("the number of intervals"))):
            start = values.number("an interval's start")
            line = values.line
            end = start if is_points else values.number("an interval's end")
            end = unsealed(end) if end == last else end
            if (label := values.string("an interval's text").strip()) or is_points:
                numbered.append((line, Interval(start, end, label)))
        tiers.append(Tier(name, Labels.of(file, numbered), is_points))
    values.finish()
    seal = seal_of(last, {tier.name: tier.labels.intervals for tier in tiers if not tier.is_points})
    return Annotation(file, "TextGrid", tuple(tiers), start=first, end=unsealed(last), seal=seal)


class _Values:
    """The strings and numbers of a Praat text file, one at a time."""

    def __init__(self, text: str, location: str) -> None:
        self.location = location
        self.text = text
        self.line = 1
        self._position = 0
        self._matches = (match for match in _VALUE.finditer(self.text) if match.lastindex)

    def string(self, what: str) -> str:
        return self._next(1, what).replace('""', '"')

    def number(self, what: str) -> float:
        return parse_number(self._next(2, what), what, file=self.location, line=self.line)

    def finish(self) -> None:
        if self._advance():
            cause = "there are more intervals or tiers than the file announces"
            raise InputError(cause, file=self.location, line=self.line, remedy=_REMEDY)

    def _advance(self) -> re.Match[str] | None:
        match = next(self._matches, None)
        if match:
            self.line += self.text.count("\n", self._position, match.start())
            self._position = match.start()
        return match

    def _next(self, group: int, what: str) -> str:
        match = self._advance()
        if match is None or match[group] is None:
            cause = f"expected {what}, found {repr(match[0][:40]) if match else 'the end'}"
            raise InputError(cause, file=self.location, line=self.line, remedy=_REMEDY)
        return match[group]


def _filled(intervals: Sequence[Interval], duration: float) -> Iterator[Interval]:
    reached = 0.0
    for interval in sorted(intervals, key=lambda i: i[:2]):
        start, end = max(round(interval.start, 6), reached), round(interval.end, 6)
        if end <= start:  # Praat cannot hold an interval of no length
            continue
        if start > reached:
            yield Interval(reached, start, "")
        yield Interval(start, end, interval.label)
        reached = end
    if reached < duration:
        yield Interval(reached, duration, "")


def _time(seconds: float) -> str:
    return f"{seconds:.6f}".rstrip("0").rstrip(".")


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
