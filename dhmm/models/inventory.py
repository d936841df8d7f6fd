"""Discovered units: how speech is cut into segments, and which unit each segment is."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.codebook import Codebook
from dhmm.formats.intervals import Interval
from dhmm.frontend.settings import FrontEnd
from dhmm.models.detectors import Detectors
from dhmm.models.segmenter import Segmenter, centroids
from dhmm.persistence import persistent
from dhmm.store.batch import Batch


class Segments(NamedTuple):
    """An utterance's ``cuts [k + 1]``, in frames, and the unit ``[k]`` between each two."""

    cuts: Array
    units: Array


@persistent("unit_evidence")
@dataclass(frozen=True, eq=False)
class Evidence:
    """What is segmented: the detectors' posteriors, or else static frames times ``projection``."""

    detectors: Detectors | None = None
    projection: Array | None = None

    DIMENSIONS: ClassVar = {"projection": ("static", "value")}

    @property
    def names(self) -> tuple[str, ...]:
        """What each column is."""
        if self.projection is not None:
            return tuple(f"c{index}" for index in range(self.projection.shape[1]))
        return self.detectors.features if self.detectors else ()

    def of(self, front_end: FrontEnd, base: Batch) -> Batch:
        """A batch of base frames as evidence."""
        frames = front_end.finish(base.frames, base.offsets, base.speakers)
        if self.detectors is not None:
            return base.with_frames(self.detectors.posteriors(frames, base.offsets))
        statics = frames[:, : front_end.base_width]
        return base.with_frames((statics @ self.projection).astype(np.float32))


@persistent("unit_inventory")
@dataclass(frozen=True, eq=False)
class Inventory:
    """A segment is the unit whose centre is nearest to its centroid."""

    evidence: Evidence
    segmenter: Segmenter
    centres: Array

    DIMENSIONS: ClassVar = {"centres": ("unit", "value")}

    @property
    def names(self) -> tuple[str, ...]:
        """``u000``, ``u001`` and so on."""
        digits = len(str(len(self.centres) - 1))
        return tuple(f"u{unit:0{digits}}" for unit in range(len(self.centres)))

    def label(self, evidence: Array, cuts: Array | None = None) -> Segments:
        """One utterance's evidence ``[T, D]`` as units."""
        cuts = self.segmenter.cut(evidence) if cuts is None else cuts
        return Segments(cuts, Codebook(self.centres).quantise(centroids(evidence, cuts)))

    def intervals(self, segments: Segments, front_end: FrontEnd) -> tuple[Interval, ...]:
        """Segments in seconds from the start of their utterance."""
        times = (front_end.frame_origin + segments.cuts * front_end.frame_shift).tolist()
        names = self.names
        return tuple(map(Interval, times, times[1:], (names[unit] for unit in segments.units)))
