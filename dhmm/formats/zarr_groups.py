"""Small Zarr groups, built in memory so that a reader finds all of one or none."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dhmm import locations
from dhmm.locations import Location

MANIFEST = "zarr.json"


@contextmanager
def writing_group(location: Location) -> Iterator[Any]:
    """A Zarr store to fill. Its files are then written to ``location``, the manifest last."""
    files: dict[str, bytes] = {}
    with group_in_memory(files) as store:
        yield store
    for name in sorted(files, key=lambda name: name == MANIFEST):
        locations.write_bytes(locations.join(location, name), files[name], durable=True)


@contextmanager
def group_in_memory(files: dict[str, bytes]) -> Iterator[Any]:
    """A Zarr store to fill. Its files are then put in ``files``, by their paths."""
    import zarr

    buffers: dict[str, Any] = {}
    store = zarr.storage.MemoryStore(buffers)
    yield store
    with warnings.catch_warnings():  # It lets xarray open the group without listing its folder.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(store)
    files.update((name, buffer.to_bytes()) for name, buffer in buffers.items())


def store_of(files: dict[str, bytes]) -> Any:
    """A Zarr store to read, from its files."""
    from zarr.buffer.cpu import Buffer
    from zarr.storage import MemoryStore

    buffers: dict[str, Any] = {name: Buffer.from_bytes(data) for name, data in files.items()}
    return MemoryStore(buffers, read_only=True)
