"""NumPy-style docstrings in which an argument that many functions take is described once."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

Documented = TypeVar("Documented", bound=Callable[..., Any])

_HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)


def sections(docstring: str | None) -> dict[str, str]:
    """The text under each heading. What comes before the first is under ``""``."""
    pieces = ["", *_HEADING.split(inspect.cleandoc(docstring or "") + "\n")]
    return {name: text.strip("\n") for name, text in zip(pieces[::2], pieces[1::2], strict=True)}


def entries(section: str) -> dict[str, str]:
    """Each ``name : type`` of a section with its description. ``a, b : type`` is under both."""
    found: dict[str, str] = {}
    for entry in re.findall(r"^\S.*(?:\n+ .*)*", section, re.MULTILINE):
        names = entry.partition("\n")[0].partition(" : ")[0]
        found |= {name.strip("* "): entry for name in names.split(",")}
    return found


def sharing(descriptions: str) -> Callable[[Documented], Documented]:
    """A decorator that completes a function's or a class's ``Parameters`` from ``descriptions``.

    An entry of the docstring itself comes before a shared one of the same name.
    """
    shared = entries(inspect.cleandoc(descriptions))

    def complete(documented: Documented) -> Documented:
        if documented.__doc__ is None:  # Python was run with -OO.
            return documented
        parts = sections(documented.__doc__)
        known = shared | entries(parts.pop("Parameters", ""))
        names = inspect.signature(documented).parameters
        listed = dict.fromkeys(known[name] for name in names if name in known)
        summary, parts = parts.pop(""), {"Parameters": "\n".join(listed), **parts}
        headed = [f"{name}\n{'-' * len(name)}\n{text}" for name, text in parts.items() if text]
        documented.__doc__ = "\n\n".join([summary, *headed])
        return documented

    return complete
