"""Noise at a chosen signal-to-noise ratio, added to an utterance as its audio is read."""

import zlib

import msgspec
import numpy as np

from dhmm.arrays import Array
from dhmm.errors import InputError

_WIDEST_RATIO = 200.0


class Noise(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """Noise that is added to a copy of each utterance.

    Parameters
    ----------
    snr
        The signal-to-noise ratio in decibels. Both powers are means over the whole utterance.
    file
        An audio file, of which a stretch is added. The default is white noise.
    seed
        One seed always gives an utterance the same noise.
    digest
        Identifies the file's content. dhmm sets it.
    """

    snr: float
    file: str | None = None
    seed: int = 0
    digest: str = ""

    def __post_init__(self) -> None:
        if not abs(self.snr) <= _WIDEST_RATIO:
            raise InputError(f"{self.snr} is not a signal-to-noise ratio in decibels")
        if self.seed < 0:
            raise InputError(f"seed must be 0 or more, not {self.seed}")

    def add_to(self, samples: Array, name: str, recording: Array | None = None) -> Array:
        """The same noise every time for one ``name``; ``recording`` is the file's samples.

        A sum that would clip is scaled down instead, which keeps the ratio.
        """
        random = np.random.default_rng([self.seed, zlib.crc32(name.encode())])
        if recording is None:
            noise = random.standard_normal(len(samples), np.float32)
        else:
            noise = _stretch(recording, len(samples), random)
        gain = np.sqrt(_power(samples) / max(_power(noise), 1e-30)) * 10 ** (-self.snr / 20)
        mixed = samples + gain * noise
        return (mixed / max(1.0, np.abs(mixed).max())).astype(np.float32)


def _stretch(recording: Array, length: int, random: np.random.Generator) -> Array:
    """From a random place on, and round again if need be. It is never wholly silent."""
    first = int(random.integers(len(recording)))
    stretch = recording.take(np.arange(first, first + length), mode="wrap")
    if stretch.any():
        return stretch
    first += int(np.roll(recording != 0, -first).argmax())
    return recording.take(np.arange(first, first + length), mode="wrap")


def _power(samples: Array) -> float:
    return float(np.square(samples, dtype=np.float64).mean())
