"""Faults of a remote store that may pass: they are tried again, and never blamed on the input.

An object store answers an expired token or a skewed clock just as it answers a file that is really
forbidden, so every refusal counts as one that may pass.
"""

import errno
import time
from collections.abc import Callable
from typing import TypeVar

from dhmm.errors import DhmmError

Result = TypeVar("Result")

DRIVER_LIBRARIES = ("botocore", "aiobotocore", "aiohttp", "s3fs", "gcsfs", "adlfs", "azure")

_PAUSES = (0.5, 1.0, 2.0, 4.0)  # seconds, on top of the driver's own retries
_ANSWERS = (FileNotFoundError, NotADirectoryError, IsADirectoryError, FileExistsError)
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_HTTP_ABSENT = (404, 410)


def retried(location: object, request: Callable[[], Result]) -> Result:
    """The result of a request about a remote location, or a ``DhmmError`` if its fault lasts."""
    pauses = iter(_PAUSES)
    while True:
        try:
            return request()
        except Exception as error:
            if not may_pass(error):
                raise
            pause = next(pauses, None)
            if pause is None:
                raise _lasting(location, error) from error
        time.sleep(pause)


def may_pass(error: BaseException) -> bool:
    """Whether a remote request that failed so might succeed another time."""
    if isinstance(error, FileNotFoundError) and _library(error.__cause__) == "aiohttp":
        # The HTTP driver says "not found" for a refusal or a lost connection too.
        return getattr(error.__cause__, "status", None) not in _HTTP_ABSENT
    if isinstance(error, OSError):
        return not isinstance(error, _ANSWERS) and error.errno not in _DISK_FULL
    return _library(error) in DRIVER_LIBRARIES


def _library(error: BaseException | None) -> str:
    return type(error).__module__.partition(".")[0]


def _lasting(location: object, error: Exception) -> DhmmError:
    reason = error.__cause__ if isinstance(error, FileNotFoundError) else error
    detail = str(reason).rstrip(".") or type(reason).__name__
    return DhmmError(
        f"the request failed {len(_PAUSES) + 1} times ({detail})",
        file=location,
        remedy="Check the address, the credentials, their rights and this machine's clock.\n"
        "Run the same command again: it goes on from the last finished step.",
    )
