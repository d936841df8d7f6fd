"""One job at a time in a folder. A lock never outlives its job for long, however that ends."""

import errno
import os
import socket
import threading
import time
import uuid
from contextlib import suppress

import msgspec

from dhmm import locations, progress
from dhmm.errors import DhmmError, InputError
from dhmm.jobs.conditional import content_of, write_if

_SECONDS_A_BEAT = 3.0
_BEATS_MISSED = 10
_SECONDS_TO_SETTLE = 0.3
_ENOTSUPP = 524  # Linux's own, which Lustre and Cray's DVS let out
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL, _ENOTSUPP)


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
            if error.errno not in _NO_LOCKS:
                raise
        file += ".lease"  # An empty file of the other kind would pass for one half written.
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
                if not holder:
                    with suppress(OSError):
                        os.unlink(file)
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
    """A file that its holder rewrites every few seconds. No two clocks are ever compared.

    Each write is on condition that the file is as its writer last saw it, so one that arrives late
    takes nothing from the job that has won meanwhile.
    """

    def __init__(self, file: str, folder: str) -> None:
        self._file, self._folder = file, folder
        self._mine = _Beat(uuid.uuid4().hex, _this_process(), 0)
        held = content_of(file)
        if held is not None:
            held = self._outwait(held)
        self._write(held)
        time.sleep(_SECONDS_TO_SETTLE)  # Where a store ignores conditions, the later writer wins.
        if not self._is_mine(held := content_of(file)):
            raise _busy(folder, _holder(held))
        self._released = threading.Event()
        self._beating = threading.Thread(target=self._beat, daemon=True)
        self._beating.start()

    def _outwait(self, held: bytes) -> bytes | None:
        """The file of a holder that has fallen silent, or None once it has gone."""
        patience = _SECONDS_A_BEAT * _BEATS_MISSED
        progress.notice(
            f"Waiting up to {patience:.0f} s to see if {_holder(held)} is still running"
        )
        deadline = time.monotonic() + patience
        while time.monotonic() < deadline:
            time.sleep(_SECONDS_A_BEAT / 3)
            if (now := content_of(self._file)) is None:
                return None
            if now != held:
                raise _busy(self._folder, _holder(now))
        return held

    def _beat(self) -> None:
        while not self._released.wait(_SECONDS_A_BEAT):
            with suppress(Exception):  # Each driver has its own errors; the next beat may pass.
                if not self._is_mine(held := content_of(self._file)):
                    return
                self._write(held)

    def _write(self, expected: bytes | None) -> None:
        self._mine = msgspec.structs.replace(self._mine, count=self._mine.count + 1)
        write_if(self._file, msgspec.json.encode(self._mine), expected=expected)

    def _is_mine(self, held: bytes | None) -> bool:
        return held is not None and self._mine.token.encode() in held

    def check(self) -> None:
        # A lease that has gone was taken over by a job that has since ended.
        if not self._is_mine(held := content_of(self._file)):
            cause = f"this job's lease on the folder ran out, and {_holder(held)} has taken over"
            raise DhmmError(cause, file=self._folder)

    def release(self) -> None:
        self._released.set()
        self._beating.join(_SECONDS_A_BEAT)
        with suppress(Exception):
            if self._is_mine(content_of(self._file)):
                locations.remove(self._file)


def _holder(held: bytes | None) -> str:
    try:
        return msgspec.json.decode(held or b"", type=_Beat).holder
    except msgspec.DecodeError:
        return "another process"
