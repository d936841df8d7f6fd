"""Which utterances have times that a person set, in a TextGrid."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from difflib import SequenceMatcher
from typing import Literal, TypeAlias, cast, get_args

from dhmm.corpus.time_labels import is_pause
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError
from dhmm.formats.intervals import Interval

#: What becomes of the times in TextGrids.
Times: TypeAlias = Literal["auto", "keep", "ignore"]


def times_named(name: str) -> Times:
    """The option ``--times``, checked."""
    if name not in get_args(Times):
        raise InputError(f"--times must be auto, keep or ignore, not {name!r}")
    return cast(Times, name)


def is_corrected(utterance: Utterance) -> bool:
    """Whether a TextGrid times its words or phones, and is not the aligner's own, untouched."""
    has_times = bool(utterance.word_times or utterance.phones) and utterance.seal != "intact"
    return has_times and utterance.source.lower().endswith(".textgrid")


def spoken_labels(labels: Iterable[Interval] | None) -> list[Interval]:
    """Without pauses, and without what takes no time."""
    return [each for each in labels or () if each.end > each.start and not is_pause(each.label)]


def matched(
    ours: Sequence[Interval], theirs: Sequence[Interval]
) -> Iterator[tuple[Interval, Interval]]:
    """The pairs that stand for one word or phone: alike, or relabelled one for one."""
    labels = [each.label for each in ours], [each.label for each in theirs]
    if labels[0] == labels[1]:  # The usual case, and matching takes time in the square.
        yield from zip(ours, theirs, strict=True)
        return
    for _, first, stop, other_first, other_stop in SequenceMatcher(None, *labels).get_opcodes():
        if stop - first == other_stop - other_first:
            yield from zip(ours[first:stop], theirs[other_first:other_stop], strict=True)


def times_key(utterance: Utterance) -> int:
    """Tells one set of times from another, wherever its file lies, and gives nothing away."""
    labels = spoken_labels([*(utterance.word_times or ()), *(utterance.phones or ())])
    text = " ".join(f"{each.start:.5f} {each.end:.5f}" for each in labels)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:7], "big")
