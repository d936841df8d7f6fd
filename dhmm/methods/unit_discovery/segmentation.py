"""How speech is cut into segments, and the store of those that a run keeps in its folder."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from msgspec import structs

from dhmm.arrays import Array
from dhmm.extraction import derive_store
from dhmm.formats.intervals import Interval
from dhmm.frontend.settings import FrontEnd
from dhmm.methods.unit_discovery.detectors import Detectors
from dhmm.methods.unit_discovery.segmenter import Segmenter, centroids
from dhmm.models.parts import Part
from dhmm.persistence import persistent
from dhmm.store.batch import Batch
from dhmm.store.partition import Partition
from dhmm.store.store import Store
from dhmm.training.stage import Run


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


@persistent("unit_segmentation")
@dataclass(frozen=True, eq=False)
class Segmentation(Part):
    """No utterance gets over ``over_segmentation`` segments a phone.

    One without phone labels is taken to have ``phone_rate`` phones a second.
    """

    NAME = "segmentation"

    evidence: Evidence
    segmenter: Segmenter
    phone_rate: float
    over_segmentation: float | None = None

    def segmented(self, front_end: FrontEnd, base: Batch) -> Batch:
        """A batch of base frames as evidence, with nameless segments in place of its phones."""
        evidence, tiers = self.evidence.of(front_end, base), []
        for row, utterance in enumerate(base.utterances):
            frames, most = evidence.frames_of(row), None
            if self.over_segmentation is not None:
                seconds = len(frames) * front_end.frame_shift
                n_phones = len(utterance.phones or ()) or self.phone_rate * seconds
                most = math.ceil(self.over_segmentation * n_phones - 1e-9)
            cuts = self.segmenter.cut(frames, most=most)
            times = front_end.seconds_at(cuts)
            times = times.round(6).tolist()
            tiers.append(map(Interval, times, times[1:], ["segment"] * len(times)))
        return with_phones(evidence, tiers)


def segmented_store(run: Run, front_end: FrontEnd, segmentation: Segmentation) -> Store:
    """The evidence of every speaker, held out or not, with segments in place of the phones.

    It is a function of its arguments, so a run that has lost it makes it again.
    """
    shared, folder = (front_end, segmentation), run.folder("segments")
    return derive_store(run.whole, _segment, shared, run.engine, folder, front_end=None)


def _segment(partition: Partition, shared: tuple[FrontEnd, Segmentation]) -> Batch:
    return shared[1].segmented(shared[0], partition.read())


def segment_centroids(front_end: FrontEnd, segmented: Batch) -> Array:
    """The mean of each segment of a batch: ``[segment, D]``."""
    starts = [
        offset + frame_bounds(front_end, utterance.phones or ())[:, 0]
        for offset, utterance in zip(segmented.offsets, segmented.utterances, strict=False)
    ]
    return centroids(segmented.frames, np.concatenate([*starts, segmented.offsets[-1:]]))


def frame_bounds(front_end: FrontEnd, intervals: Sequence[Interval]) -> Array:
    """The first frame of each interval, and the frame after its last: ``[interval, 2]``."""
    times = np.array([each[:2] for each in intervals], np.float64).reshape(-1, 2)
    frames = np.rint((times - front_end.frame_origin) / front_end.frame_shift)
    return np.where(times > 0, frames, 0).clip(0).astype(np.int64)


def with_phones(batch: Batch, tiers: Iterable[Iterable[Interval]]) -> Batch:
    """A batch whose utterances have these phone labels."""
    utterances = tuple(
        structs.replace(utterance, phones=tuple(tier))
        for utterance, tier in zip(batch.utterances, tiers, strict=True)
    )
    return Batch(batch.frames, batch.offsets, utterances, batch.speakers)
