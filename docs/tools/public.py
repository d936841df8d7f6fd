"""What is public, found from the code: names, their methods, their results, and recipes' tables."""

import dataclasses
import inspect
import re
import sys
import typing
from collections.abc import Iterator
from typing import Any

import msgspec

import dhmm
from dhmm.docstrings import entries, sections
from dhmm.training.recipe import RecipeFile, stage_kinds
from dhmm.training.stage import Stage

#: Results that are only handed back to dhmm, so that their fields are private.
_OPAQUE = {"Store"}


def names() -> dict[str, Any]:
    """Each public function and class once, under its shortest name. Errors come last."""
    found = {f"dhmm.{name}": getattr(dhmm, name) for name in dhmm.__all__}
    for module in filter(inspect.ismodule, list(found.values())):
        for name in module.__all__:
            if not any(getattr(module, name) is each for each in found.values()):
                found[f"{module.__name__}.{name}"] = getattr(module, name)
    ours = [(name, value) for name, value in found.items() if _is_ours(value)]
    return dict(sorted(ours, key=lambda pair: pair[1].__module__ == "dhmm.errors"))


def methods(kind: type) -> dict[str, Any]:
    """The public methods that dhmm defines, inherited ones too."""
    found = {name: getattr(kind, name) for name in dir(kind) if not name.startswith("_")}
    return {
        name: getattr(method, "__func__", method)
        for name, method in found.items()
        if inspect.isroutine(method) and _is_ours(method)
    }


def is_documented(method: Any) -> bool:
    """A method with a plain docstring, such as a result's constructor, is for dhmm's own use."""
    return len(sections(method.__doc__)) > 1


def described(value: Any, section: str) -> dict[str, str]:
    """The entries of a section of a docstring. A class has those of its bases too."""
    owners = reversed(value.__mro__) if inspect.isclass(value) else [value]
    found: dict[str, str] = {}
    for owner in (each for each in owners if each is value or _is_ours(each)):
        found |= entries(sections(owner.__doc__).get(section, ""))
    return found


def fields(record: type) -> list[str]:
    """The names of a record's public fields."""
    if dataclasses.is_dataclass(record):
        every = [field.name for field in dataclasses.fields(record)]
    else:
        every = [*getattr(record, "__struct_fields__", ()), *getattr(record, "_fields", ())]
    return [name for name in every if not name.startswith("_")]


def results() -> dict[str, type]:
    """The classes that public functions return, and those that their documented fields hold."""
    public = list(names().values())
    waiting = [each for each in public if inspect.isfunction(each)]
    waiting += [each for kind in filter(inspect.isclass, public) for each in methods(kind).values()]
    known = [*public, *recipe_tables().values()]
    found: dict[str, type] = {}
    while waiting:
        value = waiting.pop()
        parts = sections(value.__doc__)
        words = set(re.findall(r"\w+", parts.get("Returns", "") + parts.get("Attributes", "")))
        for kind in _classes_in(_annotations(value)):
            name = kind.__name__
            if name in words - _OPAQUE and name not in found and kind not in known:
                found[name] = kind
                waiting += [kind, *methods(kind).values()]
    return dict(sorted(found.items()))


def stages() -> dict[str, type]:
    """The stages that come with dhmm, by their tags."""
    return {tag: kind for tag, kind in stage_kinds().items() if _is_ours(kind)}


def recipe_tables() -> dict[str, type]:
    """A recipe's tables of settings, other than stages, by their headings in TOML."""
    return dict(_tables_in(RecipeFile, ""))


def _tables_in(record: type, path: str) -> Iterator[tuple[str, type]]:
    for field in msgspec.structs.fields(record):
        for kind in _classes_in([field.type]):
            is_table = issubclass(kind, msgspec.Struct) and not issubclass(kind, Stage)
            if is_table and kind.__name__[0] != "_":
                tag = kind.__struct_config__.tag
                heading = f"[{path}{field.name}]"
                heading = f"[{heading}]" if typing.get_origin(field.type) is tuple else heading
                yield heading + f' type = "{tag}"' * bool(tag), kind
                yield from _tables_in(kind, f"{path}{field.name}.")


def _annotations(value: Any) -> list[Any]:
    """Of a function's result, or of a class's fields."""
    if inspect.isclass(value):
        own = inspect.get_annotations(value).values()
    else:
        own = [inspect.get_annotations(value).get("return")]
    scope = vars(sys.modules[value.__module__])
    quoted = [word for each in own if isinstance(each, str) for word in re.findall(r"\w+", each)]
    return [*own, *map(scope.get, quoted)]


def _classes_in(annotations: Any) -> Iterator[type]:
    for each in annotations:
        if inspect.isclass(each) and _is_ours(each):
            yield each
        yield from _classes_in(typing.get_args(each))


def _is_ours(value: Any) -> bool:
    return callable(value) and (getattr(value, "__module__", "") or "").startswith("dhmm.")
