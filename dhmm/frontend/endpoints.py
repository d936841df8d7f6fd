"""Where speech begins and ends: Rabiner and Sambur's method, as Baghdasaryan modifies it."""

import msgspec
import numpy as np

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.persistence import persistent

_WINDOW = 0.01  # seconds over which magnitude and crossings are counted
_STEP = 0.001
_BACKGROUND = 0.05  # seconds at each end that are taken to hold no speech
_MOST_CROSSINGS = 105 / 160  # a sample
_LEAST_FRICATION = 0.002  # seconds
_QUIETEST = 0.002  # The background is taken to have at least this share of the peak's magnitude.


@persistent("endpoints")
class Endpoints(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Cuts away what comes before and after the speech.

    Magnitude finds the loud part, and a high rate of zero crossings extends it over weak
    fricatives. Every threshold is relative to the recording's own level and sample rate.

    Parameters
    ----------
    reach
        Zero crossings count within so many seconds of the loud part.
    margin
        So many seconds more are kept at each end.
    """

    reach: float = 0.05
    margin: float = 0.0

    def __post_init__(self) -> None:
        for name in ("reach", "margin"):
            if not 0 <= getattr(self, name) <= 60:
                raise InputError(f"{name} is in seconds, and cannot be {getattr(self, name)}")

    def find(self, waveform: Array, sample_rate: int) -> tuple[int, int]:
        """The first sample of speech and the one after its last; all, if nothing stands out."""
        step = max(round(_STEP * sample_rate), 1)
        per_second, n_steps = sample_rate / step, len(waveform) // step
        if n_steps < 2 * _BACKGROUND * per_second + 1 or not np.isfinite(waveform).all():
            return 0, len(waveform)
        samples = waveform[: n_steps * step] - waveform.mean()
        window = max(round(_WINDOW * per_second), 1)
        magnitude = _smoothed(np.abs(samples), step, window)
        least, most = max(magnitude.min(), _QUIETEST * magnitude.max()), magnitude.max()
        lower = min(least + 0.03 * (most - least), 4 * least)
        loud = np.flatnonzero(magnitude > min(5 * lower, (least + most) / 2))
        if most <= 3 * least:
            return 0, len(waveform)
        quiet = np.flatnonzero(magnitude < lower)
        first = int(quiet[quiet < loud[0]].max(initial=-1)) + 1
        stop = int(quiet[quiet > loud[-1]].min(initial=n_steps))

        crossings = _smoothed(np.diff(samples < 0, prepend=samples[0] < 0), step, window)
        edge = max(round(_BACKGROUND * per_second), 1)
        background = np.concatenate([crossings[:edge], crossings[-edge:]])
        hissing = np.flatnonzero(
            crossings > min(_MOST_CROSSINGS, background.mean() + background.std())
        )
        reach = self.reach * per_second
        before = hissing[(hissing >= first - reach) & (hissing < first)]
        after = hissing[(hissing >= stop) & (hissing < stop + reach)]
        if len(before) > _LEAST_FRICATION * per_second:
            first = int(before[0])
        if len(after) > _LEAST_FRICATION * per_second:
            stop = int(after[-1]) + 1
        margin = round(self.margin * sample_rate)
        return max(first * step - margin, 0), min(stop * step + margin, len(waveform))


def _smoothed(values: Array, step: int, window: int) -> Array:
    """The mean over ``window`` steps, around each step."""
    means = values.reshape(-1, step).mean(axis=1, dtype=np.float64)
    padded = np.pad(means, (window // 2, (window - 1) // 2), "reflect")
    return np.convolve(padded, np.full(window, 1 / window), "valid")
