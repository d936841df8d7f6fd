"""Linear prediction by the autocorrelation method, for autoregressive emissions."""

import numpy as np

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.frontend.framing import FramedAnalysis, Window, floored_log
from dhmm.frontend.prediction import autocorrelate, gain_normalise
from dhmm.persistence import persistent

# White noise 60 dB down bounds the prediction gain, so that float32 can hold a pure tone's lags.
_WHITE_NOISE = 1e-6


@persistent("lpc")
class Lpc(FramedAnalysis, frozen=True, kw_only=True, tag="lpc"):
    """Autocorrelations divided by the residual energy, and then the frame's log energy.

    The defaults are those of Juang and Rabiner, for telephone speech.

    Parameters
    ----------
    order
        The order of linear prediction, which is the last lag.
    """

    order: int = 8
    frame_shift: float = 0.015
    frame_length: float = 0.045
    window: Window = "hamming"
    pre_emphasis: float = 0.95

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.order < 1:
            raise InputError(f"order must be 1 or more, not {self.order}")

    @property
    def width(self) -> int:
        return self.order + 2

    @property
    def level_column(self) -> int:
        return self.order + 1

    def analyse_block(self, block: Array, sample_rate: int) -> Array:
        if self.order >= block.shape[1]:
            raise InputError(f"frames of {block.shape[1]} samples cannot give order {self.order}")
        lags = autocorrelate(self.windowed(block).astype(np.float64), self.order)
        lags[:, 0] *= 1 + _WHITE_NOISE
        return np.column_stack([gain_normalise(lags), floored_log(lags[:, 0])])
