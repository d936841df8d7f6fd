"""One clip, as a file or as samples, for the classes that work in the calling process."""

import os

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from dhmm import locations
from dhmm.arrays import Array
from dhmm.corpus.audio import load_audio
from dhmm.corpus.utterance import Utterance
from dhmm.encoders.running import loaded_network
from dhmm.errors import InputError
from dhmm.frontend.encoder import Encoder
from dhmm.frontend.external import External
from dhmm.locations import Location
from dhmm.models.model import Model


def sample_rate_of(model: Model, location: Location, command: str) -> int:
    """The rate at which a model hears. One that cannot is good only for the ``command``."""
    if model.front_end.sample_rate is None or isinstance(model.front_end.analysis, External):
        cause = "this model was trained on features, and cannot analyse audio"
        remedy = f"Use {command}, on features of the same kind."
        raise InputError(cause, file=location, remedy=remedy)
    if isinstance(encoder := model.front_end.analysis, Encoder):
        # Now, or whatever is amiss with it would seem to be a clip's fault.
        loaded_network(encoder.name, encoder.revision, encoder.digest)
    return model.front_end.sample_rate


def clip_of(audio: Location | ArrayLike, rate: int | None, wanted: int) -> tuple[Utterance, Array]:
    """An utterance that stands for the clip, and its samples at the ``wanted`` rate."""
    utterance = Utterance("waveform", "waveform", "waveform")
    if isinstance(audio, str | os.PathLike):
        utterance = msgspec.structs.replace(utterance, audio=locations.resolve(audio))
        return utterance, load_audio(utterance, wanted)
    return utterance, _samples(np.asarray(audio), rate, wanted)


def _samples(given: Array, rate: int | None, wanted: int) -> Array:
    """Mono float32 at the model's rate."""
    import soxr

    if rate is None or not 0 < rate < np.inf:
        raise InputError(f"samples need their sample_rate in hertz, not {rate}")
    if given.dtype.kind not in "iuf" or given.ndim not in (1, 2):
        raise InputError(
            f"samples must be numbers [n] or [n, channels], not {given.dtype}{given.shape}"
        )
    if given.ndim == 2 and 0 < len(given) < given.shape[1]:
        given = given.T
    samples = given.astype(np.float32)
    if not np.isfinite(samples).all():
        raise InputError("the audio has samples that are NaN or infinite")
    if given.dtype.kind in "iu" and given.itemsize <= 4:
        half = 2.0 ** (8 * given.itemsize - 1)
        samples = samples / half - (given.dtype.kind == "u")
    elif (peak := np.abs(samples).max(initial=0)) > 2:  # on the scale of 16 bits, or on none
        samples /= max(peak, 32768) if peak > 100 else peak
    samples = samples.mean(axis=1) if samples.ndim == 2 and samples.size else samples.ravel()
    silent = not len(samples) or not np.ptp(samples)
    return samples if silent or rate == wanted else soxr.resample(samples, rate, wanted)
