"""What a process keeps between passes, within a budget of memory.

Training sweeps the partitions in the same order again and again. If they do not all fit, evicting
the least recently used would miss every time. So a newcomer displaces only values that have lain
idle since it was last asked for: what fits stays, and what a finished stage left behind goes.
Failing that, it displaces values that are far cheaper to make for their size, as frames are beside
a graph or a speaker's transform.
"""

import dataclasses
import os
import sys
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar

import msgspec
import numpy as np

from dhmm.errors import InputError
from dhmm.formats.array_files import is_mapped
from dhmm.persistence import digest

Given = ParamSpec("Given")
Value = TypeVar("Value")

_DEFAULT_MEGABYTES = 384
_MISSES_REMEMBERED = 1 << 16
_ITEMS_SAMPLED = 32
_FAR_CHEAPER = 0.25
_LEAST_SECONDS = 1e-3


class _Entry(NamedTuple):
    value: Any
    size: int
    worth: float  # seconds of making a byte
    used: int


class Cache:
    """Values by key, in no more than ``budget`` bytes. Threads may share it."""

    def __init__(self, budget: int) -> None:
        self.budget, self.size = budget, 0
        self._held: OrderedDict[Hashable, _Entry] = OrderedDict()
        self._missed: OrderedDict[int, int] = OrderedDict()
        self._time = 0
        self._lock = threading.Lock()

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """The value under ``key``, made now if it is not held."""
        with self._lock:
            self._time += 1
            if key in self._held:
                entry = self._held[key] = self._held.pop(key)._replace(used=self._time)
                return entry.value
        started = time.thread_time()
        value = make()
        seconds, size = max(time.thread_time() - started, _LEAST_SECONDS), size_of(value)
        with self._lock:
            if key not in self._held:
                self._admit(key, _Entry(value, size, seconds / size, self._time))
        return value

    def shrink(self, excess: int) -> None:
        """Hold so many bytes fewer than now, for good. What is cheapest to make again goes."""
        with self._lock:
            self.budget = max(self.size - excess, 0)
            for key in sorted(self._held, key=lambda key: self._held[key].worth):
                if self.size > self.budget:
                    self.size -= self._held.pop(key).size

    def _admit(self, key: Hashable, entry: _Entry) -> None:
        last_asked, room = self._missed.pop(hash(key), 0), self.budget - entry.size
        while self._held and 0 <= room < self.size:
            oldest = next(iter(self._held))
            if self._held[oldest].used >= last_asked:
                break
            self.size -= self._held.pop(oldest).size
        if 0 <= room < self.size:
            cheap = [k for k, held in self._held.items() if held.worth < _FAR_CHEAPER * entry.worth]
            if self.size - sum(self._held[k].size for k in cheap) <= room:
                cheap.sort(key=lambda k: -self._held[k].worth)
                while self.size > room:
                    self.size -= self._held.pop(cheap.pop()).size
        if self.size <= room:
            self._held[key] = entry
            self.size += entry.size
        else:
            self._missed[hash(key)] = self._time
            if len(self._missed) > _MISSES_REMEMBERED:
                self._missed.popitem(last=False)


def size_of(value: Any, depth: int = 8) -> int:
    """About how many bytes a value holds. Long collections are judged by a sample."""
    if isinstance(value, np.ndarray):
        return (0 if is_mapped(value) else value.nbytes) + 128
    if isinstance(value, dict):
        parts = list(value.values())
    elif isinstance(value, tuple | list):
        parts = list(value)
    else:
        parts = _fields_of(value) or list(getattr(value, "__dict__", {}).values())
    sample = parts[:: 1 + len(parts) // _ITEMS_SAMPLED] if depth else []
    inside = sum(size_of(part, depth - 1) for part in sample if part is not None)
    return sys.getsizeof(value) + inside * len(parts) // max(len(sample), 1)


_cache: Cache | None = None


def cached(make: Callable[Given, Value]) -> Callable[Given, Value]:
    """Keep the values of a pure function, under keys that follow from its arguments.

    Nobody may change a value, or an argument once it has been given. ``DHMM_CACHE_MB`` is each
    process's budget, and with 0 nothing is kept.
    """
    if make.__closure__:  # type: ignore[attr-defined]
        raise TypeError(f"{make.__qualname__} sees variables that its key would lack")

    @wraps(make)
    def kept(*arguments: Given.args, **keywords: Given.kwargs) -> Value:
        key = make, _key_of(arguments), _key_of(sorted(keywords.items()))
        return _process_cache().get(key, lambda: make(*arguments, **keywords))

    return kept


def cache_budget() -> int:
    """The bytes that this process may keep."""
    return _process_cache().budget


def shrink_cache(excess: int) -> int:
    """Give up so many bytes of this process's cache, if any, and return its budget."""
    cache = _process_cache()
    if excess > 0:
        cache.shrink(excess)
    return cache.budget


def _key_of(value: Any) -> Any:
    """Equal for equal contents. What is large has a ``digest``, which it computes only once."""
    if value is None or isinstance(value, str | bytes | int | float):
        return type(value), value
    if isinstance(name := getattr(value, "digest", None), str):
        return type(value), name
    if isinstance(value, np.ndarray | np.generic):
        return digest(value)
    if hasattr(value, "__dask_graph__"):  # Dask names an array after how it is computed.
        return value.name
    if isinstance(value, tuple | list):
        return type(value), *map(_key_of, value)
    if (fields := _fields_of(value)) is not None:
        return type(value), *map(_key_of, fields)
    raise TypeError(f"a {type(value).__name__} cannot be part of a key")


def _fields_of(record: Any) -> list[Any] | None:
    if isinstance(record, msgspec.Struct):
        return list(msgspec.structs.astuple(record))
    if dataclasses.is_dataclass(record):
        return [getattr(record, field.name, None) for field in dataclasses.fields(record)]
    return None


def _process_cache() -> Cache:
    global _cache
    if _cache is None:
        megabytes = os.environ.get("DHMM_CACHE_MB") or str(_DEFAULT_MEGABYTES)
        if not megabytes.isdecimal():
            raise InputError(f"DHMM_CACHE_MB must be a whole number, not {megabytes!r}")
        _cache = Cache(int(megabytes) << 20)
    return _cache
