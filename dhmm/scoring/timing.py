"""Measures that need times: boundary errors, frame accuracy and segment classification."""

from collections.abc import Iterable, Sequence
from typing import Self

import msgspec
import numpy as np

from dhmm.arrays import Array
from dhmm.corpus.phone_maps import SILENCE
from dhmm.formats.intervals import Interval
from dhmm.scoring.edits import Pair

FRAME = 0.01  # seconds
_ROUNDING = 1e-6


class BoundaryErrors(msgspec.Struct, frozen=True):
    """How far boundaries lie from the reference's.

    Attributes
    ----------
    boundaries : int
        How many were compared. One that two labels share counts once, and silences have none.
    mean_ms, median_ms : float
        The mean and the median of the absolute errors.
    within_10_ms, within_20_ms, within_50_ms : float
        The per cent of boundaries that are so near.
    """

    boundaries: int
    mean_ms: float
    median_ms: float
    within_10_ms: float
    within_20_ms: float
    within_50_ms: float

    @classmethod
    def of(cls, offsets: Sequence[float]) -> Self:
        """From at least one signed error, in seconds."""
        sizes = np.abs(offsets)
        shares = (100 * float(np.mean(sizes <= limit + _ROUNDING)) for limit in (0.01, 0.02, 0.05))
        return cls(len(sizes), 1000 * float(sizes.mean()), 1000 * float(np.median(sizes)), *shares)

    def __str__(self) -> str:
        return (
            f"mean error {self.mean_ms:.1f} ms; {self.within_10_ms:.1f} % within 10 ms, "
            f"{self.within_20_ms:.1f} % within 20 ms, {self.within_50_ms:.1f} % within 50 ms "
            f"({self.boundaries:,} boundaries)"
        )


def boundary_offsets(
    reference: Sequence[Interval], hypothesis: Sequence[Interval], pairs: Iterable[Pair]
) -> list[float]:
    """How late the start and the end of each paired label are. A shared boundary counts once."""
    edges: dict[tuple[float, float], float] = {}
    for i, j in pairs:
        if i is not None and j is not None:
            for true, found in zip(reference[i][:2], hypothesis[j][:2], strict=True):
                edges[round(true, 6), round(found, 6)] = found - true
    return list(edges.values())


def frame_hits(reference: Sequence[Interval], hypothesis: Sequence[Interval]) -> Array:
    """For each 10 ms frame whose middle the reference labels, whether the hypothesis agrees."""
    if not reference:
        return np.zeros(0, bool)
    first, last = reference[0].start, max(each.end for each in reference)
    middles = (np.arange(int(first / FRAME), int(last / FRAME) + 1) + 0.5) * FRAME
    said, found = _labels_at(reference, middles, ""), _labels_at(hypothesis, middles, SILENCE)
    return (said == found)[said != ""]


def segment_labels(reference: Sequence[Interval], hypothesis: Sequence[Interval]) -> list[str]:
    """For each segment of the reference, the label to which the hypothesis gives most of it."""
    starts = np.array([each.start for each in hypothesis])
    labels = []
    for segment in reference:
        first, last = starts.searchsorted(segment[:2])
        shares = {SILENCE: segment.end - segment.start}
        for each in hypothesis[max(first - 1, 0) : last]:
            overlap = max(min(each.end, segment.end) - max(each.start, segment.start), 0.0)
            shares[SILENCE] -= overlap
            shares[each.label] = shares.get(each.label, 0.0) + overlap
        labels.append(max(shares, key=shares.__getitem__))
    return labels


def _labels_at(intervals: Sequence[Interval], times: Array, gap: str) -> Array:
    labels = np.array([*(each.label for each in intervals), gap], object)
    ends = np.array([*(each.end for each in intervals), -np.inf])
    rows = np.searchsorted([each.start for each in intervals], times, "right") - 1
    return labels[np.where(times < ends[rows], rows, -1)]
