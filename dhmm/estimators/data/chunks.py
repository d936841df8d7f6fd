"""The chunks of a Dask collection, which whoever needs them computes.

Partitions are cut by the lengths of the sequences, and take no notice of chunks. They are read in
order, so a reader that keeps the chunks of the last partition computes each chunk once a pass.
"""

import sys
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dhmm import locations
from dhmm.arrays import Array, offsets_of
from dhmm.engine import Engine
from dhmm.engine.ambient import compute_here
from dhmm.errors import InputError
from dhmm.estimators.data.tables import Grouping, Reading, as_table, grouped
from dhmm.store.cache import cached

_PARQUET = (".parquet", ".parq", ".pq")


def is_lazy_table(X: Any) -> bool:
    """Whether ``X`` is a Dask DataFrame or Series. Asking imports nothing."""
    frames = sys.modules.get("dask.dataframe")
    return frames is not None and isinstance(X, frames.DataFrame | frames.Series)


def is_parquet(location: Any) -> bool:
    """Whether it is a Parquet file, a pattern for some, or a folder that holds some."""
    if str(location).rstrip("/").endswith(_PARQUET):
        return True
    try:
        return any(name.endswith(_PARQUET) or "=" in name for name in locations.names_in(location))
    except (OSError, InputError):
        return False


def read_parquet(location: Any) -> Any:
    """A Dask DataFrame. Only the files' metadata is read here."""
    try:
        import dask.dataframe
    except ImportError:
        remedy = "Install it with: pip install 'dhmm[tables]'"
        raise InputError("Parquet needs pyarrow", file=location, remedy=remedy) from None
    try:
        return dask.dataframe.read_parquet(locations.resolve(location))
    except (OSError, ValueError) as error:
        raise InputError(f"this cannot be read as Parquet: {error}", file=location) from None


@dataclass(frozen=True, eq=False)
class Chunk:
    """The tasks that one chunk needs, and no others."""

    key: Any
    graph: dict[Any, Any]

    def load(self) -> Any:
        from dask.delayed import Delayed

        return compute_here(Delayed(self.key, self.graph))


def chunks_of(blocks: Sequence[Any]) -> list[Chunk]:
    """From a collection's delayed blocks, which all share its whole graph."""
    from dask.optimization import cull

    graph = dict(blocks[0].dask)
    return [Chunk(block.key, cull(graph, [block.key])[0]) for block in blocks]


class Reader:
    """Makes frames of chunks, and remembers the latest. It travels to workers empty.

    A worker gets a new copy with each task, so there the process's cache keeps chunks too. Its key
    is this reader's alone: a collection's name stays the same when its files are rewritten.
    """

    def __init__(self, convert: Callable[[Any], Array]) -> None:
        self.convert, self._token, self._on_worker = convert, uuid.uuid4().hex, False
        self._latest: dict[int, Array] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": {}, "_on_worker": True}

    def frames(self, chunks: dict[int, Any]) -> dict[int, Array]:
        """The frames of these chunks, by their numbers."""
        self._latest = {number: self._latest[number] for number in chunks if number in self._latest}
        self._latest |= {n: self._read(n, chunks[n]) for n in chunks if n not in self._latest}
        return self._latest

    def _read(self, number: int, chunk: Any) -> Array:
        load = _Load(f"{self._token}-{number}", chunk, self.convert)
        return _kept(load) if self._on_worker else load.frames()


class _Load(NamedTuple):
    digest: str
    chunk: Any
    convert: Callable[[Any], Array]

    def frames(self) -> Array:
        return self.convert(self.chunk.load())


@cached
def _kept(load: _Load) -> Array:
    return load.frames()


class Part(NamedTuple):
    """Some ``rows`` of the chunk with this ``number``, which has ``size`` rows in all."""

    number: int
    size: int
    rows: slice


@dataclass(frozen=True, eq=False)
class ChunkRows:
    """Consecutive rows of a collection."""

    reader: Reader
    parts: tuple[Part, ...]
    chunks: dict[int, Any]

    def load(self) -> Array:
        return self.taken_from(self.reader.frames(self.chunks))

    def taken_from(self, frames: dict[int, Array]) -> Array:
        """The rows, given the frames of their chunks."""
        for number, size, _ in self.parts:
            if len(frames[number]) != size:
                raise InputError(
                    f"chunk {number} of X had {size} rows, and now has {len(frames[number])}",
                    remedy="X must be the same each time that it is computed. Persist or save it.",
                )
        pieces = [frames[part.number][part.rows] for part in self.parts]
        return np.ascontiguousarray(pieces[0]) if len(pieces) == 1 else np.concatenate(pieces)


@dataclass(frozen=True, eq=False)
class Chunked:
    """A collection as chunks of rows, of which chunk ``i`` begins at row ``offsets[i]``."""

    chunks: Sequence[Any]
    offsets: Array
    reader: Reader
    first_number: int = 0  #: Collections that share a reader number their chunks apart.

    def __getitem__(self, rows: slice) -> ChunkRows:
        first = int(self.offsets.searchsorted(rows.start, side="right")) - 1
        parts = []
        for number in range(first, int(self.offsets.searchsorted(rows.stop))):
            start, stop = self.offsets[number : number + 2].tolist()
            if stop > start:
                within = slice(max(rows.start - start, 0), rows.stop - start)
                parts.append(Part(self.first_number + number, stop - start, within))
        chunks = {part.number: self.chunks[part.number - self.first_number] for part in parts}
        return ChunkRows(self.reader, tuple(parts), chunks)


class Scan(NamedTuple):
    """What one look at a chunk finds."""

    n_rows: int
    grouping: Grouping | None
    symbols: dict[int, set[Any]]


def _scan(chunk: Any, reading: Reading) -> tuple[Scan]:
    table = as_table(chunk.load())
    grouping = None if reading.marker is None else grouped(reading.marks(table))
    if grouping is not None and grouping.order is not None:
        returning = grouping.order[np.argmax(np.diff(grouping.order) > 1) + 1]
        _refuse_scattered(np.asarray(reading.marks(table))[returning], reading.marker)
    return (Scan(len(table), grouping, reading.symbols_in(table)),)


def _refuse_scattered(name: Any, marker: str | None) -> None:
    raise InputError(
        f"the rows of {marker} {name} are not all together",
        remedy=f"Sort a Dask DataFrame by {marker!r} and by time, and save it, before fitting.",
    )


def scanned(
    chunks: Sequence[Any], reading: Reading, engine: Engine
) -> tuple[Array, Grouping | None, Reading]:
    """One pass: the chunks' offsets, the marked sequences, and the reading with its alphabets."""
    scans = engine.map_reduce(_scan, chunks, reading, name="scan")
    seen = {
        place: set().union(*(scan.symbols[place] for scan in scans))
        for place in reading.schema.to_learn()
    }
    offsets = offsets_of([scan.n_rows for scan in scans])
    reading = reading._replace(schema=reading.schema.having_seen(seen))
    if reading.marker is None or not offsets[-1]:
        return offsets, None, reading
    groupings = [scan.grouping for scan in scans if scan.grouping and scan.n_rows]
    names = groupings[0].names.append([each.names for each in groupings[1:]])
    sizes = np.concatenate([np.diff(each.offsets) for each in groupings])
    # A sequence that goes on into the next chunk has its name twice in a row.
    starts = np.flatnonzero([True, *(names[1:] != names[:-1])])
    if (names := names[starts]).has_duplicates:
        _refuse_scattered(names[names.duplicated()][0], reading.marker)
    return offsets, Grouping(names, offsets_of(np.add.reduceat(sizes, starts)), None), reading
