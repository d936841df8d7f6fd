"""Files by local path or fsspec URL. A location is a string that means the same on any worker.

Its parts are divided by ``/`` on every system, and no character in it is a wildcard.
"""

import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import IO, Any, TypeAlias, TypeVar
from urllib.parse import unquote

from dhmm.archives import Member
from dhmm.errors import InputError
from dhmm.retries import retried
from dhmm.scratch import ScratchFolder, naming_the_folder

Location: TypeAlias = str | os.PathLike[str]
Result = TypeVar("Result")

_PARTIAL = re.compile(r"\.[0-9a-f]{32}\.partial")
_BEFORE_DRIVE = re.compile(r"^/(?=[A-Za-z]:)")  # as in file:///C:/speech
_REMOVALS_AT_ONCE = 16


def is_remote(location: Location) -> bool:
    """Whether this is the URL of something other than a local file."""
    text = os.fspath(location)
    if text.startswith(("zip::", "tar::")):
        return True
    return "://" in text and not text.startswith("file://")


def resolve(location: Location) -> str:
    """An absolute local path, or a URL without a trailing slash."""
    text = os.fspath(location)
    if is_remote(text):
        member = Member.parse(text)
        return str(member._replace(archive=resolve(member.archive))) if member else text.rstrip("/")
    is_url = text.startswith("file://")
    text = re.sub(r"^file://(localhost(?=/))?", "", text)
    if os.path.sep != "/":
        text = _BEFORE_DRIVE.sub("", text)
    if is_url and not os.path.exists(text):  # fsspec's own URLs are not percent-encoded.
        text = unquote(text, errors="surrogateescape")
    return with_slashes(os.path.abspath(os.path.expanduser(text)))


def with_slashes(path: str) -> str:
    """A path of this system with ``/`` between its parts, which Windows takes as well."""
    return path.replace(os.path.sep, "/")


def is_absolute(path: str) -> bool:
    """Whether a path in a list names its file from the top, and not from some folder."""
    has_drive = bool(os.path.splitdrive(path)[0])
    return has_drive or "://" in path or with_slashes(path).startswith(("/", "~/"))


def join(location: Location, *names: str) -> str:
    """The location of ``names`` inside a folder."""
    return "/".join([os.fspath(location).rstrip("/"), *names])


def filesystem(location: Location) -> tuple[Any, str]:
    """The fsspec file system of a location, and the path inside it."""
    import fsspec

    if not is_remote(location):
        return fsspec.filesystem("file"), resolve(location)
    if member := Member.parse(resolve(location)):
        if not (version := stamp(member.archive)):
            raise InputError("no such archive", file=member.archive, remedy="Check the path.")
        return member.filesystem(version), member.path
    try:
        return fsspec.core.url_to_fs(resolve(location), use_listings_cache=False)
    except (ImportError, ValueError) as error:
        remedy = "Install the fsspec driver of this protocol (s3fs for s3://, gcsfs for gs://)."
        raise InputError(str(error), file=location, remedy=remedy) from error


def again_if_remote(location: Location, work: Callable[[], Result]) -> Result:
    """``work()``, tried again if the location is remote and the fault is one that may pass."""

    def attempt() -> Result:
        try:
            return work()
        except PermissionError:
            filesystem(location)[0].clear_instance_cache()  # The credentials are read afresh.
            raise

    return retried(location, attempt) if is_remote(location) else work()


def request(location: Location, action: Callable[[Any, str], Result]) -> Result:
    """``action(file system, path)``, as ``again_if_remote`` does it."""
    return again_if_remote(location, lambda: action(*filesystem(location)))


def details(location: Location) -> dict[str, Any]:
    """The ``type``, ``size`` and times of a file or a folder; empty if there is none.

    fsspec's own ``exists``, ``isfile`` and ``isdir`` answer a remote fault with False.
    """
    try:
        return dict(request(location, lambda system, path: system.info(path)))
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return {}


def exists(location: Location) -> bool:
    """Whether there is a file or a folder here."""
    return bool(details(location)) if is_remote(location) else os.path.exists(resolve(location))


def is_file(location: Location) -> bool:
    """Whether there is a file here."""
    if is_remote(location):
        return details(location).get("type") == "file"
    return os.path.isfile(resolve(location))


def is_folder(location: Location) -> bool:
    """Whether there is a folder here."""
    if is_remote(location):
        return exists(location) and request(location, lambda system, path: system.isdir(path))
    return os.path.isdir(resolve(location))


def read_bytes(location: Location, *, first: int | None = None) -> bytes:
    """The whole of a file, or as many of its ``first`` bytes as there are."""
    if first is not None:
        return read_with(location, lambda file: file.read(first), block_size=max(first, 1))
    return bytes(_read(location, lambda system, path: system.cat_file(path)))


def read_with(
    location: Location, reader: Callable[[IO[bytes]], Result], *, block_size: int = 1 << 22
) -> Result:
    """What ``reader`` makes of the open file. It starts afresh after a remote fault."""

    def read(system: Any, path: str) -> Result:
        opening = partial(system.open, block_size=block_size) if is_remote(location) else open
        with opening(path, "rb") as file:
            return reader(file)

    return _read(location, read)


def _read(location: Location, action: Callable[[Any, str], Result]) -> Result:
    try:
        return request(location, action)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError("no such file", file=location, remedy="Check the path.") from None
    except (IsADirectoryError, PermissionError) as error:
        if isinstance(error, IsADirectoryError) or is_folder(location):  # Windows says "denied".
            raise InputError("this is a folder", file=location, remedy="Name a file.") from None
        raise InputError("permission denied", file=location, remedy="Make it readable.") from None


def write_bytes(
    location: Location, content: bytes | Iterable[bytes], *, durable: bool = False
) -> None:
    """Write a file, and its folders, so that a reader sees all of it or none.

    The content may come in pieces. A ``durable`` file is whole even after a power cut.
    """
    whole = isinstance(content, bytes | bytearray | memoryview)
    pieces: Any = [content] if whole else content
    if not is_remote(location):
        _write_local(resolve(location), pieces, durable=durable)
    elif whole:
        request(location, lambda system, path: system.pipe_file(path, content))
    else:
        scratch = ScratchFolder()
        upload = os.path.join(scratch.path, "upload")
        try:
            with naming_the_folder():
                _write_local(upload, pieces, durable=False)
            request(location, lambda system, path: system.put_file(upload, path))
        finally:
            scratch.remove()


def _write_local(path: str, pieces: Iterable[bytes], *, durable: bool) -> None:
    folder = os.path.dirname(path)
    os.makedirs(folder, exist_ok=True)
    unfinished = os.path.join(folder, f".{uuid.uuid4().hex}.partial")
    try:
        with open(unfinished, "wb") as file:
            file.writelines(pieces)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        os.replace(unfinished, path)
    except OSError as error:
        if error.errno and error.filename in (None, unfinished):
            raise OSError(error.errno, error.strerror, path) from None
        raise
    finally:
        with suppress(FileNotFoundError):
            os.unlink(unfinished)


def remove_partial_files(location: Location) -> None:
    """Remove what writers left in a folder, at any depth, when they were killed."""
    for _, entry in () if is_remote(location) else local_files(resolve(location)):
        if _PARTIAL.fullmatch(entry.name):
            with suppress(FileNotFoundError):
                os.unlink(entry)


def local_files(folder: str) -> Iterator[tuple[str, os.DirEntry[str]]]:
    """Each file or link under a local folder, with its path from there. No list is held."""
    waiting = [""]
    while waiting:
        inside = waiting.pop()
        for entry in local_entries(join(folder, inside)):
            if entry.is_dir(follow_symlinks=False):
                waiting.append(f"{inside}{entry.name}/")
            else:
                yield inside + entry.name, entry


def local_entries(folder: str) -> Iterator[os.DirEntry[str]]:
    """What lies directly in a local folder; nothing if that is not there, or may not be read."""
    with (
        suppress(FileNotFoundError, NotADirectoryError, PermissionError),
        os.scandir(folder) as found,
    ):
        yield from found


def remove(location: Location) -> None:
    """Remove a file or a whole folder, if it is there."""
    with suppress(FileNotFoundError, NotADirectoryError):
        if is_remote(location):
            request(location, _remove_remote)
        elif os.path.isdir(path := resolve(location)) and not os.path.islink(path):
            shutil.rmtree(path)
        else:
            os.unlink(path)


def _remove_remote(system: Any, root: str) -> None:
    """File by file, since fsspec's ``rm`` takes ``run[1]`` for a pattern that ``run1`` matches."""

    def remove_file(path: str) -> None:
        with suppress(FileNotFoundError):
            system.rm_file(path)

    found = system.find(root, withdirs=True, detail=True)
    folders = {path for path, entry in found.items() if entry["type"] == "directory"}
    # An object store has no folders, but may have an empty object that stands for one.
    files = [path for path in found if path not in folders or path.endswith("/")]
    with ThreadPoolExecutor(_REMOVALS_AT_ONCE if system.async_impl else 1) as pool:
        list(pool.map(remove_file, files))
    if not system.async_impl:
        for path in sorted(folders, reverse=True):
            with suppress(OSError):
                system.rmdir(path)


def names_in(location: Location) -> list[str]:
    """The names of the files and folders directly in a folder; none if it is not there."""

    def names(system: Any, path: str) -> list[str]:
        found = {entry.rstrip("/") for entry in system.ls(path, detail=False)}
        return sorted(entry.rpartition("/")[2] for entry in found - {path.rstrip("/")})

    try:
        return request(location, names)
    except (FileNotFoundError, NotADirectoryError):
        return []


def files_in(location: Location, *, recursive: bool = True) -> dict[str, dict[str, Any]]:
    """The ``details`` of each file in a folder, by its path from there."""

    def files(system: Any, root: str) -> dict[str, dict[str, Any]]:
        if recursive:
            found = system.find(root, detail=True)
        else:  # To a limited depth, ``find`` passes over faults.
            found = {entry["name"]: entry for entry in system.ls(root, detail=True)}
        return {
            relative: entry
            for path, entry in found.items()
            if entry["type"] != "directory" and (relative := path[len(root) :].lstrip("/"))
        }

    try:
        return request(location, files)
    except (FileNotFoundError, NotADirectoryError):
        return {}


def stamp(location: Location) -> str:
    """Something that changes when a file does; empty if it is not there or not to be seen."""
    try:
        if is_remote(location):
            return str(request(location, lambda system, path: system.ukey(path)))
        status = os.stat(location)
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return ""
    return f"{status.st_size} {status.st_mtime_ns}"
