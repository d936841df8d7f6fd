"""Modules that register themselves when they are imported: families, parts and stages."""

import pkgutil
from functools import cache
from importlib import import_module


@cache
def import_all(package: str) -> None:
    """Import every module of a package, and of the packages within it."""
    for module in pkgutil.walk_packages(import_module(package).__path__, f"{package}."):
        import_module(module.name)


@cache
def import_extensions() -> None:
    """Import the modules that installed packages list under the entry point ``dhmm.extensions``.

    A model or a recipe never names a module, so opening one cannot choose what code is run.
    """
    from importlib.metadata import entry_points  # It is slow to import, and seldom needed.

    for extension in entry_points(group="dhmm.extensions"):
        extension.load()


def is_own(kind: type) -> bool:
    """Whether a class is dhmm's, and not an extension's."""
    return kind.__module__.startswith("dhmm.")
