"""How a TextGrid shows whether its times are still the aligner's.

Praat keeps nothing but tiers and times when it saves a file. So the seal, a checksum of the times
of words and phones, is written as the eighth to eleventh decimals of the grid's end: under a tenth
of a microsecond. It survives copying, saving and new tiers, and not a boundary that has moved.
"""

import zlib
from collections.abc import Iterable, Mapping
from typing import Literal, TypeAlias

from dhmm.formats.intervals import Interval

Seal: TypeAlias = Literal["intact", "broken"]

_Tiers: TypeAlias = Mapping[str, Iterable[Interval]]
_CHECKSUMS = 9999  # None is zero, which every round time would carry.
_ALIGNED_TIERS = ("words", "phones")  # How their names end.


def sealed_end(end: float, tiers: _Tiers, seal: Seal) -> str:
    """The end of a grid as it is written. Times that a person set get a seal that is broken."""
    checksum = _checksum(tiers)
    return f"{end:.6f}0{checksum if seal == 'intact' else checksum % _CHECKSUMS + 1:04d}"


def seal_of(end: float, tiers: _Tiers) -> Seal | None:
    """None if the aligner did not write this grid."""
    if not (digits := _digits(end)):
        return None
    return "intact" if digits == _checksum(tiers) else "broken"


def unsealed(end: float) -> float:
    """The end of a grid, less any seal."""
    return round(end, 6) if _digits(end) else end


def _digits(end: float) -> int:
    """A length in samples has fewer decimals than a seal, or more, or a seventh."""
    text = f"{end:.11f}"
    return int(text[-4:]) if text[-5] == "0" and float(text) == end else 0


def _checksum(tiers: _Tiers) -> int:
    """Of the labelled intervals' times, whatever the order of the tiers."""
    times = sorted(
        f"{each.start:.6f} {each.end:.6f}"
        for name, intervals in tiers.items()
        if name.endswith(_ALIGNED_TIERS)
        for each in intervals
        if each.label.strip()
    )
    return zlib.crc32(" ".join(times).encode()) % _CHECKSUMS + 1
