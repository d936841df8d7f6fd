"""Detectors of articulatory features: networks over a split temporal context (Schwarz et al.)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dhmm.arrays import Array, neighbours
from dhmm.frontend.mfcc import cosine_basis
from dhmm.models.parts import Part
from dhmm.networks.perceptron import Perceptron, logistic
from dhmm.persistence import persistent

_FRAMES_AT_ONCE = 1024


@persistent("feature_table")
@dataclass(frozen=True, eq=False)
class FeatureTable:
    """``present`` is boolean ``[phone, feature]``; ``rows`` gives each label's phone."""

    features: tuple[str, ...]
    rows: dict[str, int]
    present: Array

    def row(self, label: str) -> int:
        """The row of a phone's label, or -1 if the table lacks it."""
        spellings = (label, label.lower(), label.rstrip("012"), label.lower().rstrip("012"))
        return next((self.rows[each] for each in spellings if each in self.rows), -1)

    def rows_of(self, labels: Iterable[str]) -> Array:
        """The row of each label, and a last -1 for a frame that has no label."""
        return np.array([*map(self.row, labels), -1])


@persistent("split_context")
@dataclass(frozen=True, eq=False)
class SplitContext:
    """Each column's course over ``reach`` frames to one side, half-windowed, as DCT terms.

    ``means`` and ``deviations``, ``[2, coefficients * D]``, standardise the two sides.
    """

    reach: int
    coefficients: int
    means: Array
    deviations: Array

    def sides(self, frames: Array, offsets: Array, rows: Array) -> tuple[Array, Array]:
        """The left and right inputs ``[n, coefficients * D]`` at some rows of a batch's frames."""
        distances = np.arange(self.reach + 1)
        window = np.hamming(2 * self.reach + 1)[self.reach :, None]
        basis = (window * cosine_basis(self.reach + 1, self.coefficients)).T.astype(np.float32)
        sides = []
        for side, direction in enumerate((-1, 1)):
            terms = basis @ frames[neighbours(offsets, rows, direction * distances)]
            sides.append((terms.reshape(len(rows), -1) - self.means[side]) / self.deviations[side])
        return sides[0], sides[1]


@persistent("detector_networks")
@dataclass(frozen=True, eq=False)
class Networks:
    """A network for each side, and one that merges what the two say."""

    left: Perceptron
    right: Perceptron
    merger: Perceptron

    def evidence(self, left: Array, right: Array) -> Array:
        """The merger's inputs: both sides' log-odds, brought to about unit size."""
        return np.hstack([self.left.logits(left), self.right.logits(right)]).clip(-12, 12) / 4


@persistent("detectors")
@dataclass(frozen=True, eq=False)
class Detectors(Part):
    """A table's features, from the first ``width`` columns of frames.

    ``networks`` has one member for all the features, or one for each. ``priors`` is the share
    of the training frames that have each feature.
    """

    NAME = "detectors"

    table: FeatureTable
    width: int
    context: SplitContext
    networks: tuple[Networks, ...]
    priors: Array

    @property
    def features(self) -> tuple[str, ...]:
        return self.table.features

    def log_odds(self, frames: Array, offsets: Array) -> Array:
        """A batch's frames ``[T, D]`` to float32 ``[T, features]``."""
        statics = np.ascontiguousarray(frames[:, : self.width], np.float32)
        result = np.empty((len(frames), len(self.features)), np.float32)
        for start in range(0, len(frames), _FRAMES_AT_ONCE):
            rows = np.arange(start, min(start + _FRAMES_AT_ONCE, len(frames)))
            sides = self.context.sides(statics, offsets, rows)
            result[rows] = np.hstack([n.merger.logits(n.evidence(*sides)) for n in self.networks])
        return result

    def posteriors(self, frames: Array, offsets: Array) -> Array:
        """The probability ``[T, features]`` that each feature is present."""
        return logistic(self.log_odds(frames, offsets))
