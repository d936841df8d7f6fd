"""Writing a small file only if it is still as it was last seen."""

import os
from contextlib import suppress
from functools import partial
from typing import Any

from dhmm import locations
from dhmm.errors import InputError

# S3's answers when the file is not as expected, or another write to it is under way.
_LOST = ("PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey")
_UNSUPPORTED = "NotImplemented"


def content_of(file: str) -> bytes | None:
    """None if there is no such file."""
    try:
        return locations.read_bytes(file)
    except InputError:
        return None


def write_if(file: str, content: bytes, *, expected: bytes | None) -> None:
    """Write, unless the file differs from ``expected``, which is None for no file.

    Read the file afterwards to learn who won: the answer to a request may be lost. Creating is one
    step on a disk, on S3 and wherever fsspec makes it so; replacing is one step on S3 alone.
    """
    with suppress(FileExistsError):
        if locations.is_remote(file):
            locations.request(file, partial(_write_remote, content=content, expected=expected))
        elif expected is None:
            os.makedirs(os.path.dirname(file), exist_ok=True)
            with open(file, "xb") as created:
                created.write(content)
        elif content_of(file) == expected:
            locations.write_bytes(file, content)


def _write_remote(system: Any, path: str, content: bytes, expected: bytes | None) -> None:
    condition = {"mode": "create"}
    if expected is not None:
        try:
            tag = system.info(path).get("ETag")  # First, so that it is not newer than the content.
            if system.cat_file(path) != expected:
                return
        except FileNotFoundError:
            return
        condition = {"IfMatch": tag} if tag and "s3" in system.protocol else {}
    try:
        system.pipe_file(path, content, **condition)
    except OSError as error:
        code = getattr(error.__cause__, "response", {}).get("Error", {}).get("Code")
        if code == _UNSUPPORTED:
            if expected is not None or not system.exists(path):
                system.pipe_file(path, content)
        elif code not in _LOST:
            raise
