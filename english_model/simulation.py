"""Clean speech as it would sound in another voice, room and channel. Nothing here delays it."""

from collections.abc import Sequence

import numpy as np
import soxr
from scipy import fft

from dhmm.arrays import Array

RATE = 16_000

_OTHER_VOICE, _SPEEDS = 0.8, (0.85, 1.22)  # the share of copies; from a deep voice to a child's
_ECHO = 0.35  # the share of copies
_ECHO_SECONDS = 0.15, 0.9  # to fall by 60 dB
_DIRECT_OVER_ECHO = -4.0, 14.0  # decibels
_NOISES = {"faint": 0.35, "babble": 0.25, "white": 0.15, "coloured": 0.25}
_SNRS, _FAINT_SNRS = (3.0, 25.0), (30.0, 70.0)  # decibels
_TALKERS = 2, 8
_SLOPES = 0.0, 9.0  # of a coloured noise, in decibels down an octave
_BANDS = {"whole": 0.72, "telephone": 0.1, "8 kHz": 0.1, "tape": 0.08}
_TAPE_TOPS = 4500.0, 7500.0  # hertz
_EDGE = 150.0  # hertz, over which a filter opens or closes
_RIPPLE = 3.0  # decibels: how far a microphone's response strays, in each of six cosines
_PEAKS = -26.0, -1.0  # decibels under full scale


def draw_speed(random: np.random.Generator) -> float:
    """Playing speech faster, like a tape, raises its pitch and formants."""
    if random.random() > _OTHER_VOICE:
        return 1.0
    return round(float(np.exp(random.uniform(*np.log(_SPEEDS)))), 2)


def at_speed(samples: Array, speed: float) -> Array:
    return samples if speed == 1 else soxr.resample(samples, RATE * speed, RATE, quality="MQ")


def recorded(samples: Array, talkers: Sequence[Array], random: np.random.Generator) -> Array:
    """With an echo, a noise and a channel drawn at random. Babble is made of ``talkers``."""
    size = fft.next_fast_len(len(samples) + int(RATE * _ECHO_SECONDS[1]), real=True)
    hertz = fft.rfftfreq(size, 1 / RATE).astype(np.float32)
    speech = fft.rfft(samples, size)
    if random.random() < _ECHO:
        speech *= fft.rfft(_room(random), size)
    kind = _choice(_NOISES, random)
    noise = _noise(kind, size, hertz, talkers, random)
    snr = random.uniform(*(_FAINT_SNRS if kind == "faint" else _SNRS))
    # The noise fills the whole of the transform, and the speech only its own length.
    level = np.linalg.norm(speech) / np.linalg.norm(noise) * (size / len(samples)) ** 0.5
    mixed = speech + np.float32(level * _gain(-snr)) * noise
    heard = fft.irfft(mixed * _channel(hertz, random), size)[: len(samples)]
    return heard * np.float32(_gain(random.uniform(*_PEAKS)) / np.abs(heard).max())


def _room(random: np.random.Generator) -> Array:
    """An impulse response: the direct sound, and then noise that dies away."""
    seconds = random.uniform(*_ECHO_SECONDS)
    times = np.arange(int(seconds * RATE)) / RATE
    echo = random.standard_normal(len(times)) * _gain(-60 * times / seconds)
    echo *= _gain(-random.uniform(*_DIRECT_OVER_ECHO)) / np.linalg.norm(echo)
    echo[0] = 1.0
    return echo.astype(np.float32)


def _noise(
    kind: str, size: int, hertz: Array, talkers: Sequence[Array], random: np.random.Generator
) -> Array:
    """Its spectrum, at any level."""
    if kind == "babble":
        chosen = random.choice(len(talkers), random.integers(*_TALKERS, endpoint=True))
        voices = (np.roll(talkers[each], random.integers(len(talkers[each]))) for each in chosen)
        return fft.rfft(sum(np.resize(voice, size) / voice.std() for voice in voices))
    white = random.standard_normal(2 * len(hertz), np.float32).view(np.complex64)
    if kind == "white":
        return white
    octaves = np.log2(np.maximum(hertz, 100) / 100)
    return white * _gain(-random.uniform(*_SLOPES) * octaves) * _ripple(hertz, random)


def _channel(hertz: Array, random: np.random.Generator) -> Array:
    """The gain at each frequency."""
    low, high = {
        "whole": (-_EDGE, RATE),
        "telephone": (300.0, 3400.0),
        "8 kHz": (-_EDGE, 3850.0),
        "tape": (60.0, random.uniform(*_TAPE_TOPS)),
    }[_choice(_BANDS, random)]
    inside = np.minimum(hertz - low, high - hertz)
    return np.clip(0.5 + inside / _EDGE, 0, 1) * _ripple(hertz, random)


def _ripple(hertz: Array, random: np.random.Generator) -> Array:
    """A smooth, random response. Low frequencies vary most, as on the mel scale."""
    places = np.linspace(0, 1, 64)
    orders = np.arange(1, 7)
    decibels = np.cos(np.pi * np.outer(places, orders)) @ random.normal(0, _RIPPLE / orders**0.5)
    return np.interp(hertz, places**2 * RATE / 2, _gain(decibels)).astype(np.float32)


def _gain(decibels: Array | float) -> Array:
    return np.exp(decibels * np.float32(np.log(10) / 20))


def _choice(shares: dict[str, float], random: np.random.Generator) -> str:
    return str(random.choice(list(shares), p=list(shares.values())))
