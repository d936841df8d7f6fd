"""Sequences into a store."""

import os
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from dhmm import locations
from dhmm.arrays import Array
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError
from dhmm.estimators.data.arrays import concatenated, each_sequence
from dhmm.estimators.data.datasets import Given, dataset
from dhmm.estimators.data.sequences import Domain, Sequences
from dhmm.store.batch import Batch
from dhmm.store.manifest import is_store
from dhmm.store.packing import SMALLEST_TARGET
from dhmm.store.store import Store


def write_sequences(
    location: locations.Location,
    X: Any,
    lengths: Any = None,
    *,
    overwrite: bool = False,
) -> Store:
    """Write sequences to a Zarr store, which every estimator takes in place of ``X``.

    Parameters
    ----------
    location : path or URL
        A folder that is new, empty or a store.
    X : array, list, table, Dask collection or iterator
        Anything that ``fit`` takes. Of an iterator of arrays (n_frames, n_features), only one
        partition is in memory at a time. Values are kept as float64, without names.
    lengths : array of shape (n_sequences,) or str, optional
        The length of each sequence, or the column that marks them.
    overwrite : bool
        Whether to replace a store that is there.

    Returns
    -------
    Store
        It may be passed as ``X``, as may ``location``.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_sequences(folder, np.zeros((5, 2)), [3, 2]).n_frames
    5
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
            raise InputError(
                "an iterator gives whole sequences, so it takes no lengths",
                remedy="Leave lengths out.",
            )
        pieces = _streamed(X)
    else:
        pieces = (partition.read() for partition in dataset(Given(X, lengths)).partitions)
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
    for frames in each_sequence(source):
        size = SMALLEST_TARGET
        if held and (position // size > begun // size or len(frames) > size):
            yield Domain().admit(Sequences(*concatenated(held), first))
            first, held, begun = first + len(held), [], position
        held.append(frames.copy())  # A generator may fill one buffer again and again.
        position += len(frames)
    if held:
        yield Domain().admit(Sequences(*concatenated(held), first))
