"""What a person goes by in placing a boundary, for each frame round where the aligner put it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array, owners_of
from dhmm.frontend.analysis import Analysis
from dhmm.frontend.settings import FrontEnd
from dhmm.store.batch import Batch

# The cues, their order and the reach are part of the format of a model that has habits.
N_CUES = 24
REACH = 30  # frames either way
STEPS = np.arange(-REACH, REACH + 1)
#: Frames that a phone keeps.
LEAST_FRAMES = 1.0

_BOUNDARIES_AT_ONCE = 1000  # Their working arrays take about 50 MB.


class Boundaries(NamedTuple):
    """Between two phones of one utterance. Places count the frames of a batch, with fractions."""

    left: Array  #: The unit before.
    right: Array
    utterance: Array
    before: Array  #: Where the left phone starts.
    place: Array
    after: Array  #: Where the right phone ends.


def cues_of(found: Boundaries, base: Batch, front_end: FrontEnd) -> Iterator[tuple[slice, Array]]:
    """Some rows at a time, with their cues: float32 [boundary, step, cue], each of about ±1."""
    level, spectra = _level_and_spectra(base, front_end.spectral.analysis)
    sums = _running_sums(level[:, None]), _running_sums(spectra)
    for first in range(0, len(found.place), _BOUNDARIES_AT_ONCE):
        rows = slice(first, first + _BOUNDARIES_AT_ONCE)
        yield rows, _cues(Boundaries(*(each[rows] for each in found)), base.offsets, *sums)


def _cues(found: Boundaries, offsets: Array, levels: Array, spectra: Array) -> Array:
    low, high = (offsets[found.utterance + side][:, None] for side in (0, 1))
    before, place, after = (each[:, None] for each in (found.before, found.place, found.after))
    at = np.clip(place + STEPS, low, high)

    def mean(running: Array, start: Array, stop: Array) -> Array:
        start = np.clip(start, low, high - 0.5)
        stop = np.clip(stop, start + 0.5, high)
        total = _between_rows(running, stop) - _between_rows(running, start)
        return (total / (stop - start)[..., None]).astype(np.float32)

    # How the level and the spectrum change there, over three spans.
    cues = []
    for width in (1, 2, 5):
        rise = (mean(levels, at, at + width) - mean(levels, at - width, at))[..., 0]
        change = mean(spectra, at, at + width) - mean(spectra, at - width, at)
        cues += [np.tanh(2 * rise), np.log(np.linalg.norm(change, axis=-1) + 0.3)]
    cues += [np.tanh(change[..., 0]), np.abs(rise)]  # The first value is the spectrum's tilt.

    # How well the step parts what is like the left phone from what is like the right one.
    for running in (levels, spectra):
        left, right = mean(running, before, place), mean(running, place, after)
        apart = right - left
        towards = (mean(running, at - 1, at + 1) - (left + right) / 2) * apart
        side = np.tanh(4 * towards.sum(axis=-1) / ((apart**2).sum(axis=-1) + 0.1))
        cues += [np.tanh(-_passed(side) / 5), np.abs(side)]

    # How long the two phones would be, and how far the step goes.
    lengths = place + STEPS - before, after - place - STEPS
    is_past = (lengths[0] < LEAST_FRAMES) | (lengths[1] < LEAST_FRAMES)
    cues += [np.log(np.maximum(each, 0.5)) for each in lengths]
    cues += [is_past, np.tanh(STEPS / 3), np.log1p(np.abs(STEPS))]
    cues += _level_cues(mean(levels, at - 1, at + 1)[..., 0], is_past)
    return np.stack(np.broadcast_arrays(*cues), axis=-1, dtype=np.float32)


def _level_cues(level: Array, is_past: Array) -> list[Array]:
    """The level itself, the loud frames that a step passes, and the loudest on either side."""
    least = np.where(is_past, np.inf, level).min(axis=1, keepdims=True, initial=1.0)
    above = np.where(is_past, 0.0, level - least)
    height = above / np.maximum(above.max(axis=1, keepdims=True), 0.2)
    return [
        level,
        level**2 / 2,
        *(np.tanh(_passed(np.tanh(3 * (level - loud))) / 8) for loud in (-0.5, 0.0)),
        4 * height * (1 - height),
        2 * np.maximum.accumulate(height, axis=1),
        2 * np.maximum.accumulate(height[:, ::-1], axis=1)[:, ::-1],
    ]


def _passed(values: Array) -> Array:
    """Their sum from the aligner's boundary to each step; negated for a step back."""
    sums = np.cumsum(values, axis=1) - values / 2
    return sums - sums[:, REACH, None]


def _level_and_spectra(base: Batch, analysis: Analysis) -> tuple[Array, Array]:
    """The level from -1 at an utterance's floor to 1 at its peak, and the other values, scaled."""
    column, owner = analysis.level_column or 0, owners_of(base.offsets)
    frames = base.frames[:, : analysis.width]  # An encoder's values may follow.
    level, others = frames[:, column], np.delete(frames, column, axis=1)
    pieces = np.split(level, base.offsets[1:-1])
    floor, peak = np.array([np.percentile(each, (5, 100)) for each in pieces]).T[:, owner]
    level = 2 * (level - floor) / np.maximum(peak - floor, 1e-3) - 1
    n_frames = np.diff(base.offsets)[:, None]
    centred = others - (np.add.reduceat(others, base.offsets[:-1]) / n_frames)[owner]
    spread = np.sqrt(np.add.reduceat((centred**2).mean(axis=1), base.offsets[:-1]) / n_frames[:, 0])
    spectra = centred / np.maximum(spread, 1e-3)[owner, None] / 2
    return np.maximum(level, -1.5), spectra


def _running_sums(frames: Array) -> Array:
    return np.cumsum(np.pad(frames, ((1, 1), (0, 0))), axis=0, dtype=np.float64)


def _between_rows(values: Array, places: Array) -> Array:
    row = places.astype(np.int64)
    share = (places - row)[..., None]
    return values[row] * (1 - share) + values[row + 1] * share
