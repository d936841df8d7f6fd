"""The samples of an utterance: any format, rate and number of channels, local or remote."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import IO

import numpy as np
import soundfile
import soxr

from dhmm.arrays import Array
from dhmm.corpus.feature_files import probe_features
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError
from dhmm.formats import limits
from dhmm.locations import filesystem, is_remote

_BLOCK = 1 << 20  # samples read at once, so that memory follows the output and not the file
_OVERSHOOT = 0.5  # seconds by which a segment may pass the end of its recording, as in Kaldi
_CANCELLED = 1e-3  # of the channels' power: a mix with less is of channels in opposite phase
_CONVERT = "Replace the file, or convert it to WAV or FLAC."

# What libsndfile cannot read and ffmpeg can: bytes near the start, a name, ffmpeg's demuxer.
# The demuxer is always named, so that ffmpeg never follows a playlist to other files.
_FFMPEG_FORMATS = (
    (b"embedded-shorten", "SPHERE compressed with shorten", "nistsphere"),
    (b"ajkg", "shorten", "shn"),
    (b"ftyp", "MP4 or M4A", "mov"),
    (b"\x1a\x45\xdf\xa3", "WebM or Matroska", "matroska"),
)


@dataclass(frozen=True)
class AudioInfo:
    """What the header of a recording says. Durations are in seconds."""

    sample_rate: int  # of feature files, the frames a second
    duration: float  # of the utterance
    recording_duration: float
    channels: int
    is_cut_off: bool = False  # the file holds less than its header announces


def probe(utterance: Utterance) -> AudioInfo:
    """Describe an utterance's audio without reading its samples."""
    if utterance.is_features:
        rows, n_frames, _, shift, _ = probe_features(utterance)
        return AudioInfo(round(1 / shift), len(rows) * shift, n_frames * shift, 1)
    with _opened(utterance.audio) as sound:
        first, last = _span(utterance, sound)
        rate = sound.samplerate
        durations = (last - first) / rate, sound.frames / rate
        return AudioInfo(rate, *durations, sound.channels, _is_cut_off(sound))


def load_audio(utterance: Utterance, sample_rate: int) -> Array:
    """An utterance's samples at this rate: float32 [n], mono, within [-1, 1]."""
    if utterance.is_features:
        remedy = "Give the recordings that they were computed from."
        raise InputError("these are features, not audio", file=utterance.audio, remedy=remedy)
    with _opened(utterance.audio) as sound:
        first, last = _span(utterance, sound)
        samples = np.empty(int((last - first) * sample_rate / sound.samplerate) + 2, np.float32)
        filled = 0
        blocks = _mono_blocks(utterance, sound, first, last)
        for block in _resampled(blocks, sound.samplerate, sample_rate):
            samples[filled : filled + len(block)] = block
            filled += len(block)
    if not filled:
        raise InputError("the audio has no samples", file=utterance.audio, remedy=_CONVERT)
    samples = samples[:filled]
    peak = max(samples.max(), -samples.min())
    if not np.isfinite(peak):
        cause = "the audio has samples that are NaN or infinite"
        raise InputError(cause, file=utterance.audio, remedy=_CONVERT)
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


class _Sound(soundfile.SoundFile):
    def seekable(self) -> bool:
        """No, or soundfile seeks after every read, which makes the MP3 decoder click."""
        return False


class _Remote:
    """A file for libsndfile's callbacks, in which an exception would pass for the end of the file.

    A failure is kept, and raised on closing in place of whatever was made of the short read.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.seek, self.tell = file, file.seek, file.tell
        self._failure: BaseException | None = None

    def read(self, size: int) -> bytes:
        try:
            return b"" if self._failure else self._file.read(size)
        except BaseException as failure:
            self._failure = failure
            return b""

    def close(self) -> None:
        if self._failure:
            raise self._failure


@contextmanager
def _opened(location: str) -> Iterator[_Sound]:
    try:
        with ExitStack() as stack:
            file = stack.enter_context(_binary(location))
            head = file.read(1024)
            file.seek(0)
            if not head:
                raise InputError("the audio file is empty", file=location, remedy=_CONVERT)
            try:
                # A descriptor lets libsndfile read without calling back into Python.
                remote = is_remote(location) and stack.enter_context(closing(_Remote(file)))
                sound = _Sound(remote or os.dup(file.fileno()))
            except soundfile.LibsndfileError:
                found = next((entry for entry in _FFMPEG_FORMATS if entry[0] in head), None)
                if found is None:
                    raise
                system, path = filesystem(location)
                sound = _Sound(_converted(location, system.ukey(path), *found[1:]).name)
            yield stack.enter_context(sound)
    except soundfile.LibsndfileError as error:
        cause = f"the audio cannot be read ({error.error_string.strip().rstrip('.')})"
        raise InputError(cause, file=location, remedy=_CONVERT) from None
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        raise InputError("no such audio file", file=location, remedy="Check the path.") from None
    except PermissionError:
        raise InputError("permission denied", file=location, remedy="Make it readable.") from None


def _binary(location: str) -> IO[bytes]:
    if is_remote(location):
        system, path = filesystem(location)
        return system.open(path, "rb", block_size=1 << 20, cache_type="blockcache")
    if not os.path.isfile(location):  # opening a named pipe would wait for ever
        raise FileNotFoundError(location)
    return open(location, "rb", buffering=0)


@lru_cache(maxsize=1)  # the segments of a recording come one after another
def _converted(location: str, version: str, kind: str, demuxer: str) -> IO[bytes]:
    """A temporary WAV of a file that only ffmpeg reads. ``version`` keeps the cache fresh."""
    program = shutil.which("ffmpeg")
    if program is None:
        cause = f"the audio is {kind}, which needs ffmpeg"
        raise InputError(cause, file=location, remedy="Install ffmpeg, or convert it to WAV.")
    converted = tempfile.NamedTemporaryFile(suffix=".wav")  # noqa: SIM115 (the cache owns it)
    with tempfile.NamedTemporaryFile() as copy, _binary(location) as file:
        shutil.copyfileobj(file, copy)
        copy.flush()
        command = [program, "-nostdin", "-v", "error", "-y", "-protocol_whitelist", "file"]
        command += ["-f", demuxer, "-i", copy.name, "-vn", "-rf64", "auto", converted.name]
        result = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if result.returncode:
        detail = result.stderr.replace(f"{copy.name}: ", "").strip().rpartition("\n")[2]
        raise InputError(f"ffmpeg cannot read the audio ({detail})", file=location, remedy=_CONVERT)
    return converted


def _span(utterance: Utterance, sound: _Sound) -> tuple[int, int]:
    """The first sample of an utterance, and the one after its last."""
    rate, length = sound.samplerate, sound.frames / sound.samplerate
    start, end = utterance.start, length if utterance.end is None else utterance.end
    first, last = round(start * rate), min(round(end * rate), sound.frames)
    remedy = f"Correct the times in {utterance.source or 'the corpus'}."
    if not sound.frames:
        cause, remedy = "the audio has no samples", _CONVERT
    elif rate not in limits.SAMPLE_RATES:
        cause, remedy = f"the sample rate is {rate} Hz, which is not one for sound", _CONVERT
    elif sound.frames >= 2**62:
        cause, remedy = "the header does not say how long the audio is", _CONVERT
    elif end > length + _OVERSHOOT or not 0 <= first < last:
        cause = f"the segment from {start:g} to {end:g} s is not within the audio's {length:g} s"
    elif end - start > limits.UTTERANCE_HOURS * 3600:
        cause = f"the utterance is longer than the limit of {limits.UTTERANCE_HOURS} hours"
        remedy = "Cut it into segments."
    elif sound.channels > 1 and not 0 <= (utterance.channel or 0) < sound.channels:
        cause = f"there is no channel {utterance.channel}"
        remedy = f"Choose one from 0 to {sound.channels - 1}."
    else:
        return first, last
    raise InputError(cause, file=utterance.audio, remedy=remedy)


def _is_cut_off(sound: _Sound) -> bool:
    """A program that writes WAV to a pipe announces about 2 or 4 GiB, whatever follows."""
    sizes = re.search(r"^\s*(?:data|SSND) : (\d+) \(should be (\d+)\)", sound.extra_info, re.M)
    return sizes is not None and int(sizes[2]) < int(sizes[1]) < 0x7FFF0000


def _mono_blocks(utterance: Utterance, sound: _Sound, first: int, last: int) -> Iterator[Array]:
    if first:
        sound.seek(first)
    for position in range(first, last, _BLOCK):
        wanted = min(_BLOCK, last - position)
        block = sound.read(wanted, dtype="float32", always_2d=True)
        if len(block) < wanted and sound.format == "FLAC":  # the length of an MP3 is an estimate
            raise InputError("the audio is cut off", file=utterance.audio, remedy="Copy it again.")
        if sound.channels == 1:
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
