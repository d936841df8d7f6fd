"""What the user named as a corpus: a file or a folder, and the audio files that belong to it."""

import copy
import os
import posixpath
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple, TypeAlias, TypeVar
from urllib.parse import unquote

from msgspec.structs import replace

from dhmm import locations
from dhmm.archives import Member
from dhmm.corpus.file_lists import Paths, in_order, visible_files
from dhmm.corpus.utterance import Utterance
from dhmm.errors import DhmmError, InputError, Skipped
from dhmm.formats.job_records import OWN_FOLDER, files_of, is_as_written, read_record
from dhmm.formats.names import as_id
from dhmm.locations import Location, exists, is_remote, join, resolve
from dhmm.spooling.shards import Workers, in_shards
from dhmm.spooling.table import DiskDict

AUDIO_EXTENSIONS = (
    *(".wav", ".flac", ".sph", ".nist", ".wv1", ".mp3", ".ogg", ".oga", ".opus", ".aif"),
    *(".aiff", ".aifc", ".au", ".caf", ".w64", ".rf64", ".shn", ".m4a", ".mp4", ".webm"),
)

Found: TypeAlias = Utterance | Skipped
_Item = TypeVar("_Item")


class Guess(NamedTuple):
    """How a file was read, where it could have been read another way."""

    file: str
    clause: str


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
    A layout may give shards of a long list to the ``workers``.
    """

    def __init__(
        self,
        location: Location,
        *,
        pattern: str | None = None,
        with_results: bool = False,
        workers: Workers | None = None,
    ) -> None:
        self.workers = workers
        self._with_results = with_results
        self.location = resolve(location)
        self.pattern = pattern
        self.channel: int | None = None
        self.tiers: tuple[str, ...] = ()  #: Those that the user chose.
        self.tiers_found: set[str] = set()
        self.guesses: list[Guess] = []
        self.is_folder = locations.is_folder(self.location)
        if not self.is_folder and not exists(self.location):
            raise InputError("no such file or folder", file=location, remedy="Check the path.")
        self.folder = self.location if self.is_folder else parent(self.location)

    @cached_property
    def top_files(self) -> Collection[str]:
        """The names of the files directly in ``folder``."""
        return self._listed(recursive=False)

    @cached_property
    def files(self) -> Collection[str]:
        """The relative paths of all files under ``folder``, but for hidden ones."""
        return self._listed(recursive=True)

    def _listed(self, *, recursive: bool) -> Paths:
        folders = {self.folder}

        def files() -> Iterator[str]:
            for path in visible_files(self.folder, recursive=recursive):
                if path.rpartition("/")[2] == OWN_FOLDER:
                    folders.add(parent(self.locate(path)))
                else:
                    yield path

        paths = in_order(files(), composed=recursive)
        return Paths(paths if self._with_results else self._less_results(paths, folders))

    def _less_results(self, paths: Iterable[str], folders: set[str]) -> Iterable[str]:
        above = self.folder
        while not is_remote(above) and above != (above := parent(above)):
            folders.add(above)
        results = DiskDict(
            (file, digest)
            for folder in folders
            if (record := read_record(folder))
            for path, digest in files_of(folder, record.among_corpus).items()
            if (file := join(folder, path)) != self.location  # The user has named that one.
        )

        def is_own(path: str) -> bool:
            digest = results.get(file := self.locate(path))
            return digest is None or not is_as_written(file, digest)

        return filter(is_own, paths) if results else paths

    def widened(self) -> "Source":
        """The same file, as part of the folder above its own."""
        wider = Source(self.location, pattern=self.pattern)
        wider.folder = parent(self.folder)
        return wider

    def detached(self) -> "Source":
        """A copy for a worker, without the lists of files or anything noted so far."""
        other = copy.copy(self)
        for name in ("files", "top_files"):
            vars(other).pop(name, None)
        other.workers, other.tiers_found, other.guesses = None, set(), []
        return other

    def guess(self, file: str, clause: str) -> None:
        """Note a choice that was made in reading a file, which its owner should be able to see."""
        self.guesses.append(Guess(file, clause))

    def named(self, *extensions: str) -> list[str]:
        """The file that the user named, or else the folder's own files, with these extensions."""
        names = self.top_files if self.is_folder else [posixpath.basename(self.location)]
        likely = (name for name in names if name.lower().endswith(extensions))  # a quicker test
        return [name for name in likely if extension(name) in extensions]

    def is_output(self, path: str) -> bool:
        """Whether a job of dhmm's wrote its results in the folder of this relative path."""
        return exists(self.locate(posixpath.join(posixpath.dirname(path), OWN_FOLDER)))

    def locate(self, path: str) -> str:
        """The location of a relative path."""
        return join(self.folder, path)

    def recording(self, path: str, name: str, has_several_folders: bool) -> Utterance:
        """An audio file; where they are in several folders, each folder is a speaker."""
        speaker = as_id(posixpath.dirname(path)) if has_several_folders else ""
        return replace(whole_recording(name, self.locate(path)), speaker=speaker or None)

    def each(
        self,
        read: Callable[[_Item], Iterable[Found]],
        items: Iterable[_Item],
        name: Callable[[_Item], str],
    ) -> Iterator[Found]:
        """Read items in order; one with bad input is skipped. Remote ones are fetched together."""

        def attempt(item: _Item) -> list[Found]:
            try:
                return list(read(item))
            except InputError as error:
                return [Skipped.because(name(item), error)]

        with ThreadPoolExecutor(16) as pool:
            for shard in in_shards(items):
                for found in (pool.map if is_remote(self.folder) else map)(attempt, shard):
                    yield from found


class PathFinder:
    """Finds the audio that a list names. Relative paths may start from any of ``folders``."""

    def __init__(self, folders: Iterable[str], *, extensions: Sequence[str] = ("",)) -> None:
        self._ways = [(folder, ending) for folder in folders for ending in extensions]
        self._listings: dict[str, frozenset[str]] = {}
        self._folded: dict[str, dict[str, list[str]]] = {}

    @property
    def usual_way(self) -> tuple[str, str]:
        """The folder and the extension with which the last file was found."""
        return self._ways[0]

    @staticmethod
    def at(way: tuple[str, str], path: str) -> tuple[str, bool]:
        """Where a file is expected, and whether it is surely there. No folder is listed."""
        location = _inside(way[0], path + way[1])
        return location, not is_remote(location) and os.path.isfile(location)

    def find(self, path: str) -> str:
        """The file's location; if it is nowhere, where it was most expected."""
        expected, is_there = self.at(self.usual_way, path)
        if is_there:
            return expected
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
        return expected

    def _alike(self, path: str) -> str | None:
        """The one local path that Windows or macOS would take for this, by case and accents."""
        if os.path.exists(path):
            return path
        above, name = os.path.split(path)
        if above == path or not (folder := self._alike(above)):
            return None
        if os.path.exists(exact := join(folder, name)):
            return exact
        if folder not in self._folded:
            self._folded[folder] = _unfolded_names(folder)
        names = self._folded[folder].get(_folded(name), [])
        plain = join(folder, _folded(name))
        found = [join(folder, each) for each in names] + [plain] * os.path.exists(plain)
        return found[0] if len(found) == 1 else None

    def _is_file(self, location: str) -> bool:
        """A request for each of a million remote files would take hours, so folders are listed."""
        if not is_remote(location):
            return os.path.isfile(location)
        folder, _, name = location.rpartition("/")
        if folder not in self._listings:
            try:
                self._listings[folder] = frozenset(visible_files(folder, recursive=False))
            except DhmmError:  # The files may be readable all the same; if not, that is told.
                self._listings[folder] = frozenset()
        return name in self._listings[folder]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _unfolded_names(folder: str) -> dict[str, list[str]]:
    """By their folded form, the names that differ from it. In a large folder, few do as a rule."""
    names = defaultdict(list)
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if (folded := _folded(entry.name)) != entry.name:
                names[folded].append(entry.name)
    return names


def _inside(folder: str, path: str) -> str:
    if locations.is_absolute(path):
        return resolve(path)
    path = locations.with_slashes(path)
    if member := Member.parse(folder):
        return str(member._replace(path=posixpath.normpath(posixpath.join(member.path, path))))
    protocol, rest = re.fullmatch(r"(.*?://)?(.*)", folder, re.DOTALL).groups("")  # type: ignore[union-attr]
    return protocol + posixpath.normpath(posixpath.join(rest, path))
