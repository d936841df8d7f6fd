"""What the user named as a corpus: a file or a folder, and the audio files that belong to it."""

import os
import posixpath
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from typing import TypeAlias, TypeVar
from urllib.parse import unquote

from msgspec.structs import replace

from dhmm import locations
from dhmm.archives import Member
from dhmm.corpus.utterance import Utterance
from dhmm.errors import DhmmError, InputError, Skipped
from dhmm.formats.job_records import OWN_FOLDER, is_as_written, read_record
from dhmm.formats.names import as_id
from dhmm.locations import Location, exists, is_remote, join, resolve

AUDIO_EXTENSIONS = (
    *(".wav", ".flac", ".sph", ".nist", ".wv1", ".mp3", ".ogg", ".oga", ".opus", ".aif"),
    *(".aiff", ".aifc", ".au", ".caf", ".w64", ".rf64", ".shn", ".m4a", ".mp4", ".webm"),
)

Found: TypeAlias = Utterance | Skipped
_Item = TypeVar("_Item")


def extension(path: str) -> str:
    """In lower case, with its dot."""
    return posixpath.splitext(path)[1].lower()


def stem(path: str) -> str:
    """A path less its extension."""
    return posixpath.splitext(path)[0]


def match_key(name: str) -> str:
    """Equal for names that differ only in letter case, white space or how accents are stored."""
    return as_id(name).casefold()


def parent(location: str) -> str:
    """The folder that holds a location. A bucket is its own, as is the top of an archive."""
    if member := Member.parse(location):
        return str(member._replace(path=posixpath.dirname(member.path)))
    if is_remote(location) and "/" not in location.partition("://")[2]:
        return location
    above = location.rpartition("/")[0]
    is_root = not above or (not is_remote(above) and not os.path.splitdrive(above)[1])
    return f"{above}/" if is_root else above  # C: alone would be that drive's current folder.


def recording_names(paths: Iterable[str]) -> dict[str, str]:
    """A name for each relative path: less its extension, where that leaves a distinct id."""
    paths = list(dict.fromkeys(paths))
    stems = Counter(as_id(stem(path)) for path in paths)
    names, taken = {}, set()
    for path in paths:
        name = stem(path) if stems[as_id(stem(path))] == 1 else path
        while as_id(name) in taken:
            name += "~"
        taken.add(as_id(name))
        names[path] = name
    return names


def whole_recording(name: str, audio: str) -> Utterance:
    """All of an audio file, with nothing known about it yet."""
    identity = as_id(name)
    spelled = name.encode("utf-8", "backslashreplace").decode()
    kept = None if spelled == identity else spelled
    return Utterance(identity, audio, identity, source=audio, recording_name=kept)


class Source:
    """A corpus before its layout is known. ``folder`` is the location, or the folder it is in.

    Results that a job wrote among the corpus's files are no part of it, unless ``with_results``.
    """

    def __init__(
        self, location: Location, *, pattern: str | None = None, with_results: bool = False
    ) -> None:
        self._with_results = with_results
        self.location = resolve(location)
        self.pattern = pattern
        self.is_folder = locations.is_folder(self.location)
        if not self.is_folder and not exists(self.location):
            raise InputError("no such file or folder", file=location, remedy="Check the path.")
        self.folder = self.location if self.is_folder else parent(self.location)

    @cached_property
    def top_files(self) -> tuple[str, ...]:
        """The names of the files directly in ``folder``."""
        return tuple(sorted(self._less_results(_list(self.folder, recursive=False))))

    @cached_property
    def files(self) -> tuple[str, ...]:
        """The relative paths of all files under ``folder``, but for hidden ones."""
        paths = self._less_results(_list(self.folder, recursive=True))
        return tuple(sorted(paths, key=lambda path: unicodedata.normalize("NFC", path)))

    def _less_results(self, listed: Iterable[str]) -> list[str]:
        paths, folders = [], {self.folder}
        for path in listed:
            if posixpath.basename(path) == OWN_FOLDER:
                folders.add(parent(self.locate(path)))
            else:
                paths.append(path)
        if self._with_results:
            return paths
        above = self.folder
        while not is_remote(above) and above != (above := parent(above)):
            folders.add(above)
        results = {
            join(folder, path): digest
            for folder in folders
            if (record := read_record(folder))
            for path, digest in record.among_corpus.items()
        }
        results.pop(self.location, None)  # The user has named this one.
        return [
            path
            for path in paths
            if (file := self.locate(path)) not in results or not is_as_written(file, results[file])
        ]

    def named(self, *extensions: str) -> list[str]:
        """The file that the user named, or else the folder's own files, with these extensions."""
        names = self.top_files if self.is_folder else [posixpath.basename(self.location)]
        return [name for name in names if extension(name) in extensions]

    def is_output(self, path: str) -> bool:
        """Whether a job of dhmm's wrote its results in the folder of this relative path."""
        return exists(self.locate(posixpath.join(posixpath.dirname(path), OWN_FOLDER)))

    def locate(self, path: str) -> str:
        """The location of a relative path."""
        return join(self.folder, path)

    def recording(self, path: str, name: str, folders: Sized) -> Utterance:
        """An audio file; where they are in several ``folders``, each folder is a speaker."""
        speaker = as_id(posixpath.dirname(path)) if len(folders) > 1 else ""
        return replace(whole_recording(name, self.locate(path)), speaker=speaker or None)

    def each(
        self,
        read: Callable[[_Item], Iterable[Found]],
        items: Sequence[_Item],
        name: Callable[[_Item], str],
    ) -> Iterator[Found]:
        """Read items in order; one with bad input is skipped. Remote ones are fetched together."""

        def attempt(item: _Item) -> list[Found]:
            try:
                return list(read(item))
            except InputError as error:
                return [Skipped.because(name(item), error)]

        with ThreadPoolExecutor(16) as pool:
            for found in (pool.map if is_remote(self.folder) else map)(attempt, items):
                yield from found


class PathFinder:
    """Finds the audio that a list names. Relative paths may start from any of ``folders``."""

    def __init__(self, folders: Iterable[str], *, extensions: Sequence[str] = ("",)) -> None:
        self._ways = [(folder, ending) for folder in folders for ending in extensions]
        self._listings: dict[str, frozenset[str]] = {}
        self._folded: dict[str, dict[str, str | None]] = {}

    def find(self, path: str) -> str:
        """The file's location; if it is nowhere, where it was most expected."""
        spellings = [path, path.replace("\\", "/")]
        spellings += [unicodedata.normalize("NFD", spelling) for spelling in spellings]
        spellings += [unquote(path)] * ("://" in path)
        for way in self._ways:
            for spelling in dict.fromkeys(spellings):
                if self._is_file(location := _inside(way[0], spelling + way[1])):
                    self._ways.sort(key=lambda other: other != way)
                    return location
        for folder, ending in self._ways:
            location = _inside(folder, spellings[1] + ending)
            alike = None if is_remote(location) else self._alike(location)
            if alike and os.path.isfile(alike):
                return alike
        return _inside(self._ways[0][0], path + self._ways[0][1])

    def _alike(self, path: str) -> str | None:
        """The one local path that Windows or macOS would take for this, by case and accents."""
        if os.path.exists(path):
            return path
        above, name = os.path.split(path)
        if above == path or not (folder := self._alike(above)):
            return None
        if folder not in self._folded:
            names = self._folded[folder] = {}
            with suppress(OSError):
                for each in os.listdir(folder):
                    names[_folded(each)] = None if _folded(each) in names else each
        exact = join(folder, name)
        found = name if os.path.exists(exact) else self._folded[folder].get(_folded(name))
        return found and join(folder, found)

    def _is_file(self, location: str) -> bool:
        """A request for each of a million remote files would take hours, so folders are listed."""
        if not is_remote(location):
            return os.path.isfile(location)
        folder, _, name = location.rpartition("/")
        if folder not in self._listings:
            try:
                self._listings[folder] = frozenset(_list(folder, recursive=False))
            except DhmmError:  # The files may be readable all the same; if not, that is told.
                self._listings[folder] = frozenset()
        return name in self._listings[folder]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _inside(folder: str, path: str) -> str:
    if locations.is_absolute(path):
        return resolve(path)
    path = locations.with_slashes(path)
    if member := Member.parse(folder):
        return str(member._replace(path=posixpath.normpath(posixpath.join(member.path, path))))
    protocol, rest = re.fullmatch(r"(.*?://)?(.*)", folder, re.DOTALL).groups("")  # type: ignore[union-attr]
    return protocol + posixpath.normpath(posixpath.join(rest, path))


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$")) or name == "__MACOSX"


def _list(folder: str, *, recursive: bool) -> Iterator[str]:
    """The files that are not hidden, and each folder in which a job keeps its record."""
    if is_remote(folder):
        for relative in locations.files_in(folder, recursive=recursive):
            if not any(map(_is_hidden, relative.split("/"))):
                yield relative
            elif f"/{relative}".endswith(f"/{OWN_FOLDER}/zarr.json"):
                yield posixpath.dirname(relative)
        return

    def refuse(error: OSError) -> None:
        if not str(error.filename).endswith("lost+found"):
            raise InputError(str(error.strerror), file=error.filename, remedy="Make it readable.")

    seen = set()
    for path, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        real = os.path.realpath(path)
        if real in seen:  # a link back to a folder already listed
            folders.clear()
            continue
        seen.add(real)
        kept = [name for name in names if not _is_hidden(name)]
        kept += [OWN_FOLDER] if OWN_FOLDER in folders else []
        folders[:] = sorted(name for name in folders if recursive and not _is_hidden(name))
        inside = locations.with_slashes(os.path.relpath(path, folder))
        yield from (posixpath.normpath(f"{inside}/{name}") for name in kept)
