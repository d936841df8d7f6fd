"""What every analysis provides. A new kind is a subclass, added to ``settings.AnyAnalysis``."""

import math

import msgspec

from dhmm.arrays import Array


class Analysis(
    msgspec.Struct, frozen=True, kw_only=True, tag_field="type", forbid_unknown_fields=True
):
    """Turns a waveform into base frames.

    Parameters
    ----------
    frame_shift
        Seconds from one frame to the next.
    """

    frame_shift: float = 0.01

    @property
    def width(self) -> int:
        """The number of values in a frame."""
        raise NotImplementedError

    @property
    def frame_origin(self) -> float:
        """The time, in seconds, of the boundary before the first frame."""
        return 0.0

    @property
    def level_column(self) -> int | None:
        """The column that rises with the logarithm of a frame's energy, if there is one."""
        return None

    @property
    def level_per_decibel(self) -> float:
        """How far that column rises when the audio is one decibel louder."""
        return math.log(10) / 10

    def analyse(self, waveform: Array, sample_rate: int) -> Array:
        """Samples in [-1, 1], float32 ``[n]``, to finite float32 frames ``[T, width]``."""
        raise NotImplementedError
