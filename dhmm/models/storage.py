"""A model as a Zarr group: its arrays at the root, and the tree that joins them as attributes."""

import json
import os
import zlib
from functools import partial
from typing import Any

import numpy as np

from dhmm import locations
from dhmm.arrays import Array
from dhmm.discovery import import_all
from dhmm.errors import InputError
from dhmm.formats.zarr_groups import MANIFEST, group_in_memory, store_of, writing_group
from dhmm.locations import Location
from dhmm.models import built_in
from dhmm.models.model import Model
from dhmm.models.packaged_lexicon import with_pronunciations
from dhmm.models.sharing import for_sharing
from dhmm.models.zipped import read_zipped_model, zipped
from dhmm.persistence import pack, unpack
from dhmm.version import VERSION

FORMAT = 1
_HOMES_OF_RECORDS = ("dhmm.emissions", "dhmm.models", "dhmm.search", "dhmm.methods")
_DAMAGED = "Copy the model again, or train it again."


def save_model(model: Model, location: Location) -> None:
    """Write a model's folder. The manifest goes last, so a reader finds all of it or no model."""
    with writing_group(location) as store:
        _fill(store, model)


def save_shared_model(model: Model, location: Location) -> None:
    """Write a model as one file, with no paths or utterance ids in it."""
    files: dict[str, bytes] = {}
    with group_in_memory(files) as store:
        _fill(store, for_sharing(model))
    locations.write_bytes(location, zipped(files), durable=True)


def _fill(store: Any, model: Model) -> None:
    import zarr

    tree, arrays, dimensions = pack(model)
    checksums = {name: _checksum(array) for name, array in arrays.items()}
    about = {"kind": "model", "format": FORMAT, "version": VERSION, "checksums": checksums}
    group = zarr.create_group(store, attributes={"dhmm": about | {"model": tree}})
    for name, array in arrays.items():
        chunks = tuple(max(size, 1) for size in array.shape)
        group.create_array(name, data=array, chunks=chunks, dimension_names=dimensions[name])


def is_model(location: Location) -> bool:
    """Whether a finished model is here, or this is the name of a built-in one."""
    try:
        return _opened(location)[0].get("kind") == "model"
    except InputError:
        return False


def load_model(location: Location) -> Model:
    """Read a model that this or an earlier release wrote: a folder, a ZIP or a built-in one."""
    about, store = _opened(location)
    if about.get("kind") != "model":
        raise InputError("this is not a dhmm model", file=location, remedy="Check the path.")
    if about["format"] > FORMAT:
        cause = f"the model has format {about['format']}, and this dhmm reads up to {FORMAT}"
        raise InputError(cause, file=location, remedy=f"Install dhmm {about['version']} or later.")
    read = partial(_read_arrays, store, location, about["checksums"])
    arrays = locations.again_if_remote(location, read)
    return with_pronunciations(unpack_model(about["model"], arrays))


def _read_arrays(store: Any, location: Location, checksums: dict[str, Any]) -> dict[str, Array]:
    import zarr

    group, arrays = zarr.open_group(store, mode="r"), {}
    for name, checksum in checksums.items():
        try:
            arrays[name] = np.array(group[name][...], order="C")  # type: ignore[index]
        except (KeyError, ValueError, RuntimeError) as error:
            raise InputError(f"{name} is damaged", file=location, remedy=_DAMAGED) from error
        if _checksum(arrays[name]) != checksum:
            raise InputError(f"{name} is missing or damaged", file=location, remedy=_DAMAGED)
    return arrays


def unpack_model(tree: Any, arrays: dict[str, Array]) -> Model:
    """Put a packed model together, whichever families and parts it has."""
    for package in _HOMES_OF_RECORDS:
        import_all(package)
    return unpack(tree, arrays)


def _opened(location: Location) -> tuple[dict[str, Any], Any]:
    """What the manifest says, and the Zarr store."""
    manifest = locations.join(location, MANIFEST)
    if locations.exists(manifest):
        return _about(locations.read_bytes(manifest), manifest), locations.resolve(location)
    file = built_in.FILES[os.fspath(location)] if built_in.is_built_in(location) else location
    if locations.is_file(file):
        files = read_zipped_model(file)
        return _about(files[MANIFEST], file), store_of(files)
    if not locations.exists(location):
        names = "".join(f", or name the built-in model {name}" for name in built_in.FILES)
        raise InputError("there is no such model", file=location, remedy=f"Check the path{names}.")
    remedy = "Name the folder that dhmm train wrote. If it was stopped, run it again."
    if os.fspath(location) in built_in.FILES:
        remedy = "This folder hides the built-in model. Rename it, or work in another folder."
    raise InputError("there is no finished model here", file=location, remedy=remedy)


def _about(manifest: bytes, file: Location) -> dict[str, Any]:
    try:
        return dict(json.loads(manifest).get("attributes", {}).get("dhmm", {}))
    except (ValueError, AttributeError, TypeError) as error:
        raise InputError("the manifest is damaged", file=file, remedy=_DAMAGED) from error


def _checksum(array: Array) -> int:
    return zlib.crc32(np.ascontiguousarray(array).data)
