"""Files by local path or fsspec URL. A location is a string that means the same on any worker."""

import os
import re
import tempfile
import uuid
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, TypeAlias

from dhmm.errors import InputError

Location: TypeAlias = str | os.PathLike[str]

_PARTIAL = re.compile(r"\.[0-9a-f]{32}\.partial")


def is_remote(location: Location) -> bool:
    """Whether this is the URL of something other than a local file."""
    text = os.fspath(location)
    return "://" in text and not text.startswith("file://")


def resolve(location: Location) -> str:
    """An absolute local path, or a URL without a trailing slash."""
    text = os.fspath(location)
    if is_remote(text):
        return text.rstrip("/")
    return os.path.abspath(os.path.expanduser(text.removeprefix("file://")))


def join(location: Location, *names: str) -> str:
    """The location of ``names`` inside a folder."""
    return "/".join([os.fspath(location).rstrip("/"), *names])


def filesystem(location: Location) -> tuple[Any, str]:
    """The fsspec file system of a location, and the path inside it."""
    import fsspec

    if not is_remote(location):
        return fsspec.filesystem("file"), resolve(location)
    try:
        return fsspec.core.url_to_fs(resolve(location), use_listings_cache=False)
    except (ImportError, ValueError) as error:
        remedy = "Install the fsspec driver of this protocol (s3fs for s3://, gcsfs for gs://)."
        raise InputError(str(error), file=location, remedy=remedy) from error


def exists(location: Location) -> bool:
    """Whether there is a file or a folder here."""
    system, path = filesystem(location)
    return bool(system.exists(path))


def read_bytes(location: Location) -> bytes:
    """The whole of a file."""
    system, path = filesystem(location)
    try:
        return bytes(system.cat_file(path))
    except (FileNotFoundError, NotADirectoryError):
        raise InputError("no such file", file=location, remedy="Check the path.") from None
    except IsADirectoryError:
        raise InputError("this is a folder", file=location, remedy="Name a file.") from None
    except PermissionError:
        raise InputError("permission denied", file=location, remedy="Make it readable.") from None


def write_bytes(
    location: Location, content: bytes | Iterable[bytes], *, durable: bool = False
) -> None:
    """Write a file, and its folders, so that a reader sees all of it or none.

    The content may come in pieces. A ``durable`` file is whole even after a power cut.
    """
    system, path = filesystem(location)
    whole = isinstance(content, bytes | bytearray | memoryview)
    pieces: Any = [content] if whole else content
    if not is_remote(location):
        _write_local(path, pieces, durable=durable)
    elif whole:
        system.pipe_file(path, content)
    else:
        with tempfile.TemporaryDirectory() as folder:
            _write_local(os.path.join(folder, "upload"), pieces, durable=False)
            system.put_file(os.path.join(folder, "upload"), path)


def _write_local(path: str, pieces: Iterable[bytes], *, durable: bool) -> None:
    folder = os.path.dirname(path)
    os.makedirs(folder, exist_ok=True)
    partial = os.path.join(folder, f".{uuid.uuid4().hex}.partial")
    try:
        with open(partial, "wb") as file:
            file.writelines(pieces)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        os.replace(partial, path)
    except OSError as error:
        if error.errno and error.filename in (None, partial):
            raise OSError(error.errno, error.strerror, path) from None
        raise
    finally:
        with suppress(FileNotFoundError):
            os.unlink(partial)


def remove_partial_files(location: Location) -> None:
    """Remove what writers left in a folder, at any depth, when they were killed."""
    for folder, _, names in () if is_remote(location) else os.walk(resolve(location)):
        for name in filter(_PARTIAL.fullmatch, names):
            with suppress(FileNotFoundError):
                os.unlink(os.path.join(folder, name))


def remove(location: Location) -> None:
    """Remove a file or a whole folder, if it is there."""
    system, path = filesystem(location)
    with suppress(FileNotFoundError):
        system.rm(path, recursive=True)


def names_in(location: Location) -> list[str]:
    """The names of the files and folders directly in a folder; none if it is not there."""
    system, path = filesystem(location)
    try:
        found = {entry.rstrip("/") for entry in system.ls(path, detail=False)}
    except (FileNotFoundError, NotADirectoryError):
        return []
    return sorted(entry.rpartition("/")[2] for entry in found - {path.rstrip("/")})


def stamp(location: Location) -> str:
    """Something that changes when a file does; empty if it cannot be read."""
    try:
        if is_remote(location):
            system, path = filesystem(location)
            return str(system.ukey(path))
        status = os.stat(location)
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return ""
    return f"{status.st_size} {status.st_mtime_ns}"
