"""NIST's CTM: a line ``recording channel start duration label [confidence]`` for each interval."""

from collections.abc import Iterable

from dhmm.errors import InputError
from dhmm.formats.intervals import Interval, Labels
from dhmm.formats.names import as_id
from dhmm.formats.text import parse_number, read_lines
from dhmm.locations import Location


def ctm_lines(recording: str, intervals: Iterable[Interval], channel: str = "1") -> str:
    """The lines of one channel in order of time, to the millisecond. Those that touch still do."""
    name, lines = f"{as_id(recording)} {as_id(channel)}", []
    for start, end, label, score in sorted(intervals, key=lambda each: each.start):
        first, last = round(start * 1000), round(end * 1000)
        confidence = "" if score is None else f" {score:.3f}"
        times = f"{first / 1000:.3f} {(last - first) / 1000:.3f}"
        lines.append(f"{name} {times} {as_id(label)}{confidence}\n")
    return "".join(lines)


def recording_ctm(recording: str, utterances: Iterable[tuple[str, Iterable[Interval]]]) -> str:
    """The lines of a recording, given the channel and the intervals of each of its utterances.

    sclite reads a CTM in one pass, so it needs them by channel and then by time.
    """
    channels: dict[str, list[Interval]] = {}
    for channel, intervals in utterances:
        channels.setdefault(channel, []).extend(intervals)
    return "".join(ctm_lines(recording, channels[name], name) for name in sorted(channels))


def channel_number(name: str) -> int | None:
    """The channel, from 0, that a CTM calls ``1`` or ``A``, ``2`` or ``B``, and so on."""
    if name.isdecimal():
        return max(int(name) - 1, 0)
    return {"a": 0, "b": 1}.get(name.lower())


def read_ctm(location: Location) -> dict[str, tuple[Interval, ...]]:
    """The intervals of each recording, in order of time, whatever their channel."""
    recordings: dict[str, list[Interval]] = {}
    for (recording, _), labels in read_ctm_labels(location).items():
        recordings.setdefault(recording, []).extend(labels.checked(may_overlap=True))
    return {name: tuple(sorted(found, key=lambda i: i.start)) for name, found in recordings.items()}


def read_ctm_labels(location: Location) -> dict[tuple[str, str], Labels]:
    """The labels of each recording and channel, in order of time, unchecked."""
    return ctm_labels(read_lines(location), location)


def ctm_labels(
    lines: Iterable[tuple[int, str]], location: Location
) -> dict[tuple[str, str], Labels]:
    """As ``read_ctm_labels``, of some numbered lines of the file."""
    found: dict[tuple[str, str], list[tuple[int, Interval]]] = {}
    for number, line in lines:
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
