"""What a process keeps between passes, within a budget of memory.

Training sweeps the partitions in the same order again and again. If they do not all fit, evicting
the least recently used would miss every time. So a newcomer displaces only values that have lain
idle since it was last asked for: what fits stays, and what a finished stage left behind goes.
"""

import dataclasses
import os
import sys
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import msgspec
import numpy as np

from dhmm.errors import InputError

Value = TypeVar("Value")

_DEFAULT_MEGABYTES = 384
_MISSES_REMEMBERED = 1 << 16
_ITEMS_SAMPLED = 32


class Cache:
    """Values by key, in no more than ``budget`` bytes. Threads may share it."""

    def __init__(self, budget: int) -> None:
        self.budget, self.size = budget, 0
        self._held: OrderedDict[Hashable, tuple[Any, int, int]] = OrderedDict()  # value, size, time
        self._missed: OrderedDict[int, int] = OrderedDict()
        self._time = 0
        self._lock = threading.Lock()

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """The value under ``key``, made now if it is not held."""
        with self._lock:
            self._time += 1
            if key in self._held:
                value, size, _ = self._held.pop(key)
                self._held[key] = value, size, self._time
                return value
        value = make()
        size = size_of(value)
        with self._lock:
            if key not in self._held:
                self._admit(key, value, size)
        return value

    def _admit(self, key: Hashable, value: Any, size: int) -> None:
        last_asked = self._missed.pop(hash(key), 0)
        while self._held and size <= self.budget < self.size + size:
            oldest = next(iter(self._held))
            if self._held[oldest][2] >= last_asked:
                break
            self.size -= self._held.pop(oldest)[1]
        if self.size + size <= self.budget:
            self._held[key] = value, size, self._time
            self.size += size
        else:
            self._missed[hash(key)] = self._time
            if len(self._missed) > _MISSES_REMEMBERED:
                self._missed.popitem(last=False)


def size_of(value: Any, depth: int = 8) -> int:
    """About how many bytes a value holds. Long collections are judged by a sample."""
    if isinstance(value, np.ndarray):
        return value.nbytes + 128
    if isinstance(value, dict):
        parts = list(value.values())
    elif isinstance(value, tuple | list):
        parts = list(value)
    elif isinstance(value, msgspec.Struct):
        parts = list(msgspec.structs.astuple(value))
    elif dataclasses.is_dataclass(value):
        parts = [getattr(value, field.name, None) for field in dataclasses.fields(value)]
    else:
        parts = list(getattr(value, "__dict__", {}).values())
    sample = parts[:: 1 + len(parts) // _ITEMS_SAMPLED] if depth else []
    inside = sum(size_of(part, depth - 1) for part in sample if part is not None)
    return sys.getsizeof(value) + inside * len(parts) // max(len(sample), 1)


_cache: Cache | None = None


def cached(key: Hashable, make: Callable[[], Value]) -> Value:
    """``make()``, or its value from before. ``DHMM_CACHE_MB`` is each process's budget.

    The key must name all that the value depends on, and nobody may change the value.
    """
    global _cache
    if _cache is None:
        megabytes = os.environ.get("DHMM_CACHE_MB") or str(_DEFAULT_MEGABYTES)
        if not megabytes.isdecimal():
            raise InputError(f"DHMM_CACHE_MB must be a whole number, not {megabytes!r}")
        _cache = Cache(int(megabytes) << 20)
    return _cache.get(key, make)
