"""Numba's cache, kept in a folder of our choice.

These classes extend private ones of Numba's, which any release may change. So a failure here is
never an error: the kernel is compiled as if there were no cache.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FunctionType

from numba.core import caching


def new_cache(function: FunctionType, folder: Path, on_miss: Callable[[], None]) -> object:
    """What a dispatcher takes as its ``_cache``. It raises if Numba will not use the folder."""

    class Locator(caching._CacheLocator):
        _py_file = function.__code__.co_filename

        def get_cache_path(self) -> str:
            return str(folder)

        def get_source_stamp(self) -> int:
            return 0  # The folder's name is the stamp.

        def get_disambiguator(self) -> str:
            return str(function.__code__.co_firstlineno)

        @classmethod
        def from_function(cls, *_: object) -> "Locator":
            return cls()

    class Implementation(caching.CompileResultCacheImpl):
        _locator_classes = (Locator,)

    class Cache(caching.FunctionCache):
        _impl_class = Implementation

        def load_overload(self, *arguments: object) -> object:
            with suppress(Exception):
                if compiled := super().load_overload(*arguments):
                    return compiled
            on_miss()
            return None

        def save_overload(self, *arguments: object) -> None:
            with suppress(Exception):
                super().save_overload(*arguments)

    cache = Cache(function)
    if cache.cache_path != str(folder):  # Numba's own folder would serve stale callees.
        raise LookupError(f"Numba would keep kernels in {cache.cache_path}")
    return cache
