"""Cutting a waveform into overlapping, windowed frames, a block at a time."""

from collections.abc import Iterator
from functools import cache
from typing import Literal, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.frontend.analysis import Analysis

Window: TypeAlias = Literal["povey", "hamming", "hann", "rectangular"]

FULL_SCALE = 32768.0
_BLOCK_FRAMES = 128  # A block and its spectrum stay in the processor's cache.
_DITHER_PERIOD = 100_003


class FramedAnalysis(Analysis, frozen=True, kw_only=True):
    """An analysis of short frames; a subclass supplies ``width`` and ``analyse_block``.

    Parameters
    ----------
    frame_length
        The length of the window, in seconds.
    centred
        Frame t is centred on the t-th shift, and the waveform is mirrored at its ends. Otherwise
        only whole frames are taken, as HTK does.
    window, pre_emphasis, remove_offset
        The window's shape, the coefficient of pre-emphasis, and whether each frame's mean is
        removed, as in Kaldi.
    dither
        The deviation, in 16-bit steps, of a fixed noise that keeps digital silence from giving
        identical frames.
    """

    frame_length: float = 0.025
    centred: bool = True
    window: Window = "povey"
    pre_emphasis: float = 0.97
    remove_offset: bool = True
    dither: float = 1.0

    def __post_init__(self) -> None:
        for name in ("frame_shift", "frame_length"):
            if not 0 < getattr(self, name) <= 10:
                raise InputError(f"{name} is in seconds, and cannot be {getattr(self, name)}")
        if not 0 <= self.pre_emphasis <= 1:
            raise InputError(f"pre_emphasis must be from 0 to 1, not {self.pre_emphasis}")
        if not 0 <= self.dither <= FULL_SCALE:
            raise InputError(f"dither must be from 0 to {FULL_SCALE:.0f}, not {self.dither}")

    @property
    def frame_origin(self) -> float:
        return 0.0 if self.centred else (self.frame_length - self.frame_shift) / 2

    def analyse(self, waveform: Array, sample_rate: int) -> Array:
        starts = self.frame_starts(len(waveform), sample_rate)
        frames = np.empty((len(starts), self.width), np.float32)
        for rows, block in self.blocks(waveform, starts, self.frame_samples(sample_rate)):
            frames[rows] = self.analyse_block(block, sample_rate)
        return frames

    def analyse_block(self, block: Array, sample_rate: int) -> Array:
        """Frames of samples ``[n, length]``, not yet windowed, to values ``[n, width]``."""
        raise NotImplementedError

    def frame_samples(self, sample_rate: int) -> int:
        """The length of a frame in samples."""
        length = int(self.frame_length * sample_rate + 1e-6)
        if length < 2 or self.frame_shift * sample_rate < 1:
            raise InputError(
                f"{sample_rate} Hz is too low a rate for frames of {self.frame_length} s every "
                f"{self.frame_shift} s",
                remedy="Raise frame_length and frame_shift in the recipe's [front_end.analysis].",
            )
        return length

    def frame_starts(self, n_samples: int, sample_rate: int) -> Array:
        """Each frame's first sample. A shift of 220.5 samples stays that, so times never drift."""
        length, shift = self.frame_samples(sample_rate), self.frame_shift * sample_rate
        if self.centred:
            count, first = n_samples / shift + 0.5, int(shift / 2 + 1e-6) - length // 2
        else:
            count, first = max(0.0, (n_samples - length) / shift + 1), 0
        return first + (np.arange(int(count + 1e-6)) * shift + 1e-6).astype(np.int64)

    def blocks(self, waveform: Array, starts: Array, length: int) -> Iterator[tuple[slice, Array]]:
        """Rows of the result, and their dithered frames on the 16-bit scale."""
        for first in range(0, len(starts), _BLOCK_FRAMES):
            rows = slice(first, first + _BLOCK_FRAMES)
            begin, end = int(starts[first]), int(starts[rows][-1]) + length
            samples = _mirrored(waveform, begin, end) * np.float32(FULL_SCALE)
            if self.dither:
                samples += np.float32(self.dither) * _dither(begin, end)
            block = sliding_window_view(samples, length)[starts[rows] - begin]
            if self.remove_offset:
                block -= block.mean(axis=1, keepdims=True)
            yield rows, block

    def windowed(self, block: Array) -> Array:
        """Frames ``[n, length]`` after pre-emphasis and the window."""
        flat = block.reshape(-1)
        shaped = np.empty_like(block)
        np.multiply(flat[:-1], np.float32(-self.pre_emphasis), out=shaped.reshape(-1)[1:])
        shaped[:, 0] = np.float32(-self.pre_emphasis) * block[:, 0]
        shaped += block
        shaped *= window_weights(self.window, block.shape[1])
        return shaped


@cache
def window_weights(window: Window, length: int) -> Array:
    """A symmetric window, float32 ``[length]``."""
    hann = 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(length) / (length - 1))
    shapes = {"povey": hann**0.85, "hamming": 0.08 + 0.92 * hann, "hann": hann}
    return (np.ones(length) if window == "rectangular" else shapes[window]).astype(np.float32)


def floored_log(energy: Array) -> Array:
    """A logarithm that is finite at zero."""
    return np.log(np.maximum(energy, np.finfo(np.float32).eps))


def log_energy(block: Array) -> Array:
    """The logarithm of each frame's sum of squares, ``[n]``."""
    return floored_log(np.einsum("ij,ij->i", block, block))


def _mirrored(waveform: Array, begin: int, end: int) -> Array:
    n = len(waveform)
    if -n <= begin < n and end <= 2 * n:
        before, after = waveform[: max(0, -begin)], waveform[2 * n - max(end, n) :]
        return np.concatenate([before[::-1], waveform[max(0, begin) : end], after[::-1]])
    indices = np.arange(begin, end) % (2 * n)
    return waveform[np.minimum(indices, 2 * n - 1 - indices)]


def _dither(begin: int, end: int) -> Array:
    first = begin % _DITHER_PERIOD
    return _noise(2 + (end - begin) // _DITHER_PERIOD)[first : first + end - begin]


@cache
def _noise(periods: int) -> Array:
    # NumPy keeps this generator's stream the same in every release.
    return np.tile(np.random.RandomState(0).standard_normal(_DITHER_PERIOD), periods).astype("f4")
