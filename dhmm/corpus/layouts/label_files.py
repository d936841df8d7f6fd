"""HTK label files, master label files and CTMs, whose labels may be words or phones."""

import posixpath
import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from dhmm.corpus.source import match_key
from dhmm.corpus.time_labels import Level, is_pause, level_of, with_labels
from dhmm.corpus.utterance import Utterance
from dhmm.formats.ctm import channel_number, read_ctm_labels
from dhmm.formats.festival_labels import is_festival, parse_festival
from dhmm.formats.htk_labels import Label, intervals_of, read_labels, read_mlf
from dhmm.formats.intervals import Interval, Labels
from dhmm.formats.text import read_lines, read_text

_TIMED_LINE = re.compile(r"\s*\d+(\.\d*)?[ \t]+\d+(\.\d*)?[ \t]+\S")


class Entry(NamedTuple):
    """What one file says of one recording: timed labels, or just words."""

    file: str
    levels: dict[Level, Labels]
    words: tuple[str, ...] | None = None
    channel: str = ""


def is_timed(text: str) -> bool:
    """Whether a ``.lab`` file holds labels, and not a sentence that begins with numbers."""
    if is_festival(text):
        return True
    lines = [line for line in text.split("\n") if line.strip() not in ("", "///", ".")]
    if not lines or not all(map(_TIMED_LINE.match, lines[:2])):
        return False
    end = lines[0].split()[1]
    return "." in end or int(end) >= 50_000 or (len(lines) > 1 and lines[1].split()[0] == end)


def read_lab(file: str) -> Entry:
    """A timed label file, as phones; ``settle_levels`` may find that they are words."""
    if is_festival(text := read_text(file)):
        return Entry(file, {"phones": parse_festival(text, file)})
    lines = list(read_lines(file))
    labels = read_labels(file)
    if any("." in time for _, line in lines for time in line.split()[:2]):  # in seconds
        labels = tuple(
            each._replace(start=each.start * 1e7, end=each.end * 1e7)
            if each.start is not None and each.end is not None
            else each
            for each in labels
        )
    return _entry(file, labels, [number for number, _ in lines])


def read_collection(file: str, *, is_named: bool = False) -> dict[str, list[Entry]]:
    """The entries of a CTM or an MLF, by the ``match_key`` of each recording's name.

    Phones without times are the transcript only if the user named this file.
    """
    named = list(_ctm(file) if file.lower().endswith(".ctm") else mlf_entries(file))
    title = posixpath.basename(file)
    untimed_phones = not is_named and level_of(title, [Interval(0, 1, "")]) == "phones"
    entries = defaultdict(list)
    for (name, _), entry in zip(named, settle_levels(title, [e for _, e in named]), strict=True):
        if entry.levels or not untimed_phones:
            entries[match_key(name)].append(entry)
    return entries


def settle_levels(name: str, entries: Sequence[Entry]) -> list[Entry]:
    """Decide, once for them all, whether entries with one level of labels hold words."""
    single = [entry for entry in entries if list(entry.levels) == ["phones"]]
    intervals = (each for entry in single for each in entry.levels["phones"].intervals)
    if level_of(name, intervals) == "phones":
        return list(entries)
    return [
        entry._replace(levels={"words": entry.levels["phones"]})
        if list(entry.levels) == ["phones"]
        else entry
        for entry in entries
    ]


def utterances(whole: Utterance, entries: Sequence[Entry]) -> Iterator[Utterance]:
    """A recording with its labels; one utterance a channel where a CTM has several."""
    channels = sorted({entry.channel for entry in entries if entry.channel})
    for channel in channels or [""]:
        utterance = whole
        from_0 = "0" in channels and channel.isdecimal()
        index = int(channel) if from_0 else channel_number(channel)
        if len(channels) > 1:
            utterance = replace(whole, id=f"{whole.id}-{channel}", channel=index, tier=channel)
        elif index:  # A lone channel 1 is also what a mix of all is called.
            utterance = replace(whole, channel=index)
        if channel and channel != utterance.ctm_channel:
            utterance = replace(utterance, channel_name=channel)
        levels: dict[Level, Labels] = {}
        for entry in entries:
            if not channel or entry.channel in ("", channel):
                levels = entry.levels | levels
                if entry.words is not None and utterance.words is None:
                    utterance = replace(utterance, words=entry.words, source=entry.file)
        yield with_labels(utterance, levels) if levels else utterance


def _ctm(file: str) -> Iterator[tuple[str, Entry]]:
    for (recording, channel), labels in read_ctm_labels(file).items():
        yield recording, Entry(file, {"phones": labels}, channel=channel)


def mlf_entries(file: str) -> Iterator[tuple[str, Entry]]:
    """Each name in an MLF with its labels, before ``settle_levels``."""
    numbers = [number for number, _ in read_lines(file)]
    for each in read_mlf(file):
        first = bisect_right(numbers, each.line)
        entry = _entry(file, each.labels, numbers[first : first + len(each.labels)])
        yield each.path, entry


def _entry(file: str, labels: Sequence[Label], lines: Sequence[int]) -> Entry:
    intervals = intervals_of(labels)
    if not intervals:
        words = [each.above[-1] for each in labels if each.above] or [each.name for each in labels]
        return Entry(file, {}, tuple(word for word in words if not is_pause(word)))
    numbered = list(zip(lines, intervals, strict=False))
    words_so_far: list[tuple[int, Interval]] = []
    for label, (line, interval) in zip(labels, numbered, strict=True):
        if label.above:
            words_so_far.append((line, interval._replace(label=label.above[-1])))
        elif words_so_far and not is_pause(label.name):
            begun_at, word = words_so_far[-1]
            words_so_far[-1] = begun_at, word._replace(end=interval.end)
    levels: dict[Level, Labels] = {"phones": Labels.of(file, numbered)}
    if words_so_far:
        levels["words"] = Labels.of(file, words_so_far)
    return Entry(file, levels)
