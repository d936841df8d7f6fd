"""Maps from phone labels to classes: TIMIT's, after Lee and Hon (1989), or a user's file."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

from dhmm.corpus.time_labels import is_pause
from dhmm.errors import InputError
from dhmm.formats.text import read_lines
from dhmm.locations import Location, exists

#: A label's class, or None if it is dropped. A label that is not listed is its own class.
PhoneMap: TypeAlias = Mapping[str, str | None]

SILENCE = "sil"


def _classes(**members: str) -> dict[str, str | None]:
    return {label: name for name, labels in members.items() for label in labels.split()}


_TO_48 = {"q": None} | _classes(
    ax="ax-h", er="axr", uw="ux", m="em", n="nx", ng="eng", hh="hv",
    cl="pcl tcl kcl", vcl="bcl dcl gcl", sil="h# pau",
)  # fmt: skip
_48_TO_39 = _classes(aa="ao", ah="ax", ih="ix", l="el", n="en", sh="zh", sil="cl vcl epi")
_TO_39 = _48_TO_39 | {label: name and _48_TO_39.get(name, name) for label, name in _TO_48.items()}
_BUILT_IN: dict[str, PhoneMap] = {"none": {}, "timit48": _TO_48, "timit39": _TO_39}

#: The vowels of ARPAbet and TIMIT, and the letters with which those of IPA and SAMPA begin.
_VOWEL_LETTERS = frozenset("aeiouæɐɑɒɔəɘɚɛɜɝɞɤɨɪɯɵøœɶʉʊʌʏ@{&")
_NOT_VOWELS = frozenset({"el", "em", "en", "eng", "epi"})
_ONLY_IN_TIMIT = frozenset({"h#", "bcl", "dcl", "gcl", "pcl", "tcl", "kcl", "vcl"})


def read_phone_map(name: Location) -> PhoneMap:
    """A built-in map, or a file of lines ``label class``, where a label alone is dropped.

    Of more columns, as in Kaldi's ``phones.60-48-39.map``, all map to the last.
    """
    if str(name) in _BUILT_IN:
        return _BUILT_IN[str(name)]
    if not exists(name):
        remedy = f"Name a file of lines 'label class', or one of {', '.join(_BUILT_IN)}."
        raise InputError("there is no such phone map", file=name, remedy=remedy)
    classes: dict[str, str | None] = {}
    for number, line in read_lines(name):
        *labels, last = line.split()
        target = last if labels else None
        for label in labels or [last]:
            if classes.setdefault(label, target) != target:
                cause = f"{label[:40]!r} already has another class"
                raise InputError(cause, file=name, line=number, remedy="Keep one of its lines.")
    return classes


def is_timit(labels: Iterable[str]) -> bool:
    """Whether these are TIMIT's labels."""
    return len(_ONLY_IN_TIMIT.intersection(label.lower() for label in labels)) >= 2


def class_of(label: str, classes: PhoneMap) -> str | None:
    """A label's class. The built-in maps ignore letter case. Every kind of pause is ``SILENCE``."""
    name = classes.get(label, label)
    if label not in classes and (classes is _TO_48 or classes is _TO_39):
        name = classes.get(label.lower(), label.lower())
    return SILENCE if name is not None and is_pause(name) else name


def is_vowel(label: str) -> bool:
    """Whether a label of ARPAbet, IPA or SAMPA looks like a vowel."""
    return label[:1].lower() in _VOWEL_LETTERS and label.lower() not in _NOT_VOWELS
