"""A formant synthesiser: phones and a voice to a waveform, with the true boundaries.

A glottal source and breath pass through a cascade of resonators, and frication through one of
its own. Formants glide between their targets, which is the coarticulation; the sources switch
within a few milliseconds of each boundary, which is what makes the boundaries true.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array, offsets_of

SAMPLE_RATE = 16000
SILENCE = "sil"
_HOP = 40  # Samples between settings of the controls.
_STEP = _HOP / SAMPLE_RATE


class _Target(NamedTuple):
    """What the controls aim at, for a man's voice. Frequencies are in hertz."""

    f1: float
    f2: float
    f3: float
    voicing: float = 1.0
    breath: float = 0.02
    frication: float = 0.0
    hiss: float = 4000.0
    hiss_bandwidth: float = 3000.0
    damping: float = 1.0


def _fricative(f2: float, voicing: float, level: float, hiss: float, bandwidth: float) -> _Target:
    return _Target(280, f2, 2550, voicing, 0.0, level, hiss, bandwidth, 2.0)


def _stop(f2: float, burst: float, bandwidth: float) -> list[_Target]:
    closure = _Target(300, f2, 2600, 0.004, 0.0, 0.0, burst, bandwidth)
    return [closure, closure._replace(voicing=0.0, breath=0.15, frication=0.3, damping=2.0)]


# A phone's usual length in seconds, and the targets that share it equally.
_PHONES: dict[str, tuple[float, list[_Target]]] = {
    "iy": (0.13, [_Target(280, 2250, 2950, 0.8)]),
    "ih": (0.09, [_Target(400, 1930, 2560)]),
    "eh": (0.10, [_Target(550, 1780, 2490)]),
    "ah": (0.08, [_Target(630, 1210, 2450)]),
    "ao": (0.13, [_Target(570, 860, 2420)]),
    "uw": (0.15, [_Target(320, 1150, 2250, 0.9), _Target(300, 860, 2230, 0.8)]),
    "ey": (0.16, [_Target(500, 1850, 2520), _Target(340, 2170, 2750, 0.8)]),
    "ay": (0.19, [_Target(730, 1180, 2480), _Target(450, 1880, 2560, 0.8)]),
    "ow": (0.16, [_Target(540, 1050, 2350), _Target(410, 800, 2320, 0.8)]),
    "w": (0.07, [_Target(300, 620, 2180, 0.4)]),
    "r": (0.07, [_Target(380, 1100, 1450, 0.5)]),
    "n": (0.07, [_Target(250, 1500, 2600, 0.3, 0.005, damping=3.0)]),
    "s": (0.11, [_fricative(1500, 0.0, 0.30, 5600, 1100)]),
    "z": (0.08, [_fricative(1500, 0.15, 0.18, 5400, 1200)]),
    "f": (0.10, [_fricative(1000, 0.0, 0.07, 2200, 5000)]),
    "v": (0.06, [_fricative(1000, 0.17, 0.04, 2200, 5000)]),
    "th": (0.09, [_fricative(1400, 0.0, 0.06, 4800, 4000)]),
    "t": (0.09, _stop(1700, 4000, 1500)),
    "k": (0.09, _stop(2000, 2100, 500)),
    SILENCE: (0.25, [_Target(500, 1500, 2500, 0.0, 0.0)]),
}
_HIGH_FORMANTS = np.array([3400.0, 4300.0, 5300.0, 6700.0])
_BANDWIDTHS = np.array([80.0, 100.0, 150.0, 250.0, 320.0, 450.0, 700.0])


@dataclass(frozen=True)
class Voice:
    """A speaker: pitch in hertz, and factors on a plain man's formants, speed and level."""

    name: str
    sex: str
    pitch: float
    formants: tuple[float, float, float]
    tempo: float
    level: float

    @classmethod
    def draw(cls, number: int, random: np.random.Generator) -> "Voice":
        """A random voice: a woman's for an even ``number``, a man's for an odd one."""
        sex, pitch, tract = ("m", 112.0, 1.0) if number % 2 else ("f", 195.0, 1.12)
        first, second, third = tract * random.uniform(0.96, 1.04) * random.uniform(0.98, 1.02, 3)
        return cls(
            name=f"{sex}{number + 1:02}",
            sex=sex,
            pitch=pitch * random.uniform(0.85, 1.15),
            formants=(first, second, third),
            tempo=random.uniform(0.88, 1.15),
            level=random.uniform(0.6, 1.4),
        )


def speak(
    phones: Sequence[str], voice: Voice, random: np.random.Generator, *, noise: float = 0.01
) -> tuple[Array, Array]:
    """The waveform of ``phones``, and their boundaries [phones + 1] in seconds.

    ``noise`` is the amplitude of the background, relative to that of a vowel.
    """
    tempo = voice.tempo * random.uniform(0.85, 1.15)
    seconds = np.array([_PHONES[phone][0] for phone in phones]) / tempo
    seconds *= random.lognormal(0.0, [0.3 if phone == SILENCE else 0.15 for phone in phones])
    lengths = np.maximum(seconds / _STEP, 0.04 / _STEP).astype(int)
    controls = _controls(phones, lengths, random)
    waveform = _voiced(controls, voice, random) + _fricated(controls, voice, random)
    waveform += noise * random.standard_normal(len(waveform))
    waveform *= min(0.06 * voice.level, 0.95 / np.abs(waveform).max())
    return waveform.astype(np.float32), offsets_of(lengths) * _STEP


def _controls(phones: Sequence[str], lengths: Array, random: np.random.Generator) -> _Target:
    """The track of each control, a value a step. No phone is said the same way twice."""
    targets, shares = [], []
    for phone, length in zip(phones, lengths, strict=True):
        parts = _PHONES[phone][1]
        targets += parts
        shares += [(length + i) // len(parts) for i in range(len(parts))]
    spread = _Target(0.04, 0.03, 0.02, 0.15, 0.15, 0.2, 0.03, 0.1, 0.1)
    tracks = np.repeat(targets * random.lognormal(0.0, spread, (len(targets), 9)), shares, axis=0)
    glides = _Target(0.04, 0.07, 0.07, 0.015, 0.01, 0.01, 0.01, 0.01, 0.015)
    return _Target(*map(_smooth, tracks.T, glides))  # type: ignore[arg-type]


def _smooth(track: Array, seconds: float) -> Array:
    reach = round(seconds / _STEP / 2)
    window = np.hanning(2 * reach + 3)[1:-1]
    held = np.concatenate([np.full(reach, track[0]), track, np.full(reach, track[-1])])
    return np.convolve(held, window / window.sum(), "valid")


def _voiced(controls: _Target, voice: Voice, random: np.random.Generator) -> Array:
    """Glottal pulses and breath through the vocal tract."""
    low = np.column_stack(controls[:3]) * voice.formants
    steps = len(low)
    formants = np.column_stack([low, np.tile(_HIGH_FORMANTS * voice.formants[2], (steps, 1))])
    formants[:, -1] = _HIGH_FORMANTS[-1]  # Nearer the Nyquist frequency it would tilt the spectrum.
    bandwidths = np.tile(_BANDWIDTHS, (steps, 1))
    bandwidths[:, :3] *= np.reshape(controls.damping, (-1, 1))
    intonation = np.linspace(1.1, 0.88, steps) + 0.5 * _smooth(random.normal(size=steps), 0.4)
    cycles = np.cumsum(np.repeat(voice.pitch * intonation / SAMPLE_RATE, _HOP))
    opening = np.minimum((cycles - np.floor(cycles)) / 0.6, 1.0)
    pulses = np.where(opening < 1.0, opening * (2.0 - 3.0 * opening), 0.0)
    source = 2.5 * pulses * np.repeat(controls.voicing, _HOP)
    source += 0.3 * random.standard_normal(len(source)) * np.repeat(controls.breath, _HOP)
    return _filtered(source, formants, bandwidths)


def _fricated(controls: _Target, voice: Voice, random: np.random.Generator) -> Array:
    """Turbulence through the cavity in front of a constriction."""
    centre = np.reshape(controls.hiss, (-1, 1)) * voice.formants[2] ** 0.5
    bandwidth = np.reshape(controls.hiss_bandwidth, (-1, 1))
    source = np.diff(random.standard_normal(len(centre) * _HOP + 1))
    gain = 0.5 * controls.frication * np.sqrt(bandwidth / centre)[:, 0] * (3000 / centre[:, 0])
    return _filtered(source * np.repeat(gain, _HOP), centre, bandwidth)


def _filtered(source: Array, frequencies: Array, bandwidths: Array) -> Array:
    from dhmm.kernels.audio.resonators import resonate

    source += 1e-12  # Keeps a resonator at rest away from denormal numbers, which are slow.
    resonate(source, frequencies / SAMPLE_RATE, bandwidths / SAMPLE_RATE, _HOP)
    return source
