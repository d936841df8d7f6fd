"""Audio that libsndfile cannot read, or cannot seek in, decoded once into a temporary file."""

import os
import shutil
import struct
import subprocess
import tempfile
import threading
import weakref
from collections.abc import Iterable
from contextlib import ExitStack

import soundfile

from dhmm import locations
from dhmm.errors import DhmmError, InputError
from dhmm.formats.sound.splicing import Spliced, Stream
from dhmm.scratch import ScratchFolder, naming_the_folder

CONVERT = "Replace the file, or convert it to WAV or FLAC."

# What libsndfile cannot read and ffmpeg can: bytes near the start, a name, ffmpeg's demuxer.
# The demuxer is always named, so that ffmpeg never follows a playlist to other files.
FFMPEG_FORMATS = (
    (b"embedded-shorten", "SPHERE compressed with shorten", "nistsphere"),
    (b"ajkg", "shorten", "shn"),
    (b"ftyp", "MP4 or M4A", "mov"),
    (b"\x1a\x45\xdf\xa3", "WebM or Matroska", "matroska"),
    (b"\x7fFLAC", "FLAC in Ogg", "ogg"),
)

_BLOCK = 1 << 18
_AU_HEADER = struct.Struct(">4s5I")  # marker, offset, size, encoding, rate, channels
_AU_UNKNOWN_SIZE = 0xFFFFFFFF
_AU_FLOAT = 6
_FFMPEG_INTERRUPTED = 255  # its status after a signal that it caught


class Transcoded:
    """An AU file, which need not state its length. It is nameless, so it ends with its process."""

    def __init__(self) -> None:
        with naming_the_folder():
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (closed with this)
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._size = 0
        self.is_cut_off = False

    def append(self, content: bytes) -> None:
        left = memoryview(content)
        with naming_the_folder():
            while left:
                left = left[self._file.write(left) :]
        self._size += len(content)

    def reader(self) -> Spliced:
        return Spliced(self._file, Stream((range(self._size),)), self._lock)


def joined(sounds: Iterable[soundfile.SoundFile], location: str) -> Transcoded:
    """All the samples of these streams, one after another."""
    result, form = Transcoded(), None
    for sound in sounds:
        if form is None:
            form = sound.samplerate, sound.channels
            result.append(
                _AU_HEADER.pack(b".snd", _AU_HEADER.size, _AU_UNKNOWN_SIZE, _AU_FLOAT, *form)
            )
        if form != (sound.samplerate, sound.channels):
            cause = "the audio is joined from parts of different sample rates or channels"
            raise InputError(cause, file=location, remedy="Convert the parts, and join those.")
        while len(block := sound.read(_BLOCK, dtype="float32")):
            result.append(block.astype(">f4").tobytes())
    return result


def by_ffmpeg(location: str, kind: str, demuxer: str) -> Transcoded:
    """The samples of a file of one of ``FFMPEG_FORMATS``."""
    program = shutil.which("ffmpeg")
    if program is None:
        cause = f"the audio is {kind}, which needs ffmpeg"
        raise InputError(cause, file=location, remedy="Install ffmpeg, or convert it to WAV.")
    result = Transcoded()
    with ExitStack() as stack:
        path = location
        if locations.is_remote(location):
            scratch = ScratchFolder()
            stack.callback(scratch.remove)
            path = os.path.join(scratch.path, "audio")
            content = locations.read_bytes(location)
            with naming_the_folder(), open(path, "wb") as copy:
                copy.write(content)
        command = [program, "-nostdin", "-v", "error", "-protocol_whitelist", "file"]
        command += ["-f", demuxer, "-i", f"file:{path}", "-vn", "-f", "au", "pipe:"]
        status, complaints = _run(command, result)
    detail = complaints.replace(f"file:{path}: ", "").strip().rpartition("\n")[2]
    if status < 0 or status == _FFMPEG_INTERRUPTED:
        remedy = "Run the same command again: it goes on from the last finished step."
        raise DhmmError("ffmpeg was stopped while it read this", file=location, remedy=remedy)
    if status:
        raise InputError(f"ffmpeg cannot read the audio ({detail})", file=location, remedy=CONVERT)
    result.is_cut_off = bool(detail)  # It goes on past damage, and ends well at an early end.
    return result


def _run(command: list[str], output: Transcoded) -> tuple[int, str]:
    """The exit status and the standard error of a program."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout and process.stderr
        errors, complaints = process.stderr, []
        listener = threading.Thread(target=lambda: complaints.append(errors.read()), daemon=True)
        listener.start()
        try:
            while block := process.stdout.read(_BLOCK):
                output.append(block)
        except BaseException:
            process.kill()
            raise
        finally:
            listener.join()
    return process.returncode, b"".join(complaints).decode(errors="replace")
