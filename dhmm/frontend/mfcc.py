"""Mel-frequency cepstral coefficients."""

from functools import cache

import numpy as np

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.frontend.filterbank import MelAnalysis
from dhmm.frontend.framing import log_energy
from dhmm.persistence import persistent


@persistent("mfcc")
class Mfcc(MelAnalysis, frozen=True, kw_only=True, tag="mfcc"):
    """Mel-frequency cepstral coefficients.

    Parameters
    ----------
    cepstra
        How many there are, from the zeroth up.
    lifter
        The parameter of the sine lifter, or 0 for none.
    energy
        The frame's log energy replaces the zeroth cepstrum.
    """

    cepstra: int = 13
    lifter: float = 22.0
    energy: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1 <= self.cepstra <= self.filters:
            raise InputError(f"{self.filters} filters cannot give {self.cepstra} cepstra")
        if not 0 <= self.lifter < np.inf:
            raise InputError(f"lifter must be 0 or more, not {self.lifter}")

    @property
    def width(self) -> int:
        return self.cepstra

    @property
    def level_column(self) -> int:
        return 0

    @property
    def level_per_decibel(self) -> float:
        return super().level_per_decibel * (1.0 if self.energy else self.filters**0.5)

    def analyse_block(self, block: Array, sample_rate: int) -> Array:
        basis = cosine_basis(self.filters, self.cepstra, self.lifter)
        cepstra = self.log_mel(block, sample_rate) @ basis
        if self.energy:
            cepstra[:, 0] = log_energy(block)
        return cepstra


@cache
def cosine_basis(filters: int, cepstra: int, lifter: float = 0.0) -> Array:
    """The orthonormal DCT-II times a sine lifter (0 for none), float32 ``[filters, cepstra]``."""
    orders = np.arange(cepstra)
    basis = np.sqrt(2 / filters) * np.cos(
        np.pi / filters * np.outer(np.arange(filters) + 0.5, orders)
    )
    basis[:, 0] /= np.sqrt(2)
    if lifter:
        basis *= 1 + lifter / 2 * np.sin(np.pi * orders / lifter)
    return basis.astype(np.float32)
