"""Whatever a user calls ``X``, as partitions for the engine."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dhmm.arrays import Array, offsets_of
from dhmm.engine import Engine, open_engine
from dhmm.engine.ambient import ambient_client, is_persisted
from dhmm.errors import InputError
from dhmm.estimators.data import arrays, tables
from dhmm.estimators.data.chunks import (
    Chunked,
    Reader,
    chunks_of,
    is_lazy_table,
    is_parquet,
    read_parquet,
    scanned,
)
from dhmm.estimators.data.partitions import NO_FRAMES, Partition, partitions_of
from dhmm.estimators.data.sequences import Domain, Sequences
from dhmm.estimators.data.stores import StoredChunk, StoredPartition
from dhmm.estimators.data.tables import Reading, Schema
from dhmm.store.manifest import is_store
from dhmm.store.store import Store

_SHARE_OF_FREE_DISK = 0.25  # The most that a fit takes for frames between its passes.
_AS_NUMBERS = partial(arrays.numbers, name="X")


class Given(NamedTuple):
    """The data as the user gave it."""

    X: Any
    lengths: Any = None
    states: Any = None
    weights: Any = None


class Needs(NamedTuple):
    """What an estimator asks of its data. A sequence beyond the ``longest`` is cut."""

    domain: Domain = Domain()
    schema: Schema = Schema()
    n_states: int = 0
    longest: float = np.inf


_ANY = Needs()


class Origin(NamedTuple):
    """What results need, to take the form of ``X``."""

    labelled: Any = None  #: The table or DataArray whose labels they may have.
    order: Array | None = None  #: The table's row for each frame, unless it is the same.
    names: Any = None  #: Those of the sequences, if a column marked them.
    blocks: list[Any] | None = None  #: The delayed chunks of a Dask collection.


class Dataset(NamedTuple):
    """Each partition has ``read() -> Sequences``, which are admitted."""

    partitions: list[Any]
    n_frames: int
    width: int
    n_labelled: int = 0
    schema: Schema = Schema()
    origin: Origin = Origin()
    chunk_offsets: Array | None = None  #: The first row of each of ``origin.blocks``.


class _Rows(NamedTuple):
    """Frames that are not yet cut."""

    frames: Array | Chunked
    width: int
    offsets: Array
    schema: Schema
    origin: Origin


@contextmanager
def opened(
    given: Given,
    needs: Needs,
    client: Any = None,
    workers: int | None = None,
    *,
    keep: bool = False,
) -> Iterator[tuple[Engine, Dataset]]:
    """The data, and the engine asked for; else the user's open client, if there is work to share.

    For several passes, ``keep`` puts frames in temporary files, if that spares computing them again
    or sending them to local workers again.
    """
    given = _recognised(given)
    with ExitStack() as stack:
        if is_lazy_table(given.X) or (needs.schema.to_learn() and not tables.is_pandas(given.X)):
            engine = stack.enter_context(_engine(True, client, workers))
            data = dataset(given, needs, engine)
        else:
            data = dataset(given, needs)
            if len(data.partitions) == 1 and not keep:  # Opening one takes longer than the work.
                engine = Engine()
            else:
                engine = stack.enter_context(_engine(len(data.partitions) > 1, client, workers))
        is_costly = data.origin.blocks is not None or type(engine) is not Engine
        if keep and is_costly and engine.on_this_machine and _has_room_for(data):
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="dhmm-frames-"))
            kept = [
                each.filed(os.path.join(folder, str(index)))
                if isinstance(each, Partition)
                else each
                for index, each in enumerate(data.partitions)
            ]
            data = data._replace(partitions=kept)
        yield engine, data


def _engine(worth_sharing: bool, client: Any, workers: int | None) -> Any:
    if client is None and workers is None:
        client = ambient_client() if worth_sharing else None
        workers = 1 if client is None else None
    return open_engine(client=client, workers=workers)


def _has_room_for(data: Dataset) -> bool:
    try:
        free = shutil.disk_usage(tempfile.gettempdir()).free
    except OSError:
        return False
    return data.n_frames * data.width * np.float64().itemsize < _SHARE_OF_FREE_DISK * free


def is_stored(X: Any) -> bool:
    """Whether ``X`` is a store, or the location of a store or of Parquet files."""
    return isinstance(X, str | os.PathLike | Store)


def _recognised(given: Given) -> Given:
    """Locations are opened, and a Dataset or a list of Dask DataFrames becomes one table."""
    X, xarray = given.X, sys.modules.get("xarray")
    if isinstance(X, str | os.PathLike):
        if not is_store(X) and not is_parquet(X):
            remedy = "Pass arrays, or make a store with dhmm.write_sequences or dhmm.features."
            raise InputError("there is no store here, and no Parquet", file=X, remedy=remedy)
        X = Store.open(X) if is_store(X) else read_parquet(X)
    elif xarray is not None and isinstance(X, xarray.Dataset):
        if len(X.sizes) != 1:
            raise InputError(f"a Dataset must have one dimension, not {list(X.sizes)}")
        is_lazy = any(each.chunks for each in X.data_vars.values())
        X = (X.to_dask_dataframe() if is_lazy else X.to_dataframe())[list(X.data_vars)]
    elif isinstance(X, list | tuple) and len(X) and all(map(is_lazy_table, X)):
        sizes = [len(each) for each in X] if given.lengths is None else given.lengths
        return given._replace(X=sys.modules["dask.dataframe"].concat(list(X)), lengths=sizes)
    elif type(X).__module__.startswith("dask.dataframe") and not is_lazy_table(X):
        raise InputError(
            f"X is a {type(X).__name__} of Dask's, which has no rows to read",
            remedy="Pass the DataFrame, with the column that marks its sequences as lengths.",
        )
    return given._replace(X=X)


def dataset(given: Given, needs: Needs = _ANY, engine: Engine | None = None) -> Dataset:
    """Check and cut the data. Frames that are not in memory are checked when they are read."""
    given, engine = _recognised(given), engine or Engine()
    if isinstance(given.X, Store):
        return _of_store(given, needs, engine)
    X, lengths = tables.gathered(given.X, given.lengths, needs.schema.selects)
    xarray, labelled = sys.modules.get("xarray"), None
    if xarray is not None and isinstance(X, xarray.DataArray):
        X, labelled = X.data, X if X.ndim < 3 else None
    if is_lazy_table(X):
        rows = _of_lazy_table(X, lengths, needs.schema, engine)
    elif tables.is_pandas(X) or (needs.schema.selects and _is_plain_table(X)):
        rows = _of_table(X, lengths, needs.schema)
    else:
        rows = _of_array(X, lengths, needs, engine)
    origin = rows.origin if labelled is None else rows.origin._replace(labelled=labelled)
    n_frames = int(rows.offsets[-1])
    labels = arrays.labels_from(given.states, n_frames, needs.n_states)
    if labels is not None and origin.order is not None:
        labels = labels[origin.order]
    weights = arrays.weights_from(given.weights, len(rows.offsets) - 1, origin.names)
    whole = Sequences(NO_FRAMES, rows.offsets, 0, labels, weights)
    pieces = list(partitions_of(rows.frames, whole, needs.domain, needs.longest))
    chunk_offsets = rows.frames.offsets if isinstance(rows.frames, Chunked) else None
    known = _n_labelled(labels), rows.schema, origin, chunk_offsets
    return Dataset(pieces, n_frames, rows.width, *known)


def _n_labelled(labels: Array | None) -> int:
    return 0 if labels is None else int(np.sum(labels >= 0))


def _is_plain_table(X: Any) -> bool:
    """Whether it is rows in memory, which may hold words as well as numbers."""
    return isinstance(X, list | tuple | dict) or (type(X) is np.ndarray and X.ndim < 3)


def _of_table(X: Any, lengths: Any, schema: Schema) -> _Rows:
    table = tables.as_table(X)
    if not len(table):
        raise InputError(f"X has the shape {table.shape}, not (frames, values)")
    reading = tables.reading_of(table, lengths, schema, getattr(X, "ndim", 2) == 1)
    reading = reading._replace(schema=reading.schema.having_seen(reading.symbols_in(table)))
    frames, origin = reading.frames(table), Origin(table if tables.is_pandas(X) else None)
    if reading.marker is None:
        offsets = arrays.offsets_from(lengths, len(frames))
    else:
        names, offsets, order = tables.grouped(reading.marks(table))
        frames = frames if order is None else frames[order]
        origin = origin._replace(order=order, names=names.rename(reading.marker))
    return _Rows(frames, frames.shape[1], offsets, reading.schema, origin)


def _of_lazy_table(X: Any, lengths: Any, schema: Schema, engine: Engine) -> _Rows:
    table = X.to_frame() if X.ndim == 1 else X
    reading = tables.reading_of(table._meta, lengths, schema, X.ndim == 1)
    wanted = [name for name in table.columns if name in (*reading.columns, reading.marker)]
    # Full optimisation would join small partitions, and results would not line up with the table.
    blocks = table[wanted].simplify().to_delayed(optimize_graph=False)
    chunks = chunks_of(blocks)
    chunk_offsets, grouping, reading = scanned(chunks, reading, engine)
    if not chunk_offsets[-1]:
        raise InputError("X has no rows")
    if grouping is None:
        names, offsets = None, arrays.offsets_from(lengths, int(chunk_offsets[-1]))
    else:
        names, offsets = grouping.names.rename(reading.marker), grouping.offsets
    frames = Chunked(chunks, chunk_offsets, Reader(reading.frames))
    origin = Origin(table, None, names, blocks)
    return _Rows(frames, len(reading.columns), offsets, reading.schema, origin)


def _of_array(X: Any, lengths: Any, needs: Needs, engine: Engine) -> _Rows:
    frames, offsets = arrays.joined(X, lengths, needs.domain)
    if not arrays.is_lazy(frames):
        if needs.schema.selects:
            return _of_table(frames, np.diff(offsets), needs.schema)
        return _Rows(frames, frames.shape[1], offsets, needs.schema, Origin())
    lazy: Any = frames
    # Optimising drops the futures of a persisted array, and a chunk could not then find them.
    blocks = list(lazy.rechunk({1: -1}).to_delayed(optimize_graph=not is_persisted(lazy)).ravel())
    chunks = chunks_of(blocks)
    reading = _by_place(lazy.shape[1], needs.schema, chunks, engine)
    reader = Reader(_AS_NUMBERS if reading is None else reading.frames)
    width = lazy.shape[1] if reading is None else len(reading.columns)
    chunked = Chunked(chunks, offsets_of(lazy.chunks[0]), reader)
    return _Rows(chunked, width, offsets, (reading or needs).schema, Origin(blocks=blocks))


def _by_place(width: int, schema: Schema, chunks: list[Any], engine: Engine) -> Reading | None:
    """How an estimator that selects columns reads chunks that are arrays."""
    if not schema.selects:
        return None
    reading = tables.reading_of(tables.as_table(np.empty((0, width))), None, schema)
    return scanned(chunks, reading, engine)[2] if schema.to_learn() else reading


def _of_store(given: Given, needs: Needs, engine: Engine) -> Dataset:
    store: Store = given.X
    if given.lengths is not None:
        raise InputError(
            "a store knows its own lengths, so it takes none", remedy="Leave lengths out."
        )
    if not store.partitions:
        raise InputError("this selection of the store is empty", file=store.location)
    front_end = store.manifest.front_end
    chunks = [StoredChunk(each, front_end) for each in store.partitions]
    width = store.width if front_end is None else front_end.width
    reading = _by_place(width, needs.schema, chunks, engine)
    labels = arrays.labels_from(given.states, store.n_frames, needs.n_states)
    weights = arrays.weights_from(given.weights, store.n_utterances)
    reader = Reader(_AS_NUMBERS if reading is None else reading.frames)
    pieces: list[Any] = []
    first = position = 0
    for chunk in chunks:
        size, count = chunk.partition.n_frames, chunk.partition.n_utterances
        own_labels = None if labels is None else labels[position : position + size]
        own_weights = None if weights is None else weights[first : first + count]
        outline = Sequences(NO_FRAMES, offsets_of([size]), first, own_labels, own_weights)
        if count == 1 and size > needs.longest:
            frames = Chunked([chunk], outline.offsets, reader, first_number=first)
            pieces += partitions_of(frames, outline, needs.domain, needs.longest)
        else:
            pieces.append(StoredPartition(chunk, outline, reading, needs.domain))
        first, position = first + count, position + size
    width = width if reading is None else len(reading.columns)
    return Dataset(pieces, position, width, _n_labelled(labels), (reading or needs).schema)
