"""Cut the corpus into steady stretches of the detectors' posteriors, or else of cepstra."""

from typing import Annotated, Any

import numpy as np

from dhmm.arrays import Array
from dhmm.frontend.filterbank import Filterbank
from dhmm.frontend.mfcc import cosine_basis
from dhmm.methods.unit_discovery.detectors import Detectors
from dhmm.methods.unit_discovery.inventory import Inventory
from dhmm.methods.unit_discovery.segmentation import Evidence, Segmentation, segmented_store
from dhmm.methods.unit_discovery.segmenter import Segmenter
from dhmm.models.fit import Fit
from dhmm.models.model import Model
from dhmm.store.partition import Partition
from dhmm.training.expectation import align_partition
from dhmm.training.settings import (
    FINITE,
    Positive,
    PositiveOrZero,
    at_most,
)
from dhmm.training.stage import Contract, Run, Stage

_CEPSTRA = 13
_CALIBRATION_FRAMES = 2e5
_SHARES_OF_VARIANCE = np.geomspace(1e-4, 1, 200)


class LevelBuilding(Stage, frozen=True, tag="level_building"):
    """Cuts each utterance into steady segments by level building.

    Parameters
    ----------
    threshold
        Segments are added until a frame's mean squared distance from its centroid is at most this.
    over_segmentation
        Adding also stops at so many segments for each phone. With ``threshold = 0`` it acts alone.
    per_phone
        Without a threshold, the one that gives so many segments a phone in training is found.
    phone_rate
        The number of phones in a second, where neither labels nor alignments count them.
    longest
        The longest segment, in seconds.
    """

    CONTRACT = Contract(refuses=(Inventory,), makes=(Segmentation,))

    threshold: Annotated[PositiveOrZero, FINITE] | None = None
    over_segmentation: Annotated[Positive, at_most(20)] | None = None
    per_phone: Annotated[Positive, at_most(20)] = 1.6
    phone_rate: Positive = 12.0
    longest: Annotated[Positive, at_most(20)] = 1.0

    def apply(self, model: Model, run: Run) -> Model:
        front_end, evidence = model.front_end, _evidence(model)
        longest = max(2, round(self.longest / front_end.frame_shift))
        sample: dict[str, Any] = {"name": "segmentation", "most_frames": _CALIBRATION_FRAMES}
        n_phones, n_counted, scatter, n_frames = run.gather(_survey, (model, evidence), **sample)
        rate = n_phones / n_counted / front_end.frame_shift if n_phones else self.phone_rate
        threshold = self.threshold
        if threshold is None:
            thresholds = _SHARES_OF_VARIANCE * scatter / n_frames
            shared = (model, evidence, Segmenter(threshold=0, longest=longest), thresholds)
            counts = run.gather(_count_segments, shared, **sample)
            wanted = self.per_phone * rate * n_frames * front_end.frame_shift
            threshold = float(np.interp(-wanted, -counts, thresholds))
        segmenter = Segmenter(threshold=threshold, longest=longest)
        segmentation = Segmentation(evidence, segmenter, float(rate), self.over_segmentation)
        store = segmented_store(run, front_end, segmentation)
        n_segments = sum(store.phone_labels.values())
        note = (
            f"{n_segments:,} segments of {'posteriors' if evidence.detectors else 'cepstra'}, "
            f"{n_segments / store.n_frames / front_end.frame_shift:.1f} a second, "
            f"at the threshold {threshold:.3g}"
        )
        return model.with_parts(segmentation).noted(self.name, note)


def _evidence(model: Model) -> Evidence:
    if detectors := model.part(Detectors):
        return Evidence(detectors=detectors)
    width = model.front_end.base_width
    if isinstance(model.front_end.analysis, Filterbank):
        return Evidence(projection=cosine_basis(width, min(_CEPSTRA, width), 22.0))
    return Evidence(projection=np.eye(width, dtype=np.float32))


def _survey(partition: Partition, shared: tuple[Model, Evidence]) -> Array:
    """Phones, the frames that they were counted in, the evidence's scatter, and all frames."""
    model, evidence = shared
    batch = evidence.of(model.front_end, partition.read())
    phones = np.array([len(utterance.phones or ()) for utterance in batch.utterances])
    if model.has(Fit) and model.lexicon.kind == "phones" and not phones.all():
        aligned = np.diff(align_partition(partition, model)[1].phones.offsets)
        phones = np.where(phones > 0, phones, aligned)
    scatter = batch.frames.var(axis=0, dtype=np.float64).sum() * len(batch.frames)
    counted = np.diff(batch.offsets)[phones > 0].sum()
    return np.array([phones.sum(), counted, scatter, len(batch.frames)])


def _count_segments(
    partition: Partition, shared: tuple[Model, Evidence, Segmenter, Array]
) -> Array:
    model, evidence, segmenter, thresholds = shared
    batch = evidence.of(model.front_end, partition.read())
    counts = [segmenter.count_segments(batch.frames_of(i), thresholds) for i in range(len(batch))]
    return np.sum(counts, axis=0)
