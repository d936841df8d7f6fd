"""Where the sound itself changes, whatever a model makes of it."""

import numpy as np

from dhmm.arrays import Array, owners_of
from dhmm.frontend.analysis import Analysis
from dhmm.frontend.mfcc import Mfcc, cosine_basis
from dhmm.store.batch import Batch

# Log spectra change fastest in a sound's faint tail, which neither ear nor spectrogram notices.
# Loudness, a small power of the energy, changes fastest nearer to the sound.
_LOUDNESS_POWER = 0.2
_USUAL_DEPTH = 4.5  # nats below the peak: there, loudness changes as much as the logarithm does
_LEAST_CHANGE = 0.1
_MOST_SMEAR = 0.5  # A window spreads a loud sound so many frames into a quiet one.
_SMEAR_DECIBELS = 15.0


def log_change(analysis: Analysis, base: Batch) -> Array:
    """The logarithm of how fast the spectrum changes at the start of each frame."""
    spectra = _loudness(analysis, base) if isinstance(analysis, Mfcc) else base.frames
    near, wide = (np.linalg.norm(_differences(spectra, base.offsets, n), axis=1) for n in (1, 2))
    return np.log(near + wide + _LEAST_CHANGE)


def smear(analysis: Analysis, base: Batch, starts: Array) -> Array:
    """How many frames each boundary must move towards the louder of its two sounds."""
    if (column := analysis.level_column) is None:
        return np.zeros(len(starts))
    rise = _differences(base.frames[:, column], base.offsets, 2) / analysis.level_per_decibel
    return _MOST_SMEAR * np.tanh(np.interp(starts, np.arange(len(rise)), rise) / _SMEAR_DECIBELS)


def _loudness(analysis: Mfcc, base: Batch) -> Array:
    """[frame, filter], from the smooth spectra that the cepstra hold, against each one's peak."""
    basis = cosine_basis(analysis.filters, analysis.cepstra, analysis.lifter)
    inverse = basis.T / np.maximum(np.square(basis).sum(axis=0), 1.0)[:, None]
    inverse[0] *= analysis.filters**0.5 if analysis.energy else 1.0
    spectra, owner = base.frames @ inverse, owners_of(base.offsets)
    highest = spectra.max(axis=1)
    level = highest + np.log(np.exp(spectra - highest[:, None]).mean(axis=1))
    peaks = np.full(len(base), -np.inf, np.float32)
    np.maximum.at(peaks, owner, level)
    spectra -= peaks[owner, None] - _USUAL_DEPTH
    return np.exp(_LOUDNESS_POWER * spectra) / _LOUDNESS_POWER


def _differences(values: Array, offsets: Array, reach: int) -> Array:
    """Across the start of each frame: the mean of so many frames after it, less those before."""
    frame, owner = np.arange(len(values)), owners_of(offsets)
    low, high = offsets[owner], offsets[owner + 1] - 1
    total = np.zeros_like(values)
    for step in range(reach):
        total += values[np.minimum(frame + step, high)]
        total -= values[np.maximum(frame - 1 - step, low)]
    return total / reach
