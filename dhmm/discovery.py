"""Modules that register themselves by lying in a package."""

import pkgutil
from functools import cache
from importlib import import_module
from types import ModuleType


def module_names(package: ModuleType) -> list[str]:
    """The names of a package's modules, sorted."""
    return sorted(module.name for module in pkgutil.iter_modules(package.__path__))


@cache
def import_all(package: ModuleType) -> tuple[ModuleType, ...]:
    """Import every module of a package."""
    return tuple(import_module(f"{package.__name__}.{name}") for name in module_names(package))
