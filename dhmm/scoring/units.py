"""How detectors, segments and discovered units compare with phone labels."""

from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from dhmm.arrays import Array
from dhmm.corpus.phone_maps import class_of, is_timit, read_phone_map
from dhmm.formats.intervals import Interval
from dhmm.statistics import Additive, add

#: Seconds by which a cut may miss a boundary.
TOLERANCE = 0.02


class Cuts(msgspec.Struct, frozen=True):
    """How well the boundaries of discovered segments match those of phones.

    Attributes
    ----------
    precision : float
        The per cent of the cuts that lie within 20 ms of a phone boundary.
    recall : float
        The per cent of the phone boundaries that lie within 20 ms of a cut.
    """

    precision: float
    recall: float

    def __str__(self) -> str:
        return f"precision {self.precision:.1f} %, recall {self.recall:.1f} %"


class Agreement(msgspec.Struct, frozen=True, kw_only=True):
    """How well discovered units agree with a corpus's phone labels.

    Attributes
    ----------
    segments_per_phone : float
        The number of segments over the number of phones.
    cuts, even_cuts : Cuts
        The segments' boundaries, and as many in each utterance evenly spaced, as a baseline.
    mutual_information, phone_entropy : float
        Between units and phones, and of the phones alone, in bits a frame.
    balanced_accuracy : dict of str to float or None
        Of each articulatory detector, in per cent. It is None where the labels never vary.
    mean_balanced_accuracy : float or None
        The mean of those.
    """

    segments_per_phone: float
    cuts: Cuts
    even_cuts: Cuts
    mutual_information: float
    phone_entropy: float
    balanced_accuracy: dict[str, float | None]
    mean_balanced_accuracy: float | None


@dataclass(frozen=True)
class AgreementCounts(Additive):
    """Over the utterances that have phone labels."""

    boundaries: Array  #: As ``count_boundaries`` gives them.
    frames: dict[str, Array]  #: [unit] under each phone label
    detections: Array | None  #: As ``count_detections`` gives them.

    def by_class(self) -> dict[str, Array]:
        """Labels as ``score`` folds them: pauses are one class, and TIMIT's labels are 39."""
        classes = read_phone_map("timit39" if is_timit(self.frames) else "none")
        joint: dict[str, Array] = {}
        for label, counts in self.frames.items():
            if (name := class_of(label, classes)) is not None and counts.any():
                joint = add(joint, {name: counts})
        return joint

    def agreement(self, features: Sequence[str]) -> Agreement:
        """The measures. ``features`` names what was detected."""
        n_utterances, n_phones, n_segments, *matches = self.boundaries.tolist()
        n_cuts, n_boundaries = max(n_segments - n_utterances, 1), max(n_phones - n_utterances, 1)
        cuts, even_cuts = (Cuts(100 * n / n_cuts, 100 * n / n_boundaries) for n in matches)
        accuracies = [] if self.detections is None else balanced_accuracy(self.detections)
        measured = [accuracy for accuracy in accuracies if accuracy is not None]
        frames = np.array(list(self.by_class().values()))
        return Agreement(
            segments_per_phone=n_segments / n_phones,
            cuts=cuts,
            even_cuts=even_cuts,
            mutual_information=mutual_information(frames),
            phone_entropy=entropy(frames.sum(axis=1)),
            balanced_accuracy=dict(zip(features, accuracies, strict=False)),
            mean_balanced_accuracy=float(np.mean(measured)) if measured else None,
        )


def count_boundaries(phones: Sequence[Interval], segments: Sequence[Interval]) -> Array:
    """Of one utterance: utterances, phones, segments, matched cuts and matched even cuts."""
    if not phones or not segments:
        return np.zeros(5, np.int64)
    true, cuts = (np.array([each.start for each in tier[1:]]) for tier in (phones, segments))
    even = np.linspace(0, segments[-1].end, len(segments) + 1)[1:-1]
    matches = count_matches(true, cuts), count_matches(true, even)
    return np.array([1, len(phones), len(segments), *matches])


def count_detections(detected: Array, present: Array) -> Array:
    """Boolean ``[T, F]`` twice, to counts ``[present, detected, F]``."""
    return np.array(
        [[((present == a) & (detected == b)).sum(axis=0) for b in (0, 1)] for a in (0, 1)]
    )


def balanced_accuracy(counts: Array) -> list[float | None]:
    """Each feature's mean hit rate, in per cent, on frames with it and on frames without."""
    return [
        float(50 * (table.diagonal() / table.sum(axis=1)).sum())
        if table.sum(axis=1).all()
        else None
        for table in np.moveaxis(counts, 2, 0)
    ]


def count_matches(boundaries: Array, cuts: Array, *, tolerance: float = TOLERANCE) -> int:
    """The most pairs of a boundary and a cut, each used once. Both are sorted times."""
    matches = place = 0
    for boundary in boundaries.tolist():
        while place < len(cuts) and cuts[place] < boundary - tolerance - 1e-9:
            place += 1
        if place < len(cuts) and cuts[place] <= boundary + tolerance + 1e-9:
            matches, place = matches + 1, place + 1
    return matches


def entropy(counts: Array) -> float:
    """In bits."""
    shares = counts[counts > 0] / counts.sum()
    return float(-(shares * np.log2(shares)).sum())


def mutual_information(joint: Array) -> float:
    """Between the rows and the columns of a table of counts, in bits."""
    return entropy(joint.sum(axis=0)) + entropy(joint.sum(axis=1)) - entropy(joint)
