"""One job at a time in a folder. A lock never outlives its job for long, however that ends."""

import errno
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from typing import Any

import msgspec

from dhmm import locations, progress
from dhmm.errors import DhmmError, InputError

_SECONDS_A_BEAT = 3.0
_BEATS_MISSED = 10
_SECONDS_TO_SETTLE = 0.3


class Lock:
    """Held from its making until ``release``. ``folder`` is what messages name."""

    def check(self) -> None:
        """Raise an error if the lock has passed to another job."""

    def release(self) -> None:
        """Let the next job in."""


def acquire(file: str, folder: str) -> Lock:
    """Lock with the system's file locks where there are any, and otherwise with a lease."""
    if not locations.is_remote(file):
        try:
            return _FileLock(file, folder)
        except ImportError:
            pass
        except OSError as error:
            if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
                raise
    return _Lease(file, folder)


def _busy(folder: str, holder: str) -> InputError:
    return InputError(
        f"another job is writing here ({holder})",
        file=folder,
        remedy="Wait for it, stop it, or choose another folder.",
    )


def _this_process() -> str:
    return f"process {os.getpid()} on {socket.gethostname()}"


class _FileLock(Lock):
    def __init__(self, file: str, folder: str) -> None:
        import fcntl

        while True:
            os.makedirs(os.path.dirname(file), exist_ok=True)
            self._descriptor = os.open(file, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                holder = os.read(self._descriptor, 200).decode(errors="replace")
                os.close(self._descriptor)
                if isinstance(error, BlockingIOError):
                    raise _busy(folder, holder or "it has just started") from None
                raise
            with suppress(FileNotFoundError):  # The last holder may have removed the file.
                if os.path.samestat(os.fstat(self._descriptor), os.stat(file)):
                    break
            os.close(self._descriptor)
        self._file = file
        with suppress(OSError):
            os.ftruncate(self._descriptor, 0)
            os.write(self._descriptor, _this_process().encode())

    def release(self) -> None:
        with suppress(OSError):
            os.unlink(self._file)
        os.close(self._descriptor)


class _Beat(msgspec.Struct, frozen=True):
    token: str
    holder: str
    count: int


class _Lease(Lock):
    """A file that its holder rewrites every few seconds. No two clocks are ever compared."""

    def __init__(self, file: str, folder: str) -> None:
        self._file, self._folder = file, folder
        self._mine = _Beat(uuid.uuid4().hex, _this_process(), 0)
        if held := self._read():
            self._outwait(held)
        self._write()
        time.sleep(_SECONDS_TO_SETTLE)  # Of two that start together, the later writer wins.
        if (held := self._read()) and held.token != self._mine.token:
            raise _busy(folder, held.holder)
        self._released = threading.Event()
        self._beating = threading.Thread(target=self._beat, daemon=True)
        self._beating.start()

    def _outwait(self, held: _Beat) -> None:
        patience = _SECONDS_A_BEAT * _BEATS_MISSED
        progress.notice(f"Waiting up to {patience:.0f} s to see if {held.holder} is still at work")
        deadline = time.monotonic() + patience
        while time.monotonic() < deadline:
            time.sleep(_SECONDS_A_BEAT / 3)
            if (now := self._read()) is None:
                return
            if now != held:
                raise _busy(self._folder, now.holder)

    def _beat(self) -> None:
        while not self._released.wait(_SECONDS_A_BEAT):
            with suppress(Exception):  # Each driver has its own errors; the next beat may pass.
                if self._rival():
                    return
                self._write()

    def _read(self) -> Any:
        try:
            return msgspec.json.decode(locations.read_bytes(self._file), type=_Beat)
        except (InputError, msgspec.DecodeError):
            return None

    def _write(self) -> None:
        self._mine = msgspec.structs.replace(self._mine, count=self._mine.count + 1)
        locations.write_bytes(self._file, msgspec.json.encode(self._mine))

    def _rival(self) -> str | None:
        held = self._read()
        return held.holder if held and held.token != self._mine.token else None

    def check(self) -> None:
        if rival := self._rival():
            cause = f"this job was out of touch for too long, and {rival} has taken over"
            raise DhmmError(cause, file=self._folder)

    def release(self) -> None:
        self._released.set()
        self._beating.join(_SECONDS_A_BEAT)
        with suppress(Exception):
            if not self._rival():
                locations.remove(self._file)
