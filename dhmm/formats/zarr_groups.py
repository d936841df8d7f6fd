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
    import zarr

    files: dict[str, Any] = {}
    store = zarr.storage.MemoryStore(files)
    yield store
    with warnings.catch_warnings():  # It lets xarray open the group without listing its folder.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(store)
    for name in sorted(files, key=lambda name: name == MANIFEST):
        locations.write_bytes(locations.join(location, name), files[name].to_bytes(), durable=True)
