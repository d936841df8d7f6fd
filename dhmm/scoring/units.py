"""How detectors, segments and discovered units compare with phone labels."""

import numpy as np

from dhmm.arrays import Array

#: Seconds by which a cut may miss a boundary.
TOLERANCE = 0.02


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
