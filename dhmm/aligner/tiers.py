"""The tiers of one recording's output: its words and phones, and those that the input had."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

from dhmm.aligner.timed import MARKS, Timed
from dhmm.corpus.source import extension
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError
from dhmm.formats.intervals import Interval, Labels
from dhmm.formats.tiers import MARKS_TIER, Annotation, Tier, distinct_name
from dhmm.formats.transcripts.reading import read_annotation

_ROUNDING = 0.011  # seconds by which utterances of one tier may overlap
_WITH_TIERS = (".textgrid", ".eaf", ".cha")

_Item = TypeVar("_Item")


def in_order(aligned: Iterable[Timed]) -> list[Timed]:
    """By their starts."""
    return sorted(aligned, key=lambda each: (each.utterance.start, each.utterance.id))


def file_of_tiers(utterance: Utterance) -> str | None:
    """The file of tiers that the text came from, if it came from one."""
    file = utterance.source.rsplit(", line ", 1)[0]
    return file if utterance.tier is not None or extension(file) in _WITH_TIERS else None


def given_annotation(ordered: Sequence[Timed], duration: float | None) -> Annotation | None:
    """The file of tiers that the text came from, if it is still there."""
    if file := file_of_tiers(ordered[0].utterance):
        with suppress(InputError):
            annotation = read_annotation(file)
            return annotation.fitted(duration) if duration else annotation
    return None


def aligned_tiers(ordered: Sequence[Timed], given: Sequence[Tier], pause: str = "") -> list[Tier]:
    """``words`` and ``phones``, in which each pause has the label ``pause``.

    Where the input has several tiers of speech, or speakers talk at once, each gets its own pair,
    as ``Ann - words``. Last come the tiers of ``marks``, for those who have any.
    """
    groups = _grouped(ordered, lambda each: each.utterance.tier or "")
    if list(groups) == [""] and any(_overlap(*map(_extent, pair)) for pair in pairwise(ordered)):
        groups = _grouped(ordered, lambda each: each.utterance.speaker or "")
    place = {tier.name: number for number, tier in enumerate(given)}
    names = sorted(groups, key=lambda name: (place.get(name, len(place)), name))
    lanes = [lane for name in names for lane in _lanes(name, groups[name], _extent)]
    tiers: list[Tier] = []
    marked: list[Tier] = []
    for name, members in lanes:
        prefix = f"{name} - " if name and len(lanes) > 1 else ""
        phones = [phone for each in members for phone in each.phones]
        pauses = [phone._replace(label=pause) for phone in phones if pause and not phone.label]
        words = [word for each in members for word in each.words]
        levels = {
            "words": sorted([*words, *_outside(pauses, words)], key=lambda each: each[:2]),
            "phones": [phone._replace(label=phone.label or pause) for phone in phones],
        }
        speaker = members[0].utterance.speaker if prefix else None
        tiers += (_tier(prefix + level, each, speaker) for level, each in levels.items())
        if marks := [mark for each in members for mark in each.marks]:
            marked.append(_tier(prefix + MARKS_TIER, marks, speaker))
    return tiers + marked


def input_tiers(ordered: Sequence[Timed], given: Annotation | None) -> Sequence[Tier]:
    """As the input has them; if it has none or is gone, as its utterances recall them."""
    if given and given.tiers:
        return [tier for tier in given.tiers if not _has_our_marks(tier)]
    tiered = [each for each in ordered if each.utterance.tier is not None]
    return [
        _tier(name, [_extent(each) for each in members])
        for name, members in _grouped(tiered, lambda each: each.utterance.tier or "").items()
    ]


def joined_tiers(aligned: Sequence[Tier], given: Sequence[Tier]) -> list[Tier]:
    """Both, with distinct names, and with what overlaps in a tier moved to another.

    Marks come last, so that the number of no other tier depends on whether there are any.
    """
    marked = [tier for tier in aligned if tier.is_named_as_marks]
    tiers = [tier for tier in aligned if not tier.is_named_as_marks]
    own = {tier.name for tier in aligned}
    for tier in given:
        name = f"{tier.name} (input)" if tier.name in own else tier.name
        intervals = tier.labels.intervals
        lanes = [] if tier.is_points else _lanes(name, intervals, lambda each: each)
        for lane, members in lanes or [(name, list(intervals))]:
            distinct = distinct_name(lane, (each.name for each in tiers))
            tiers.append(replace(_tier(distinct, members, tier.speaker), is_points=tier.is_points))
    return tiers + marked


def _has_our_marks(tier: Tier) -> bool:
    """Those of an earlier alignment say nothing about this one."""
    return tier.is_named_as_marks and all(each.label in MARKS for each in tier.labels.intervals)


def _tier(name: str, intervals: Sequence[Interval], speaker: str | None = None) -> Tier:
    return Tier(name, Labels("", tuple(intervals), (None,) * len(intervals)), speaker=speaker)


def _outside(pauses: Sequence[Interval], words: Sequence[Interval]) -> list[Interval]:
    """The pauses that no word covers, as a compound or a breath may."""
    kept, later = [], iter(words)
    word = next(later, None)
    for pause in pauses:
        while word and word.end <= pause.start:
            word = next(later, None)
        if word is None or word.start >= pause.end:
            kept.append(pause)
    return kept


def _grouped(ordered: Sequence[Timed], key: Callable[[Timed], str]) -> dict[str, list[Timed]]:
    groups: dict[str, list[Timed]] = {}
    for each in ordered:
        groups.setdefault(key(each), []).append(each)
    return groups


def _extent(timed: Timed) -> Interval:
    text = " ".join(timed.utterance.words or ())
    return Interval(timed.phones[0].start, timed.phones[-1].end, text)


def _overlap(first: Interval, second: Interval) -> bool:
    return second.start < first.end - _ROUNDING


def _lanes(
    name: str, members: Sequence[_Item], extent: Callable[[_Item], Interval]
) -> list[tuple[str, list[_Item]]]:
    """A tier cannot hold two things at once, so what overlaps goes to a numbered one."""
    lanes: list[list[_Item]] = []
    for each in members:
        own = extent(each)
        if free := next((lane for lane in lanes if not _overlap(extent(lane[-1]), own)), None):
            free.append(each)
        else:
            lanes.append([each])
    return [(f"{name} ({n})".strip() if n > 1 else name, lane) for n, lane in enumerate(lanes, 1)]
