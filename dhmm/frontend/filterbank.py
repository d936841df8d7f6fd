"""Log energies of triangular filters spaced evenly on the mel scale."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.frontend.framing import FramedAnalysis, floored_log
from dhmm.persistence import persistent

_SPEECH_BAND = 8000.0


class MelAnalysis(FramedAnalysis, frozen=True, kw_only=True):
    """An analysis through a bank of mel filters.

    Parameters
    ----------
    filters
        How many there are.
    low_frequency, high_frequency
        Their range in hertz. By default they end at half the sample rate or at 8 kHz, whichever is
        lower.
    """

    filters: int = 23
    low_frequency: float = 20.0
    high_frequency: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.filters < 1:
            raise InputError(f"filters must be 1 or more, not {self.filters}")

    def log_mel(self, block: Array, sample_rate: int) -> Array:
        """Frames of samples ``[n, length]`` to log energies ``[n, filters]``."""
        power = power_spectrum(self.windowed(block))
        high = self.high_frequency or min(sample_rate / 2, _SPEECH_BAND)
        bank = mel_bank(self.filters, power.shape[1], sample_rate, self.low_frequency, high)
        return floored_log(power @ bank)


@persistent("filterbank")
class Filterbank(MelAnalysis, frozen=True, kw_only=True, tag="filterbank"):
    """Log mel energies."""

    @property
    def width(self) -> int:
        return self.filters

    def analyse_block(self, block: Array, sample_rate: int) -> Array:
        return self.log_mel(block, sample_rate)


def power_spectrum(block: Array) -> Array:
    """Windowed frames ``[n, length]``, padded to a power of two, to ``[n, size // 2 + 1]``."""
    from scipy.fft import rfft

    parts = rfft(block, n=1 << (block.shape[1] - 1).bit_length()).view(block.dtype)
    parts *= parts
    return parts[:, ::2] + parts[:, 1::2]


def mel(frequency: ArrayLike) -> Array:
    """Hertz to mels."""
    return 1127.0 * np.log1p(np.asarray(frequency) / 700.0)


@cache
def mel_bank(filters: int, bins: int, sample_rate: int, low: float, high: float) -> Array:
    """Weights, float32 ``[bins, filters]``, for a spectrum from zero to half the sample rate."""
    if not 0 <= low < high <= sample_rate / 2:
        raise InputError(
            f"filters from {low:g} to {high:g} Hz do not fit audio sampled at {sample_rate} Hz",
            remedy="Set low_frequency and high_frequency in the recipe's [front_end.analysis].",
        )
    edges, spacing = np.linspace(mel(low), mel(high), filters + 2, retstep=True)
    distances = np.abs(mel(np.linspace(0, sample_rate / 2, bins))[:, None] - edges[1:-1])
    weights = np.maximum(0, 1 - distances / spacing)
    if weights.max(axis=0).min() < 1e-6:
        raise InputError(
            f"{filters} filters are too many for a spectrum of {bins} bins at {sample_rate} Hz",
            remedy="Lower filters, or raise frame_length, in the recipe's [front_end.analysis].",
        )
    return weights.astype(np.float32)
