"""The samples of an utterance: any format, rate and number of channels, local or remote."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import soxr

from dhmm import locations
from dhmm.arrays import Array
from dhmm.corpus.feature_files import probe_features
from dhmm.corpus.sound_files import Sound, opened
from dhmm.corpus.transcoding import CONVERT
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError
from dhmm.formats import limits

_BLOCK = 1 << 20  # samples read at once, so that memory follows the output and not the file
_OVERSHOOT = 0.5  # seconds by which a segment may pass the end of its recording, as in Kaldi
_CANCELLED = 1e-3  # of the channels' power: a mix with less is of channels in opposite phase
_MPEG_RUN_UP = 12 * 1152  # samples: a frame keeps some of its bits in those before it
_MPEG_SHORTFALL = 2 * 1152  # samples: the decoder may drop a frame at either end


@dataclass(frozen=True)
class AudioInfo:
    """What a recording holds. Durations are in seconds."""

    sample_rate: int  # of feature files, the frames a second
    duration: float  # of the utterance
    recording_duration: float
    channels: int
    is_cut_off: bool = False  # the file holds less than its header announces
    has_unread_end: bool = False  # the file goes on past the samples that its header announces


def probe(utterance: Utterance) -> AudioInfo:
    """Describe an utterance's audio without analysing its samples."""
    return locations.again_if_remote(utterance.audio, lambda: _described(utterance))


def _described(utterance: Utterance) -> AudioInfo:
    if utterance.is_features:
        rows, n_frames, _, shift, _ = probe_features(utterance)
        return AudioInfo(round(1 / shift), len(rows) * shift, n_frames * shift, 1)
    with opened(utterance.audio) as sound:
        first, last = _span(utterance, sound)
        rate = sound.decoder.samplerate
        return AudioInfo(
            sample_rate=rate,
            duration=(last - first) / rate,
            recording_duration=sound.n_samples / rate,
            channels=sound.decoder.channels,
            is_cut_off=sound.is_cut_off,
            has_unread_end=sound.has_unread_end,
        )


def load_audio(utterance: Utterance, sample_rate: int) -> Array:
    """An utterance's samples at this rate: float32 [n], mono, within [-1, 1]."""
    if utterance.is_features:
        remedy = "Give the recordings that they were computed from."
        raise InputError("these are features, not audio", file=utterance.audio, remedy=remedy)
    samples = locations.again_if_remote(utterance.audio, lambda: _samples(utterance, sample_rate))
    if not len(samples):
        raise InputError("the audio has no samples", file=utterance.audio, remedy=CONVERT)
    peak = max(samples.max(), -samples.min())
    if not np.isfinite(peak):
        cause = "the audio has samples that are NaN or infinite"
        raise InputError(cause, file=utterance.audio, remedy=CONVERT)
    if peak > 2:  # floats on the scale of 16-bit integers, or on no scale
        samples /= max(peak, 32768) if peak > 100 else peak
    np.clip(samples, -1, 1, out=samples)
    if (noise := utterance.noise) is None:
        return samples
    recording = None if noise.file is None else _noise_file(noise.file, noise.digest, sample_rate)
    return noise.add_to(samples, utterance.id, recording)


@lru_cache(maxsize=4)
def _noise_file(location: str, digest: str, sample_rate: int) -> Array:
    return load_audio(Utterance("noise", location, "noise"), sample_rate)


def _samples(utterance: Utterance, sample_rate: int) -> Array:
    with opened(utterance.audio, seeking=utterance.start > 0) as sound:
        first, last = _span(utterance, sound)
        own_rate = sound.decoder.samplerate
        samples = np.empty(int((last - first) * sample_rate / own_rate) + 2, np.float32)
        filled = 0
        for block in _resampled(_mono_blocks(utterance, sound, first, last), own_rate, sample_rate):
            samples[filled : filled + len(block)] = block
            filled += len(block)
    return samples[:filled]


def _span(utterance: Utterance, sound: Sound) -> tuple[int, int]:
    """The first sample of an utterance, and the one after its last."""
    rate, channels = sound.decoder.samplerate, sound.decoder.channels
    length = sound.n_samples / rate
    start, end = utterance.start, length if utterance.end is None else utterance.end
    first, last = round(start * rate), min(round(end * rate), sound.n_samples)
    remedy = f"Correct the times in {utterance.source or 'the corpus'}."
    if not sound.n_samples:
        cause, remedy = "the audio has no samples", CONVERT
    elif rate not in limits.SAMPLE_RATES:
        cause, remedy = f"the sample rate is {rate} Hz, which is not one for sound", CONVERT
    elif sound.n_samples >= 2**62:
        cause, remedy = "the header does not say how long the audio is", CONVERT
    elif end > length + _OVERSHOOT or not 0 <= first < last:
        cause = f"the segment from {start:g} to {end:g} s is not within the audio's {length:g} s"
    elif end - start > limits.UTTERANCE_HOURS * 3600:
        cause = f"the utterance is longer than the limit of {limits.UTTERANCE_HOURS} hours"
        remedy = "Cut it into segments."
    elif channels > 1 and not 0 <= (utterance.channel or 0) < channels:
        cause = f"there is no channel {utterance.channel}"
        remedy = f"Choose one from 0 to {channels - 1}."
    else:
        return first, last
    raise InputError(cause, file=utterance.audio, remedy=remedy)


def _mono_blocks(utterance: Utterance, sound: Sound, first: int, last: int) -> Iterator[Array]:
    decoder = sound.decoder
    if first:
        run_up = min(first, _MPEG_RUN_UP) if decoder.is_mpeg else 0
        decoder.seek(first - run_up)
        decoder.read(run_up, dtype="float32")
    for position in range(first, last, _BLOCK):
        wanted = min(_BLOCK, last - position)
        block = decoder.read(wanted, dtype="float32", always_2d=True)
        reached = position + len(block)
        if len(block) < wanted and last - reached > _MPEG_SHORTFALL * decoder.is_mpeg:
            times = (f"{each / decoder.samplerate:.2f}" for each in (reached, sound.n_samples))
            cause = "the audio is cut off or damaged at {} of its {} s".format(*times)
            raise InputError(cause, file=utterance.audio, remedy="Copy it again.")
        if not len(block):
            return
        if decoder.channels == 1:
            yield block[:, 0]
        elif utterance.channel is None:
            mixed = block.mean(axis=1)
            cancels = np.square(mixed).mean() < _CANCELLED * np.square(block[:, 0]).mean()
            yield np.ascontiguousarray(block[:, 0]) if cancels else mixed
        else:
            yield np.ascontiguousarray(block[:, utterance.channel])


def _resampled(blocks: Iterator[Array], rate: int, new_rate: int) -> Iterator[Array]:
    if rate == new_rate:
        yield from blocks
        return
    stream = soxr.ResampleStream(rate, new_rate, 1, dtype="float32")
    for block in blocks:
        yield stream.resample_chunk(block)
    yield stream.resample_chunk(np.empty(0, np.float32), last=True)
