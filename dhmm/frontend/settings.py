"""The front end: an analysis, whose base frames are stored, and what is done on each read."""

from typing import Any, ClassVar, Literal, TypeAlias

import msgspec
import numpy as np

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.frontend.deltas import read_only, with_deltas
from dhmm.frontend.encoder import Encoder
from dhmm.frontend.endpoints import Endpoints
from dhmm.frontend.external import External
from dhmm.frontend.filterbank import Filterbank
from dhmm.frontend.htk import Htk
from dhmm.frontend.lpc import Lpc
from dhmm.frontend.mfcc import Mfcc
from dhmm.frontend.moments import Moments, Prior
from dhmm.persistence import persistent

AnyAnalysis: TypeAlias = Mfcc | Filterbank | Lpc | Htk | External | Encoder


@persistent("front_end")
class FrontEnd(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How a waveform becomes the frames that a model sees.

    Parameters
    ----------
    analysis
        What is computed from the waveform. A store keeps this alone, so recipes that differ in the
        rest share one store.
    sample_rate
        Audio at other rates is resampled. By default it is chosen from the corpus.
    lowest_rate
        Audio at a lower rate than ``sample_rate`` brings a warning, unless it reaches this. Set it
        if the training speech has such narrow bands too.
    normalise
        Whose mean is removed.
    normalise_variance
        Whether the variance is normalised too.
    deltas, delta_window
        The number of orders of regression coefficients, and the frames on either side of each.
    speech_range
        If it is set, each utterance's level is measured from its own peak, and only frames within
        so many decibels of that count towards means and variances. Then neither the gain nor the
        silence round a word matters.
    prior
        The corpus's mean and variance, which the stage ``normalisation_prior`` learns.
    endpoints
        Cuts each utterance down to its speech.
    drop_level
        Keep only the deltas of the energy or the zeroth cepstrum.
    """

    analysis: AnyAnalysis = Mfcc()
    sample_rate: int | None = None
    normalise: Literal["none", "utterance", "speaker"] = "speaker"
    normalise_variance: bool = False
    deltas: int = 2
    delta_window: int = 2
    speech_range: float | None = None
    prior: Prior | None = None
    endpoints: Endpoints | None = None
    drop_level: bool = False
    lowest_rate: int | msgspec.UnsetType = msgspec.UNSET  # Unset, it stays out of stores.

    SAVED_IF_SET: ClassVar = ("lowest_rate",)

    def __post_init__(self) -> None:
        if self.sample_rate is not None and self.sample_rate < 1:
            raise InputError(f"sample_rate must be 1 or more, not {self.sample_rate}")
        if self.normalise not in ("none", "utterance", "speaker"):
            raise InputError(
                f"normalise must be none, utterance or speaker, not {self.normalise!r}"
            )
        if self.speech_range is not None and not self.speech_range > 0:
            raise InputError(f"speech_range must be more than 0 decibels, not {self.speech_range}")
        if self.prior and {len(self.prior.mean), len(self.prior.variance)} != {self.base_width}:
            raise InputError(f"the prior needs {self.base_width} means and variances")
        if self.deltas < 0:
            raise InputError(f"deltas must be 0 or more, not {self.deltas}")
        if self.delta_window < 1:
            raise InputError(f"delta_window must be 1 or more, not {self.delta_window}")
        if self.drop_level and self.analysis.level_column is None:
            raise InputError("drop_level needs an analysis with a level, such as mfcc")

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
        return self.base_width * (1 + self.deltas) - self.drop_level

    def seconds_at(self, frames: Array) -> Array:
        """The times of the boundaries before these frames of an utterance. The first is at 0."""
        return np.where(frames > 0, self.frame_origin + frames * self.frame_shift, 0.0)

    def at_rate(self, sample_rate: int) -> "FrontEnd":
        """This front end with its sample rate fixed."""
        return msgspec.structs.replace(self, sample_rate=sample_rate)

    def as_stored(self) -> "FrontEnd":
        """Only the settings that the base frames depend on."""
        return FrontEnd(
            analysis=self.analysis, sample_rate=self.sample_rate, endpoints=self.endpoints
        )

    @property
    def spectral(self) -> "FrontEnd":
        """Without its encoder, if it has one. Those base frames are the first columns of these."""
        if not isinstance(self.analysis, Encoder):
            return self
        return msgspec.structs.replace(self, analysis=self.analysis.spectrum, prior=None)

    def without_bases(self) -> "FrontEnd":
        """Less what an encoder has learned from the corpus, which is too long to show."""
        if not isinstance(self.analysis, Encoder):
            return self
        analysis = msgspec.structs.replace(self.analysis, bases=())
        return msgspec.structs.replace(self, analysis=analysis)

    def stores_like(self, other: "FrontEnd") -> bool:
        """Whether these base frames hold the other's. A rate not yet chosen matches any."""
        rates = {self.sample_rate, other.sample_rate} - {None}
        alike = self.analysis == other.analysis
        if isinstance(self.analysis, Encoder):
            alike = self.analysis.part_for(other.analysis) is not None
        return alike and self.endpoints == other.endpoints and len(rates) <= 1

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
        if self.drop_level:
            whole = msgspec.structs.replace(self, drop_level=False).finish(base, offsets, speakers)
            return np.delete(whole, self.analysis.level_column or 0, axis=1)
        if self.normalise == "none" and not self.deltas and self.speech_range is None:
            return base
        shift, scale = self._normalisers(base, offsets, speakers)
        return with_deltas(base, offsets, self.deltas, self.delta_window, shift=shift, scale=scale)

    def moments(self, base: Array, offsets: Array) -> tuple[Moments, Array]:
        """Each utterance's moments once its peak is subtracted, and those peaks, ``[N, D]``."""
        from dhmm.kernels.audio.features import LANES, sum_moments

        base, offsets = np.ascontiguousarray(base, np.float32), np.array(offsets, np.int64)
        n, width = len(offsets) - 1, self.base_width
        level, depth = -1, 0.0
        if self.speech_range is not None and self.analysis.level_column is not None:
            level = self.analysis.level_column
            depth = self.speech_range * self.analysis.level_per_decibel
        heights, counts = np.zeros(n), np.zeros(n)
        sums = np.zeros((n, 2, width + -width % LANES))
        sum_moments(read_only(base), offsets, level, depth, heights, counts, sums)
        peaks, origins = np.zeros((2, n, width))
        peaks[:, level] = heights
        origins[counts > 0] = base[offsets[:-1][counts > 0]]
        origins -= peaks
        counts, firsts, seconds = counts[:, None], sums[:, 0, :width], sums[:, 1, :width]
        seconds = seconds + origins * (2 * firsts + counts * origins)
        return Moments(counts, firsts + counts * origins, seconds), peaks

    def _normalisers(self, base: Array, offsets: Array, speakers: Array) -> tuple[Any, Any]:
        """What to subtract from each utterance and then multiply it by, ``[N, base_width]``."""
        if self.normalise == "none" and self.speech_range is None:
            return 0.0, 1.0
        moments, peaks = self.moments(base, offsets)
        if self.normalise == "none":
            return peaks, 1.0
        groups = np.array(speakers if self.normalise == "speaker" else range(len(speakers)), "i8")
        moments = moments.pooled(groups)
        if self.prior is not None:
            moments += Moments.of_prior(self.prior)
        scales = moments.variance[groups] ** -0.5 if self.normalise_variance else 1.0
        return peaks + moments.mean[groups], scales
