"""NIST's CTM: a line ``recording channel start duration label [confidence]`` for each interval."""

from collections.abc import Iterable

from dhmm.errors import InputError
from dhmm.formats.intervals import Interval, Labels
from dhmm.formats.names import as_id
from dhmm.formats.text import parse_number, read_lines
from dhmm.locations import Location


def ctm_lines(recording: str, intervals: Iterable[Interval]) -> str:
    """The lines of one recording, to the millisecond. Intervals that touch still do."""
    name, lines = as_id(recording), []
    for start, end, label, score in intervals:
        first, last = round(start * 1000), round(end * 1000)
        confidence = "" if score is None else f" {score:.3f}"
        times = f"{first / 1000:.3f} {(last - first) / 1000:.3f}"
        lines.append(f"{name} 1 {times} {as_id(label)}{confidence}\n")
    return "".join(lines)


def read_ctm(location: Location) -> dict[str, tuple[Interval, ...]]:
    """The intervals of each recording, in order of time, whatever their channel."""
    recordings: dict[str, list[Interval]] = {}
    for (recording, _), labels in read_ctm_labels(location).items():
        recordings.setdefault(recording, []).extend(labels.checked(may_overlap=True))
    return {name: tuple(sorted(found, key=lambda i: i.start)) for name, found in recordings.items()}


def read_ctm_labels(location: Location) -> dict[tuple[str, str], Labels]:
    """The labels of each recording and channel, in order of time, unchecked."""
    found: dict[tuple[str, str], list[tuple[int, Interval]]] = {}
    for number, line in read_lines(location):
        if line.startswith(";;"):
            continue
        fields = line.split()
        if len(fields) < 5:
            cause = f"a CTM line has at least 5 fields, and this has {len(fields)}"
            remedy = "Write: recording channel start duration label"
            raise InputError(cause, file=location, line=number, remedy=remedy)
        start = parse_number(fields[2], "the start", file=location, line=number)
        duration = parse_number(fields[3], "the duration", file=location, line=number)
        score = None
        if len(fields) > 5 and fields[5].strip("<>").upper() != "NA":
            score = parse_number(fields[5], "the confidence", file=location, line=number)
        interval = Interval(start, round(start + duration, 9), fields[4], score)
        found.setdefault((fields[0], fields[1]), []).append((number, interval))
    return {
        key: Labels.of(location, sorted(numbered, key=lambda pair: pair[1].start))
        for key, numbered in found.items()
    }
