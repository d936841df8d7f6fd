"""The tiers of one recording's TextGrid."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import pairwise

from dhmm.aligner.align import Timed
from dhmm.errors import InputError
from dhmm.formats.intervals import Interval
from dhmm.formats.textgrid import read_textgrid_labels

_ROUNDING = 0.011  # seconds by which utterances of one tier may overlap


def tiers_of(aligned: Iterable[Timed]) -> dict[str, Sequence[Interval]]:
    """``words`` and ``phones``, and then the tiers of the TextGrid that the text came from.

    Where the input has several tiers of speech, or speakers talk at once, each gets its own pair,
    as ``Ann - words``.
    """
    ordered = sorted(aligned, key=lambda each: (each.utterance.start, each.utterance.id))
    given = _given_tiers(ordered)
    groups = _grouped(ordered, lambda each: each.utterance.tier or "")
    if list(groups) == [""] and any(_overlap(*pair) for pair in pairwise(ordered)):
        groups = _grouped(ordered, lambda each: each.utterance.speaker or "")
    place = {name: number for number, name in enumerate(given)}
    names = sorted(groups, key=lambda name: (place.get(name, len(place)), name))
    lanes = [lane for name in names for lane in _lanes(name, groups[name])]
    tiers: dict[str, Sequence[Interval]] = {}
    for name, members in lanes:
        prefix = f"{name} - " if name and len(lanes) > 1 else ""
        tiers[f"{prefix}words"] = [word for each in members for word in each.words]
        tiers[f"{prefix}phones"] = [phone for each in members for phone in each.phones]
    return tiers | {f"{name} (input)" if name in tiers else name: given[name] for name in given}


def _grouped(ordered: list[Timed], key: Callable[[Timed], str]) -> dict[str, list[Timed]]:
    groups: dict[str, list[Timed]] = {}
    for each in ordered:
        groups.setdefault(key(each), []).append(each)
    return groups


def _overlap(first: Timed, second: Timed) -> bool:
    return second.phones[0].start < first.phones[-1].end - _ROUNDING


def _lanes(name: str, members: list[Timed]) -> list[tuple[str, list[Timed]]]:
    """A tier cannot hold two things at once, so what overlaps goes to a numbered one."""
    lanes: list[list[Timed]] = []
    for each in members:
        if free := next((lane for lane in lanes if not _overlap(lane[-1], each)), None):
            free.append(each)
        else:
            lanes.append([each])
    return [(f"{name} ({n})".strip() if n > 1 else name, lane) for n, lane in enumerate(lanes, 1)]


def _given_tiers(ordered: list[Timed]) -> dict[str, Sequence[Interval]]:
    """As the input has them; if it is gone, as its utterances recall them."""
    tiered = [each for each in ordered if each.utterance.tier is not None]
    if not tiered:
        return {}
    with suppress(InputError):
        file = tiered[0].utterance.source.rsplit(", line ", 1)[0]
        return {name: labels.intervals for name, labels in read_textgrid_labels(file).items()}
    return {
        name: [
            Interval(
                each.phones[0].start, each.phones[-1].end, " ".join(each.utterance.words or ())
            )
            for each in members
        ]
        for name, members in _grouped(tiered, lambda each: each.utterance.tier or "").items()
    }
