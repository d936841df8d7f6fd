"""Cutting a sequence of frames into steady stretches."""

import math
from dataclasses import dataclass

import numpy as np

from dhmm.arrays import Array
from dhmm.persistence import persistent

# The work grows with the square of the length, so a longer sequence is cut a stretch at a time.
# Each stretch starts again a few segments before the end of the last one.
_STRETCH_SEGMENTS = 12  # of the longest kind
_LEAST_STRETCH = 1200
_REVISED_SEGMENTS = 3


@persistent("segmenter")
@dataclass(frozen=True, kw_only=True)
class Segmenter:
    """Level building (Svendsen and Soong), with segments of at most ``longest`` frames.

    Segments are added until the mean squared distance of frames from their segments' centroids
    is at most ``threshold``.
    """

    threshold: float
    longest: int = 100

    def cut(self, frames: Array, *, most: int | None = None) -> Array:
        """The boundaries ``[k + 1]``, from 0 to T, of frames ``[T, D]``.

        There are at most ``most`` segments, unless so few would have to be too long.
        """
        cuts = [0]
        while (start := cuts[-1]) < len(frames):
            stretch, left = frames[start : start + self._stretch], len(frames) - start
            limit = left if most is None else round((most - len(cuts) + 1) * len(stretch) / left)
            found = self._cut_stretch(stretch, limit)
            cuts += (
                start + found[1 : None if len(stretch) == left else -_REVISED_SEGMENTS]
            ).tolist()
        return np.array(cuts)

    def count_segments(self, frames: Array, thresholds: Array) -> Array:
        """How many segments each of some thresholds gives; of a long sequence, nearly."""
        counts = np.zeros(len(thresholds), np.int64)
        for start in range(0, len(frames), self._stretch):
            stretch = frames[start : start + self._stretch]
            levels = self._levels(stretch, len(stretch), thresholds.min())[1]
            counts += (levels[:-1, -1, None] > thresholds * len(stretch)).sum(axis=0)
        return counts

    @property
    def _stretch(self) -> int:
        return max(_LEAST_STRETCH, _STRETCH_SEGMENTS * self.longest)

    def _levels(self, frames: Array, most: int, threshold: float) -> tuple[Array, Array]:
        from dhmm.kernels.segmental.level_building import build_levels, segment_distortions

        count = len(frames)
        distortions = np.empty((min(self.longest, count), count))
        segment_distortions(np.array(frames, np.float64, order="C"), distortions)
        most = min(max(most, math.ceil(count / self.longest)), count)
        levels = np.empty((most + 1, count + 1))
        return distortions, levels[
            : build_levels(distortions, float(threshold) * count, levels) + 1
        ]

    def _cut_stretch(self, frames: Array, most: int) -> Array:
        from dhmm.kernels.segmental.level_building import trace_cuts

        distortions, levels = self._levels(frames, most, self.threshold)
        cuts = np.empty(len(levels), np.int64)
        trace_cuts(distortions, levels, cuts)
        return cuts


def centroids(frames: Array, cuts: Array) -> Array:
    """The mean ``[k, D]`` of each segment."""
    return np.add.reduceat(frames, cuts[:-1], dtype=np.float64) / np.diff(cuts)[:, None]
