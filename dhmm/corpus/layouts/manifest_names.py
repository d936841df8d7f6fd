"""What a manifest's rows are called, which depends on all its other rows.

Only keys are held, and the names of the few files that would otherwise be taken for one another.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array, offsets_of
from dhmm.corpus.source import recording_names, stem
from dhmm.formats.names import as_id
from dhmm.spooling.keys import first_rows, joined, keys_of
from dhmm.spooling.spool import Packed, Spool


class Located(NamedTuple):
    """The audio of a shard's rows. A row that names none has an empty path and location."""

    locations: Packed[list[str]]
    extremes: tuple[str, ...]  #: The least location and the greatest.
    path_keys: Array
    location_keys: Array
    stem_keys: Array
    has_start: Array

    @classmethod
    def of(cls, paths: Sequence[str], locations: list[str], has_start: Sequence[bool]) -> "Located":
        named = list(filter(None, locations))
        return cls(
            Packed.of([locations]),
            (min(named), max(named)) if named else (),
            keys_of(paths),
            keys_of(locations),
            _name_keys(map(stem, locations)),
            np.array(has_start, bool),
        )


class Naming(NamedTuple):
    """What the rows of a shard need to know of all others."""

    locations: Packed[list[str]]
    root: str
    takes: Array  #: Which use of its path a row is, from 1; 0 if it is the only one.
    is_segmented: Array  #: Whether any row with this path has a start.
    names: dict[str, str]  #: By location, where they may be other than its stem.

    def recording(self, location: str) -> str:
        """The name of a file."""
        return self.names.get(location) or stem(_relative(location, self.root))


class Namings:
    """The ``Naming`` of each shard of a manifest that lies in the folder ``home``."""

    def __init__(self, shards: Iterable[Located], home: str) -> None:
        self._locations = Spool[list[str]]()
        extremes: list[str] = []
        paths, locations, stems, starts = [], [], [], [np.zeros(0, bool)]
        for shard in shards:
            self._locations.append_packed(shard.locations)
            extremes += shard.extremes
            paths.append(shard.path_keys)
            locations.append(shard.location_keys)
            stems.append(shard.stem_keys)
            starts.append(shard.has_start)
        self._offsets = offsets_of(list(map(len, paths)))
        self._root = _common_folder(extremes, home)
        self._takes, self._is_segmented = _uses(first_rows(joined(paths)), np.concatenate(starts))
        self._names = self._disputed_names(joined(locations), joined(stems))

    def __getitem__(self, shard: int) -> Naming:
        rows, packed = slice(*self._offsets[shard : shard + 2]), self._locations.packed([shard])
        locations = self._locations[shard] if self._names else ()
        names = {each: self._names[each] for each in locations if each in self._names}
        return Naming(packed, self._root, self._takes[rows], self._is_segmented[rows], names)

    def _disputed_names(self, locations: Array, stems: Array) -> dict[str, str]:
        """Files that share a stem keep their extensions, and may so take the stem of a third."""
        files = np.flatnonzero(first_rows(locations) == np.arange(len(locations)))
        alike = first_rows(stems[files])
        disputed = np.bincount(alike)[alike] > 1
        if not disputed.any():
            return {}
        disputed |= np.isin(stems[files], _name_keys(self._at(files[disputed])))
        relative = {each: _relative(each, self._root) for each in self._at(files[disputed])}
        names = recording_names(relative.values())
        return {location: names[path] for location, path in relative.items()}

    def _at(self, rows: Array) -> Iterable[str]:
        by_shard = np.split(rows, rows.searchsorted(self._offsets[1:-1]))
        for locations, offset, own in zip(self._locations, self._offsets, by_shard, strict=False):
            yield from (locations[row] for row in own - offset)


def _name_keys(names: Iterable[str]) -> Array:
    """Equal for names of which ``recording_names`` might make one id."""
    return keys_of(as_id(name).rstrip("~") for name in names)


def _relative(location: str, root: str) -> str:
    return location[len(root) :].lstrip("/")


def _common_folder(locations: list[str], home: str) -> str:
    if all(location.startswith(f"{home}/") for location in locations):
        return home
    root, last = min(locations).rpartition("/")[0], max(locations)
    while root and not last.startswith(f"{root}/"):
        root = root.rpartition("/")[0]
    return root


def _uses(paths: Array, has_start: Array) -> tuple[Array, Array]:
    """``takes`` and ``is_segmented``, given the first row that has each row's path."""
    order, uses = np.argsort(paths, kind="stable"), np.bincount(paths)
    takes = np.empty(len(paths), np.int32)
    takes[order] = np.arange(1, len(paths) + 1) - offsets_of(uses)[paths[order]]
    takes[uses[paths] == 1] = 0
    is_segmented = np.zeros(len(paths), bool)
    is_segmented[paths[has_start]] = True
    return takes, is_segmented[paths]
