"""Diagonal Gaussians as workers need them in training: half the bytes, and ready to use."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NoReturn

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.family import Emissions, MixtureStatistics
from dhmm.kernels.mixtures.linear_form import LinearForm
from dhmm.persistence import persistent


@persistent("gaussian-scorer")
@dataclass(frozen=True, eq=False)
class GaussianScorer(Emissions):
    """What the sparse kernels take of ``DiagonalMixtures``. It gives the same bits in them."""

    offsets: Array
    weights: Array
    rows: Array  #: float32: the coefficients
    centre: Array
    spread: Array

    DIMENSIONS: ClassVar = {
        "weights": ("component",),
        "rows": ("component", "term"),
        "centre": ("feature",),
        "spread": ("feature",),
    }

    def terms(self, frames: Array) -> Array:
        standardised = (frames - self.centre) / self.spread
        return np.hstack([standardised, standardised**2, np.ones((len(frames), 1))])

    def coefficients(self) -> Array:
        return self.rows.astype(np.float64)

    def inputs(self, frames: Array) -> Array:
        return np.ascontiguousarray(frames, np.float32)

    @cached_property
    def linear_form(self) -> LinearForm:
        centre, scale = self.centre.astype(np.float32), (1 / self.spread).astype(np.float32)
        return LinearForm(self.rows, self.offsets.astype(np.int64), centre, scale, True, False)

    def update(self, statistics: MixtureStatistics, **options: Any) -> NoReturn:
        raise TypeError("a scorer has no parameters: update the mixtures that it was made from")

    def sample(self, emissions: Array, random: np.random.Generator) -> NoReturn:
        raise TypeError("a scorer has no parameters: sample the mixtures that it was made from")
