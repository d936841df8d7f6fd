"""The front end: an analysis, whose base frames are stored, and what is done on each read."""

from typing import Literal, TypeAlias

import msgspec
import numpy as np

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.frontend.filterbank import Filterbank
from dhmm.frontend.lpc import Lpc
from dhmm.frontend.mfcc import Mfcc
from dhmm.persistence import persistent

AnyAnalysis: TypeAlias = Mfcc | Filterbank | Lpc


@persistent("front_end")
class FrontEnd(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """From a waveform to the frames that a model sees.

    A ``sample_rate`` of None is chosen from the corpus when the store is built. ``deltas`` is the
    number of orders of regression coefficients, each over ``delta_window`` frames either side.
    """

    analysis: AnyAnalysis = Mfcc()
    sample_rate: int | None = None
    normalise: Literal["none", "utterance", "speaker"] = "speaker"
    normalise_variance: bool = False
    deltas: int = 2
    delta_window: int = 2

    def __post_init__(self) -> None:
        if self.sample_rate is not None and self.sample_rate < 1:
            raise InputError(f"sample_rate must be 1 or more, not {self.sample_rate}")
        if self.normalise not in ("none", "utterance", "speaker"):
            raise InputError(f"normalise is none, utterance or speaker, not {self.normalise!r}")
        if self.deltas < 0:
            raise InputError(f"deltas must be 0 or more, not {self.deltas}")
        if self.delta_window < 1:
            raise InputError(f"delta_window must be 1 or more, not {self.delta_window}")

    @property
    def frame_shift(self) -> float:
        """Seconds from one frame to the next."""
        return self.analysis.frame_shift

    @property
    def frame_origin(self) -> float:
        """The boundary before frame t lies at ``frame_origin + t * frame_shift`` seconds."""
        return self.analysis.frame_origin

    @property
    def base_width(self) -> int:
        """The number of values in a stored frame."""
        return self.analysis.width

    @property
    def width(self) -> int:
        """The number of values in a finished frame."""
        return self.base_width * (1 + self.deltas)

    def at_rate(self, sample_rate: int) -> "FrontEnd":
        """This front end with its sample rate fixed."""
        return msgspec.structs.replace(self, sample_rate=sample_rate)

    def stores_like(self, other: "FrontEnd") -> bool:
        """Whether the base frames are the same. A rate not yet chosen matches any."""
        rates = {self.sample_rate, other.sample_rate} - {None}
        return self.analysis == other.analysis and len(rates) <= 1

    def analyse(self, waveform: Array) -> Array:
        """Mono samples in [-1, 1], at ``sample_rate``, to float32 ``[T, base_width]``."""
        if self.sample_rate is None:
            raise InputError("the front end's sample rate has not been chosen")
        waveform = np.asarray(waveform, np.float32)
        if waveform.ndim != 1:
            raise InputError(f"a waveform has one axis, but this has the shape {waveform.shape}")
        with np.errstate(invalid="ignore", over="ignore"):
            base = self.analysis.analyse(waveform, self.sample_rate)
        if not np.isfinite(base).all():
            raise InputError(
                "the audio holds samples that are NaN, infinite or far outside [-1, 1]"
            )
        return base

    def finish(self, base: Array, offsets: Array, speakers: Array) -> Array:
        """Normalise a batch and add its deltas: float32 ``[T, width]``, statics first.

        ``base`` is ``[T, base_width]``, ``offsets`` is ``[N + 1]``, and ``speakers``, ``[N]``,
        numbers the utterances' speakers from zero.
        """
        base = np.ascontiguousarray(base, np.float32)
        offsets = np.array(offsets, np.int64)
        if base.shape != (offsets[-1], self.base_width) or len(speakers) != len(offsets) - 1:
            raise InputError(
                f"frames of shape {base.shape} do not fit a front end that stores "
                f"{self.base_width} values a frame, for {offsets[-1]} frames"
            )
        if self.normalise == "none" and not self.deltas:
            return base
        from dhmm.kernels.features import finish_frames

        shifts, scales = self._normalisers(base, offsets, speakers)
        frames = np.empty((len(base), self.width), np.float32)
        finish_frames(_read_only(base), offsets, shifts, scales, self.delta_window, frames)
        return frames

    def _normalisers(self, base: Array, offsets: Array, speakers: Array) -> tuple[Array, Array]:
        """What to subtract from each utterance and then multiply it by, ``[N, base_width]``."""
        from dhmm.kernels.features import sum_moments

        shifts = np.zeros((len(speakers), self.base_width), np.float32)
        scales = np.ones_like(shifts)
        if self.normalise == "none" or not len(base):
            return shifts, scales
        groups = np.array(speakers if self.normalise == "speaker" else range(len(speakers)), "i8")
        sums = np.zeros((groups.max() + 1, 2, self.base_width))
        sum_moments(_read_only(base), offsets, groups, sums)
        counts = np.maximum(np.bincount(groups, np.diff(offsets)), 1)[:, None]
        means = sums[:, 0] / counts
        shifts[:] = means[groups]
        if self.normalise_variance:
            variances = np.maximum(sums[:, 1] / counts - means**2, 1e-8 * (1 + means**2))
            scales[:] = variances[groups] ** -0.5
        return shifts, scales


def _read_only(array: Array) -> Array:
    """Numba compiles anew for a read-only array, so every array is passed as one."""
    view = array.view()
    view.flags.writeable = False
    return view
