"""Records to JSON and named arrays, and back, without pickle.

Models, checkpoints and estimators are all saved this way. Only classes marked ``@persistent``
are ever built from a file. A field added later needs a default, so that older files still open.
"""

import dataclasses
import hashlib
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import msgspec
import numpy as np

from dhmm.arrays import Array
from dhmm.discovery import import_extensions
from dhmm.errors import InputError

Record = TypeVar("Record", bound=type)

_CLASSES: dict[str, type] = {}
#: A class keeps its name in this attribute, so that one which a worker got by value has it too.
_NAME = "_persistent_name"
_LONGEST_INLINE_TEXT = 256


class Packed(NamedTuple):
    """A value as a JSON tree, the arrays that the tree names, and their dimensions' names."""

    tree: Any
    arrays: dict[str, Array]
    dimensions: dict[str, tuple[str, ...]]


def persistent(name: str) -> Callable[[Record], Record]:
    """Let a dataclass or a msgspec struct be saved in models and checkpoints, without pickle.

    Fields hold arrays, bytes, JSON scalars, tuples, lists, dictionaries with string keys, and other
    persistent records. A class attribute ``DIMENSIONS`` may name the axes of array fields.
    ``SAVED_IF_SET`` may name later fields, which are left out while empty, so that what an older
    release made keeps its digest.

    Parameters
    ----------
    name : str
        What the class is saved as, which must never change. Outside dhmm, begin it with the name of
        your package and a dot.

    Returns
    -------
    decorator
        It returns the class that it is given.
    """

    def register(record: Record) -> Record:
        taken = _CLASSES.get(name, record)
        if (taken.__module__, taken.__name__) != (record.__module__, record.__name__):
            raise InputError(f"{name!r} is the saved name of {taken.__module__}.{taken.__name__}")
        _CLASSES[name] = record
        setattr(record, _NAME, name)
        return record

    return register


def pack(value: Any) -> Packed:
    """Take a value apart."""
    packed = Packed(None, {}, {})
    return packed._replace(tree=_pack(value, (), None, packed))


def _pack(value: Any, path: tuple[str, ...], axes: tuple[str, ...] | None, into: Packed) -> Any:
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "biuf":
            raise TypeError(f"{'.'.join(path)}: an array of {value.dtype} cannot be saved")
        name = "_".join(path) or "array"
        into.arrays[name] = value
        if axes is None or len(axes) != value.ndim:
            axes = tuple(f"{path[-1] if path else name}_axis{i}" for i in range(value.ndim))
        into.dimensions[name] = tuple("_".join((*path[:-1], axis)) for axis in axes)
        return {"array": name}
    if isinstance(value, bytes):
        return {"bytes": _pack(np.frombuffer(value, np.uint8), path, None, into)}
    if _NAME in vars(type(value)):
        named_axes = getattr(value, "DIMENSIONS", {})
        fields = {
            name: _pack(getattr(value, name), (*path, name), named_axes.get(name), into)
            for name in _field_names(value)
            if name not in getattr(value, "SAVED_IF_SET", ()) or getattr(value, name)
        }
        return {"record": getattr(value, _NAME), "fields": fields}
    if isinstance(value, dict):
        return {"dict": {k: _pack(v, (*path, k), None, into) for k, v in value.items()}}
    if isinstance(value, tuple | list):
        if len(value) > _LONGEST_INLINE_TEXT and all(isinstance(item, str) for item in value):
            text = np.frombuffer(msgspec.json.encode(value), np.uint8)
            items = {"json": _pack(text, path, None, into)}
            return {"tuple": items} if isinstance(value, tuple) else items
        rows = [_pack(item, (*path, str(i)), None, into) for i, item in enumerate(value)]
        return {"tuple": rows} if isinstance(value, tuple) else rows
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise TypeError(f"{'.'.join(path)}: a {type(value).__name__} cannot be saved")


def _field_names(record: Any) -> tuple[str, ...]:
    if isinstance(record, msgspec.Struct):
        return record.__struct_fields__
    return tuple(field.name for field in dataclasses.fields(record) if field.init)


def unpack(tree: Any, arrays: Mapping[str, Array]) -> Any:
    """Put together what ``pack`` took apart."""
    match tree:
        case list():
            return [unpack(item, arrays) for item in tree]
        case {"array": name}:
            return arrays[name]
        case {"record": name, "fields": fields}:
            return _class_named(name)(**{k: unpack(v, arrays) for k, v in fields.items()})
        case {"dict": entries}:
            return {key: unpack(value, arrays) for key, value in entries.items()}
        case {"tuple": items}:
            return tuple(unpack(items, arrays))
        case {"bytes": array}:
            return unpack(array, arrays).tobytes()
        case {"json": text}:
            return msgspec.json.decode(unpack(text, arrays).tobytes())
        case {"float": text}:
            return float(text)
    return tree


def _class_named(name: str) -> type:
    if name not in _CLASSES:
        import_extensions()
    if name not in _CLASSES:
        remedy = "Upgrade dhmm, or install or import the extension that defines it."
        raise InputError(f"it holds an unknown part, {name!r}", remedy=remedy)
    return _CLASSES[name]


def digest(value: Any) -> str:
    """A short name for the content of anything that can be packed."""
    packed = pack(value)
    hashed = hashlib.sha256(msgspec.json.encode(packed.tree))
    for array in packed.arrays.values():
        hashed.update(f"{array.dtype}{array.shape}".encode())
        hashed.update(np.ascontiguousarray(array).data)
    return hashed.hexdigest()[:32]


class Digested:
    """A frozen, persistent dataclass that knows its digest, and travels without other caches."""

    @cached_property
    def digest(self) -> str:
        return digest(self)

    def __getstate__(self) -> dict[str, Any]:
        return {name: self.__dict__[name] for name in _field_names(self)}
