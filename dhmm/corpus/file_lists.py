"""The files of a corpus's folder, of which there may be millions."""

import os
import posixpath
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from itertools import chain

from dhmm import locations
from dhmm.errors import InputError
from dhmm.formats.job_records import OWN_FOLDER
from dhmm.spooling.shards import in_shards
from dhmm.spooling.spool import Spool
from dhmm.spooling.table import Table, as_bytes, as_name


class Paths(Collection[str]):
    """Paths that wait on disk, and are quick to go through."""

    def __init__(self, paths: Iterable[str]) -> None:
        self._shards, self._length = Spool[list[str]](), 0
        for shard in in_shards(paths):
            self._shards.append(shard)
            self._length += len(shard)

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(self._shards)

    def __contains__(self, path: object) -> bool:
        return any(path in shard for shard in self._shards)


def in_order(paths: Iterable[str], *, composed: bool) -> Iterator[str]:
    """Sorted; if ``composed``, alike however the system stores accents. All are read at once."""
    if not composed:
        return (path for (path,) in Table(1, zip(paths)).sorted())
    rows = ((unicodedata.normalize("NFC", path), as_bytes(path)) for path in paths)
    return (as_name(path) for _, path in Table(2, rows).sorted())


def visible_files(folder: str, *, recursive: bool) -> Iterator[str]:
    """The files that are not hidden, and each folder in which a job keeps its record."""
    if locations.is_remote(folder):
        for relative in locations.files_in(folder, recursive=recursive):
            if not any(map(_is_hidden, relative.split("/"))):
                yield relative
            elif f"/{relative}".endswith(f"/{OWN_FOLDER}/zarr.json"):
                yield posixpath.dirname(relative)
        return
    waiting, seen = [""], set()
    while waiting:
        inside = waiting.pop()
        path = locations.join(folder, inside[:-1]) if inside else folder
        real = os.path.realpath(path)
        if real in seen:  # a link back to a folder already listed
            continue
        seen.add(real)
        folders = []
        for name, is_folder in _entries(path):
            if is_folder and recursive and not _is_hidden(name):
                folders.append(name)
            elif name == OWN_FOLDER if is_folder else not _is_hidden(name):
                yield inside + name
        waiting += (f"{inside}{name}/" for name in sorted(folders, reverse=True))


def _entries(folder: str) -> Iterator[tuple[str, bool]]:
    """Each name, and whether it is a folder's. ``os.walk`` would hold all of them."""
    try:
        with os.scandir(folder) as entries:
            for entry in entries:
                yield entry.name, os.path.isdir(entry) if entry.is_symlink() else entry.is_dir()
    except OSError as error:
        if not folder.endswith("lost+found"):
            raise InputError(str(error.strerror), file=folder, remedy="Make it readable.") from None


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$")) or name == "__MACOSX"
