"""A model as a Zarr group: its arrays at the root, and the tree that joins them as attributes."""

import json
import zlib
from typing import Any

import numpy as np

from dhmm import locations
from dhmm.arrays import Array
from dhmm.discovery import import_all
from dhmm.errors import InputError
from dhmm.formats.zarr_groups import MANIFEST, writing_group
from dhmm.locations import Location
from dhmm.models.model import Model
from dhmm.persistence import pack, unpack
from dhmm.version import VERSION

FORMAT = 1
_HOMES_OF_RECORDS = ("dhmm.emissions", "dhmm.models", "dhmm.search", "dhmm.methods")
_DAMAGED = "Copy the model again, or train it again."


def save_model(model: Model, location: Location) -> None:
    """Write a model. The manifest goes last, so a reader finds all of it or no model."""
    import zarr

    tree, arrays, dimensions = pack(model)
    checksums = {name: _checksum(array) for name, array in arrays.items()}
    about = {"kind": "model", "format": FORMAT, "version": VERSION, "checksums": checksums}
    with writing_group(location) as store:
        group = zarr.create_group(store, attributes={"dhmm": about | {"model": tree}})
        for name, array in arrays.items():
            chunks = tuple(max(size, 1) for size in array.shape)
            group.create_array(name, data=array, chunks=chunks, dimension_names=dimensions[name])


def is_model(location: Location) -> bool:
    """Whether a finished model is here."""
    try:
        return _about(location).get("kind") == "model"
    except InputError:
        return False


def load_model(location: Location) -> Model:
    """Read a model that this or an earlier release wrote."""
    about = _about(location)
    if about.get("kind") != "model":
        raise InputError("this is not a dhmm model", file=location, remedy="Check the path.")
    if about["format"] > FORMAT:
        cause = f"the model has format {about['format']}, and this dhmm reads up to {FORMAT}"
        raise InputError(cause, file=location, remedy=f"Install dhmm {about['version']} or later.")
    arrays = locations.again_if_remote(location, lambda: _read_arrays(location, about["checksums"]))
    return unpack_model(about["model"], arrays)


def _read_arrays(location: Location, checksums: dict[str, Any]) -> dict[str, Array]:
    import zarr

    group, arrays = zarr.open_group(locations.resolve(location), mode="r"), {}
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


def _about(location: Location) -> dict[str, Any]:
    manifest = locations.join(location, MANIFEST)
    if not locations.exists(manifest):
        if not locations.exists(location):
            raise InputError("there is no such model", file=location, remedy="Check the path.")
        remedy = "Name the folder that dhmm train wrote. If it was stopped, run it again."
        raise InputError("there is no finished model here", file=location, remedy=remedy)
    try:
        return dict(
            json.loads(locations.read_bytes(manifest)).get("attributes", {}).get("dhmm", {})
        )
    except (ValueError, AttributeError, TypeError) as error:
        raise InputError("the manifest is damaged", file=manifest, remedy=_DAMAGED) from error


def _checksum(array: Array) -> int:
    return zlib.crc32(np.ascontiguousarray(array).data)
