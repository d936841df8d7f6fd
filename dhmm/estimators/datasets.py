"""Whatever a user calls ``X``, as partitions for the engine.

Arrays, lists, Dask arrays and stores of sequences are cut at the same places, which depend on the
lengths alone. So they all give the same bits.
"""

import os
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dhmm import locations
from dhmm.arrays import Array, offsets_of
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError
from dhmm.estimators.sequences import Domain, Sequences, runs
from dhmm.frontend.settings import FrontEnd
from dhmm.store.batch import Batch
from dhmm.store.cache import cached
from dhmm.store.manifest import is_store
from dhmm.store.packing import SMALLEST_TARGET
from dhmm.store.partition import Partition
from dhmm.store.store import Store


class Dataset(NamedTuple):
    """Each partition has ``read() -> Sequences``, which are admitted."""

    partitions: list[Any]
    n_frames: int
    width: int
    n_labelled: int = 0


def dataset(
    X: Any, lengths: ArrayLike | None, domain: Domain, states: Any = None, n_states: int = 0
) -> Dataset:
    """Check and cut ``X``. Frames that are not in memory are checked when they are read."""
    if is_stored(X):
        if lengths is not None:
            raise InputError("a store knows its own lengths", remedy="Leave lengths out.")
        if not isinstance(X, Store) and not is_store(X):
            remedy = "Pass arrays, or make a store with dhmm.write_sequences or dhmm.features."
            raise InputError("there is no store here", file=X, remedy=remedy)
        store = X if isinstance(X, Store) else Store.open(X)
        labels = _labels(states, store.n_frames, n_states)
        data = _of_store(store, domain, labels)
    else:
        frames, offsets = _joined(X, lengths, domain)
        labels = _labels(states, len(frames), n_states)
        whole = Sequences(frames, offsets, 0, labels)
        admit = partial(_LazyPartition.of, domain=domain) if _is_lazy(frames) else domain.admit
        pieces = [admit(whole.between(*run)) for run in runs(offsets, SMALLEST_TARGET)]
        data = Dataset(pieces, len(frames), frames.shape[1])
    return data if labels is None else data._replace(n_labelled=int(np.sum(labels >= 0)))


def write_sequences(
    location: locations.Location,
    X: Any,
    lengths: ArrayLike | None = None,
    *,
    overwrite: bool = False,
) -> Store:
    """Write sequences to a Zarr store, which every estimator takes in place of ``X``.

    ``X`` is anything that ``fit`` takes, or an iterator of arrays, of which only one partition is
    in memory at a time. Values are kept as float64.
    """
    if is_store(location):
        if not overwrite:
            raise InputError("a store is here already", file=location, remedy="Set overwrite=True.")
    elif locations.exists(location) and (
        os.path.isfile(locations.resolve(location)) or locations.names_in(location)
    ):
        raise InputError("this is not a store", file=location, remedy="Name a new folder.")
    if isinstance(X, Iterator):
        if lengths is not None:
            raise InputError("an iterator gives whole sequences", remedy="Leave lengths out.")
        pieces = _streamed(X)
    else:
        pieces = (partition.read() for partition in dataset(X, lengths, Domain()).partitions)
    return Store.write(location, map(_batch, pieces), dtype="<f8")


def _batch(sequences: Sequences) -> Batch:
    names = map(str, range(sequences.first, sequences.first + len(sequences)))
    # One speaker for a partition keeps the manifest small, however many sequences there are.
    records = tuple(Utterance(name, "", name, speaker=str(sequences.first)) for name in names)
    return Batch(sequences.frames, sequences.offsets, records, np.zeros(len(records), np.int64))


def _streamed(source: Iterable[Any]) -> Iterator[Sequences]:
    """The partitions that ``runs`` would make of all the sequences."""
    held: list[Array] = []
    first = position = begun = 0
    for frames in _sequences(source):
        size = SMALLEST_TARGET
        if held and (position // size > begun // size or len(frames) > size):
            yield Domain().admit(Sequences(*_concatenated(held), first))
            first, held, begun = first + len(held), [], position
        held.append(frames.copy())  # A generator may fill one buffer again and again.
        position += len(frames)
    if held:
        yield Domain().admit(Sequences(*_concatenated(held), first))


def is_stored(X: Any) -> bool:
    """Whether ``X`` is a store, or the location of one."""
    return isinstance(X, str | os.PathLike | Store)


def _is_lazy(X: Any) -> bool:
    return "dask.array" in sys.modules and isinstance(X, sys.modules["dask.array"].Array)


def _numbers(X: Any, name: str) -> Any:
    """``X`` as an array of numbers. It is not copied if it is one."""
    if _is_lazy(X):
        return X.compute_chunk_sizes() if np.isnan(X.shape).any() else X
    try:
        if isinstance(X, np.ma.MaskedArray):
            return np.ma.filled(X.astype(np.float64), np.nan)
        array = np.asarray(X)
        if array.dtype.kind == "O" and hasattr(X, "isna"):  # pandas has a missing value of its own.
            array = np.where(X.isna(), np.nan, array)
        if array.dtype.kind in "cmM":
            raise TypeError(f"it holds {array.dtype}")
        return array if array.dtype.kind in "iuf" else array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of real numbers: {error}") from None


def _sequences(source: Iterable[Any], width: int | None = None) -> Iterator[Array]:
    for index, item in enumerate(source):
        frames = _numbers(item, f"sequence {index}")
        if frames.ndim not in (1, 2) or not frames.size:
            raise InputError(f"sequence {index} has the shape {frames.shape}, not (frames, values)")
        frames = frames.reshape(len(frames), -1)
        width = width or frames.shape[1]
        if frames.shape[1] != width:
            raise InputError(f"sequence {index} has {frames.shape[1]} values a frame, not {width}")
        yield frames


def as_list(X: Iterable[Any], width: int | None = None) -> list[Array]:
    """Each item of ``X`` as a sequence [frame, value]."""
    return list(_sequences(X, width))


def _concatenated(sequences: list[Array]) -> tuple[Array, Array]:
    return np.concatenate(sequences), offsets_of([len(each) for each in sequences])


def _is_list_of_sequences(X: Any, domain: Domain) -> bool:
    """Flat rows of one length are frames, as they are to hmmlearn, if frames can be that wide."""
    if getattr(X, "ndim", None) == 3:
        return True
    if not isinstance(X, list | tuple) and getattr(getattr(X, "dtype", None), "kind", "") != "O":
        return False
    if not len(X) or getattr(X, "ndim", 1) != 1 or not all(hasattr(x, "__len__") for x in X):
        return False
    if len({len(each) for each in X}) > 1:
        return True
    first = _numbers(next(iter(X)), "sequence 0")
    return first.ndim > 1 or (domain.width == 1 and len(first) > 1)


def _joined(X: Any, lengths: ArrayLike | None, domain: Domain) -> tuple[Array, Array]:
    if isinstance(X, Iterator):
        X = as_list(X, domain.width)
    if _is_list_of_sequences(X, domain) and len(X):
        frames, offsets = _concatenated(as_list(X, domain.width))
        if lengths is not None and not np.array_equal(lengths, np.diff(offsets)):
            raise InputError("X is a list of sequences, and lengths are not their lengths")
        return frames, offsets
    frames = _numbers(X, "X")
    if frames.ndim not in (1, 2) or not frames.size:
        raise InputError(f"X has the shape {frames.shape}, not (frames, values)")
    if frames.ndim == 1 or (domain.kind == "symbols" and len(frames) == 1):
        frames = frames.reshape(-1, 1)
    return frames, _offsets(lengths, len(frames))


def _offsets(lengths: ArrayLike | None, n_frames: int) -> Array:
    if lengths is None:
        return np.array([0, n_frames], np.int64)
    sizes = np.atleast_1d(np.asarray(_numbers(lengths, "lengths")))
    if sizes.ndim != 1 or not len(sizes):
        raise InputError(f"lengths has the shape {sizes.shape}, not (sequences,)")
    if (wrong := ~((sizes >= 1) & (sizes == np.floor(sizes)) & np.isfinite(sizes))).any():
        raise InputError(f"sequence {wrong.argmax()} has a length of {sizes[wrong.argmax()]:g}")
    offsets = offsets_of(sizes.astype(np.int64))
    if offsets[-1] != n_frames:
        row = min(int(offsets.searchsorted(n_frames, side="right")), len(sizes)) - 1
        how = "runs past the end" if offsets[-1] > n_frames else "is the last and stops short"
        raise InputError(
            f"lengths add up to {offsets[-1]}, but X has {n_frames} frames: sequence {row} {how}"
        )
    return offsets


def _labels(states: Any, n_frames: int, n_states: int) -> Array | None:
    if states is None:
        return None
    if isinstance(states, list | tuple) and len(states) and np.ndim(states[0]):
        states = np.concatenate(states)
    labels = np.asarray(_numbers(states, "states"), np.float64).ravel()
    labels = np.where(np.isnan(labels), -1, labels)
    if len(labels) != n_frames:
        raise InputError(f"states labels {len(labels)} frames, but X has {n_frames}")
    if (wrong := (labels < -1) | (labels >= n_states) | (labels != np.floor(labels))).any():
        raise InputError(
            f"states[{wrong.argmax()}] is {labels[wrong.argmax()]:g}",
            remedy=f"Give a state from 0 to {n_states - 1}, or -1 where it is unknown.",
        )
    return labels.astype(np.int32)


@dataclass(frozen=True, eq=False)
class _LazyPartition:
    """Rows of a Dask array, which whoever reads them computes."""

    sequences: Sequences
    domain: Domain

    @classmethod
    def of(cls, sequences: Sequences, domain: Domain) -> "_LazyPartition":
        import dask

        rows = dask.optimize(sequences.frames)[0]  # Leaves out the tasks of the other rows.
        return cls(Sequences(rows, sequences.offsets, sequences.first, sequences.states), domain)

    def read(self) -> Sequences:
        lazy = self.sequences
        frames = _computed(Sequences(lazy.frames, lazy.offsets, lazy.first), self.domain)
        return Sequences(frames, lazy.offsets, lazy.first, lazy.states)


@cached
def _computed(lazy: Sequences, domain: Domain) -> Array:
    from dhmm.engine.ambient import compute_here

    frames = _numbers(compute_here(lazy.frames), "X")
    return domain.admit(Sequences(frames, lazy.offsets, lazy.first)).frames


@dataclass(frozen=True, eq=False)
class _StoredPartition:
    """A partition of a store. Frames of speech are finished by the store's front end."""

    partition: Partition
    front_end: FrontEnd | None
    first: int
    states: Array | None
    domain: Domain

    @property
    def store(self) -> str | None:
        return self.partition.store

    def read(self) -> Sequences:
        found = _admitted(self.partition, self.front_end, self.first, self.domain)
        return Sequences(found.frames, found.offsets, self.first, self.states)


@cached
def _admitted(
    partition: Partition, front_end: FrontEnd | None, first: int, domain: Domain
) -> Sequences:
    batch = partition.read()
    frames = batch.frames
    if front_end is not None:
        frames = front_end.finish(frames, batch.offsets, batch.speakers)
    return domain.admit(Sequences(frames, batch.offsets, first))


def _of_store(store: Store, domain: Domain, states: Array | None) -> Dataset:
    front_end, partitions, first, position = store.manifest.front_end, [], 0, 0
    for partition in store.partitions:
        labels = None if states is None else states[position : position + partition.n_frames]
        partitions.append(_StoredPartition(partition, front_end, first, labels, domain))
        first, position = first + partition.n_utterances, position + partition.n_frames
    if not partitions:
        raise InputError("this selection of the store is empty", file=store.location)
    return Dataset(partitions, position, store.width if front_end is None else front_end.width)
