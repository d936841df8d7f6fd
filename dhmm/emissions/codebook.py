"""Vector quantisation: codebooks, and the distortions by which the nearest codeword is chosen."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from dhmm.arrays import Array
from dhmm.frontend.prediction import levinson, residual_weights
from dhmm.persistence import persistent

_PAIRS_AT_ONCE = 1 << 18


class Distortion(Protocol):
    """A measure under which the best centre of some points is their mean."""

    def between(self, points: Array, centres: Array) -> Array:
        """The distortions [N, K] of points [N, D] from centres [K, D]."""


@persistent("euclidean_distortion")
@dataclass(frozen=True)
class Euclidean:
    """The squared distance, with each column divided by its ``scale`` if there is one."""

    scale: Array | None = None

    def between(self, points: Array, centres: Array) -> Array:
        origin = np.sort(centres, axis=0)[len(centres) // 2]  # Far from it, the squares cancel.
        points, centres = points - origin, centres - origin
        if self.scale is not None:
            points, centres = points / self.scale, centres / self.scale
        distortions = points @ (-2 * centres.T)
        distortions += np.einsum("kd,kd->k", centres, centres)
        distortions += np.einsum("nd,nd->n", points, points)[:, None]
        return distortions


@persistent("likelihood_ratio_distortion")
@dataclass(frozen=True)
class LikelihoodRatio:
    """For gain-normalised autocorrelations: the excess residual under a centre's predictor."""

    def between(self, points: Array, centres: Array) -> Array:
        return points @ residual_weights(levinson(centres)[0]).T - 1


def nearest(points: Array, centres: Array, distortion: Distortion) -> tuple[Array, Array]:
    """The index [N] of each point's nearest centre, and its distortion [N] from it."""
    indices, least = np.empty(len(points), np.int64), np.empty(len(points))
    step = max(_PAIRS_AT_ONCE // len(centres), 256)
    for start in range(0, len(points), step):
        distortions = distortion.between(points[start : start + step], centres)
        best = indices[start : start + step] = distortions.argmin(axis=1)
        least[start : start + step] = distortions[np.arange(len(best)), best]
    return indices, np.maximum(least, 0)


@persistent("codebook")
@dataclass(frozen=True)
class Codebook:
    """A vector quantiser with codewords ``centres`` [K, D]."""

    DIMENSIONS: ClassVar = {"centres": ("codeword", "feature")}

    centres: Array
    distortion: Distortion = Euclidean()

    def quantise(self, frames: Array) -> Array:
        """The symbols [T] of frames [T, D]."""
        return nearest(frames, self.centres, self.distortion)[0]
