"""Count how a partition's discovered units lie against its phone labels."""

from dataclasses import replace

import numpy as np

from dhmm.frontend.settings import FrontEnd
from dhmm.methods.unit_discovery.inventory import Inventory
from dhmm.methods.unit_discovery.labelled_frames import labelled_frames
from dhmm.scoring.units import AgreementCounts, count_boundaries, count_detections
from dhmm.store.partition import Partition


def count_agreement(
    pair: tuple[Partition, Partition], shared: tuple[FrontEnd, Inventory]
) -> AgreementCounts:
    """``pair`` is a partition of the corpus, and its evidence labelled with units."""
    (front_end, inventory), said, found = shared, pair[0].utterances(), pair[1].read()
    both = zip(said, found.utterances, strict=True)
    boundaries = np.sum([count_boundaries(a.phones or (), b.phones or ()) for a, b in both], axis=0)
    names, _, segment = labelled_frames(front_end, found)
    numbers = {name: number for number, name in enumerate(inventory.names)}
    unit = np.array([numbers[name] for name in names])[segment]
    labels, _, interval = labelled_frames(front_end, replace(found, utterances=said))
    label = np.array([*labels, ""])[interval]
    frames = {
        name: np.bincount(unit[label == name], minlength=len(numbers)) for name in sorted({*labels})
    }
    detections = None
    if detectors := inventory.segmentation.evidence.detectors:
        row = detectors.table.rows_of(labels)[interval]
        detected = found.frames[row >= 0] > detectors.priors
        detections = count_detections(detected, detectors.table.present[row[row >= 0]])
    return AgreementCounts(boundaries, frames, detections)
