"""Opening an audio file so that its length is the true one, and any part of it can be read."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import lru_cache
from typing import IO, NamedTuple

import soundfile

from dhmm import locations
from dhmm.corpus.transcoding import CONVERT, FFMPEG_FORMATS, Transcoded, by_ffmpeg, joined
from dhmm.errors import DhmmError, InputError
from dhmm.formats.sound import flac, mpeg, ogg, uncompressed
from dhmm.formats.sound.splicing import Contents, Spliced, Stream
from dhmm.retries import may_pass

_HEAD_BYTES = 1024
_REMOTE_BLOCK = 1 << 20
_SYSTEM_ERROR = 2  # libsndfile's code when the system fails a read


class Decoder(soundfile.SoundFile):
    def seekable(self) -> bool:
        """No, or soundfile seeks after every read, which makes the MP3 decoder click."""
        return False

    @property
    def can_seek(self) -> bool:
        """GSM and some kinds of ADPCM are decoded only from their start."""
        return super().seekable()

    @property
    def is_mpeg(self) -> bool:
        return self.subtype.startswith("MPEG")


class Sound(NamedTuple):
    """An open file. Its ``decoder`` may claim more samples than ``n_samples``, which is right."""

    decoder: Decoder
    n_samples: int
    is_cut_off: bool
    has_unread_end: bool = False


@contextmanager
def opened(location: str, *, seeking: bool = False) -> Iterator[Sound]:
    """With ``seeking``, the decoder can start anywhere. A faulty file is an ``InputError``."""
    try:
        with ExitStack() as stack:
            yield _open(location, stack, seeking=seeking)
    except soundfile.LibsndfileError as error:
        cause = f"the audio cannot be read ({error.error_string.strip().rstrip('.')})"
        if error.code == _SYSTEM_ERROR:
            remedy = "Check the disk, and run the same command again."
            raise DhmmError(cause, file=location, remedy=remedy) from None
        raise InputError(cause, file=location, remedy=CONVERT) from None
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError) as error:
        if locations.is_remote(location) and may_pass(error):
            raise
        raise InputError("no such audio file", file=location, remedy="Check the path.") from None
    except PermissionError:
        if locations.is_remote(location):
            raise
        raise InputError("permission denied", file=location, remedy="Make it readable.") from None


def _open(location: str, stack: ExitStack, *, seeking: bool) -> Sound:
    file = stack.enter_context(_binary(location))
    head = file.read(_HEAD_BYTES)
    if not head:
        raise InputError("the audio file is empty", file=location, remedy=CONVERT)
    size = file.seek(0, os.SEEK_END)
    try:
        decoder = _as_it_is(location, file, size, stack)
    except soundfile.LibsndfileError as error:
        form = next((entry[1:] for entry in FFMPEG_FORMATS if entry[0] in head), None)
        if form is None or error.code == _SYSTEM_ERROR:
            raise
        transcoded = _by_ffmpeg(location, locations.stamp(location), *form)
        decoder = _decoder(transcoded.reader(), stack)
        return Sound(decoder, decoder.frames, transcoded.is_cut_off)
    position = file.tell()
    contents = _contents(location, file, head, size, decoder)
    file.seek(position)  # The decoder may share it.
    if contents.streams and decoder.is_mpeg:
        decoder = _decoder(Spliced(file, contents.streams[0]), stack)
    elif contents.streams or (seeking and not decoder.can_seek):
        streams = contents.streams or (Stream((range(size),)),)
        decoder = _decoder(_joined(location, locations.stamp(location), streams).reader(), stack)
    n_samples = contents.n_samples or decoder.frames
    return Sound(decoder, n_samples, contents.is_cut_off, contents.has_unread_end)


def _binary(location: str) -> IO[bytes]:
    if locations.is_remote(location):
        system, path = locations.filesystem(location)
        return system.open(path, "rb", block_size=_REMOTE_BLOCK, cache_type="blockcache")
    if not os.path.isfile(location):  # opening a named pipe would wait for ever
        raise FileNotFoundError(location)
    return open(location, "rb", buffering=0)


def _as_it_is(location: str, file: IO[bytes], size: int, stack: ExitStack) -> Decoder:
    # A descriptor lets libsndfile read without calling back into Python. On Windows the two may
    # have different C libraries, which do not share descriptors.
    if locations.is_remote(location) or sys.platform == "win32":
        return _decoder(Spliced(file, Stream((range(size),))), stack)
    file.seek(0)
    return stack.enter_context(Decoder(os.dup(file.fileno())))


def _decoder(stream: Spliced, stack: ExitStack) -> Decoder:
    return stack.enter_context(Decoder(stack.enter_context(closing(stream))))


def _contents(location: str, file: IO[bytes], head: bytes, size: int, decoder: Decoder) -> Contents:
    if decoder.format == "FLAC" and locations.is_remote(location) and size > _REMOTE_BLOCK:
        file.seek(size - flac.TAIL_BYTES)  # The usual case is settled without a second download.
        if flac.ends_as_stated(head, file.read(flac.TAIL_BYTES)):
            return Contents()
    if decoder.is_mpeg or decoder.format in ("FLAC", "OGG"):
        return _counted(location, locations.stamp(location), decoder.format)
    return uncompressed.contents(file, head, size, decoder.extra_info, decoder.frames)


# The segments of a recording come one after another. ``stamp`` keeps these caches fresh.


@lru_cache(maxsize=16)
def _counted(location: str, stamp: str, container: str) -> Contents:
    content = locations.read_bytes(location)
    if container == "FLAC":
        return flac.contents(content)
    return ogg.contents(content) if container == "OGG" else mpeg.contents(content, location)


@lru_cache(maxsize=1)
def _by_ffmpeg(location: str, stamp: str, kind: str, demuxer: str) -> Transcoded:
    return by_ffmpeg(location, kind, demuxer)


@lru_cache(maxsize=1)
def _joined(location: str, stamp: str, streams: tuple[Stream, ...]) -> Transcoded:
    with _binary(location) as file, ExitStack() as stack:

        def decoders() -> Iterator[Decoder]:
            for stream in streams:
                yield _decoder(Spliced(file, stream), stack)
                stack.close()

        return joined(decoders(), location)
