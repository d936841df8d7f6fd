"""Attach checked word and phone times to an utterance."""

import re
from collections.abc import Iterable
from statistics import median
from typing import Literal, TypeAlias

from msgspec.structs import replace

from dhmm.corpus.audio import probe
from dhmm.corpus.transcripts import is_marker
from dhmm.corpus.utterance import Utterance
from dhmm.formats.intervals import Interval, Labels
from dhmm.formats.names import as_id

Level: TypeAlias = Literal["words", "phones"]

_PAUSES = frozenset({"sil", "sp", "pau", "h#", "<p:>", "<p>", "!enter", "!exit"})
_SHORTEST_PAUSE = 0.0101  # seconds: a shorter gap between phones comes from rounding
_SHARED_PHONE = 0.3  # seconds
_LONGEST_PHONE = 0.18  # seconds: the median phone lasts about 0.07, and the median word 0.27


def is_pause(label: str) -> bool:
    """Whether a label among words stands for silence."""
    return label.lower() in _PAUSES or is_marker(label)


def level_of(name: str, intervals: Iterable[Interval]) -> Level:
    """Whether labels are words or phones: by their file's name, else by how long they last."""
    if re.search("phon|phn", name, re.IGNORECASE):
        return "phones"
    if re.search("word|wrd", name, re.IGNORECASE):
        return "words"
    lengths = [each.end - each.start for each in intervals if not is_pause(each.label)]
    return "words" if lengths and median(lengths) > _LONGEST_PHONE else "phones"


def with_labels(utterance: Utterance, levels: dict[Level, Labels]) -> Utterance:
    """Add labels whose times count from the start of the utterance.

    Time that no phone covers is labelled ``sil``. TIMIT's words can share a phone.
    """
    duration = probe(utterance).duration
    if "phones" in levels:
        phones = levels["phones"].checked(duration)
        utterance = replace(utterance, phones=_with_silences(phones, duration) or None)
    if "words" in levels:
        shared = _SHARED_PHONE if levels["words"].file.lower().endswith(".wrd") else 0.0
        times = tuple(
            Interval(each.start, each.end, as_id(each.label))
            for each in levels["words"].checked(duration, shared=shared)
            if not is_pause(each.label)
        )
        utterance = replace(utterance, words=tuple(each.label for each in times), word_times=times)
    return replace(utterance, source=levels.get("words", next(iter(levels.values()))).file)


def _with_silences(phones: tuple[Interval, ...], duration: float) -> tuple[Interval, ...]:
    filled: list[Interval] = []
    for phone in phones:
        if phone.end > phone.start:  # HTK writes a skipped `sp` with no length
            _add_silence(filled, phone.start)
            filled.append(Interval(phone.start, phone.end, as_id(phone.label)))
    if filled and not is_pause(filled[-1].label):
        _add_silence(filled, duration)
    return tuple(filled)


def _add_silence(filled: list[Interval], until: float) -> None:
    reached = filled[-1].end if filled else 0.0
    if until - reached > _SHORTEST_PAUSE:
        filled.append(Interval(reached, until, "sil"))
