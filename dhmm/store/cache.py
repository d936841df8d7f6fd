"""What a process keeps between passes, within a budget of memory.

Training sweeps the partitions in the same order again and again. If they do not all fit, evicting
the least recently used would miss every time. So a newcomer displaces only values that have lain
idle since it was last asked for: what fits stays, and what a finished stage left behind goes.
Failing that, it displaces values that are far cheaper to make for their size, as frames are beside
a graph. Before all that, it displaces its own like from an earlier stage: the same partition's
frames or graph. Nothing displaces what is *dear*, such as speakers' transforms, which may lie idle
for long; the latest of those have up to a quarter of the budget.
"""

import dataclasses
import os
import sys
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar

import msgspec
import numpy as np

from dhmm.errors import InputError
from dhmm.formats.array_files import is_mapped
from dhmm.persistence import digest
from dhmm.store.partition import Partition

Given = ParamSpec("Given")
Value = TypeVar("Value")

_DEFAULT_MEGABYTES = 384
_MISSES_REMEMBERED = 1 << 16
_ITEMS_SAMPLED = 32
_FAR_CHEAPER = 0.25
_LEAST_SECONDS = 1e-3
_DEAR_SHARE = 0.25  # of the budget
_SURE_SHARE = 0.125  # of the budget, whatever else wants the memory

_wanted_elsewhere = ContextVar("bytes wanted elsewhere", default=0)


class _Entry(NamedTuple):
    value: Any
    size: int
    worth: float  # seconds of making a byte
    used: int
    place: Hashable  # what it has in common with the values that it may succeed, or None


class Cache:
    """Values by key, in no more than ``budget`` bytes. Threads may share it."""

    def __init__(self, budget: int) -> None:
        self.budget, self.size = budget, 0
        self._held: OrderedDict[Hashable, _Entry] = OrderedDict()
        self._missed: OrderedDict[int, int] = OrderedDict()
        self._latest: dict[Hashable, Hashable] = {}  # The key that is held in each place.
        self._dear: dict[Hashable, int] = {}  # Their sizes, from the oldest.
        self._dear_size = 0
        self._time = 0
        self._lock = threading.Lock()

    def get(
        self, key: Hashable, make: Callable[[], Value], *, of: Hashable = None, dear: bool = False
    ) -> Value:
        """The value under ``key``, made now if it is not held. ``of`` names what it is made of."""
        with self._lock:
            self._time += 1
            if self.size > self._limit():
                self._trim(self._limit())
            if key in self._held:
                entry = self._held[key] = self._held.pop(key)._replace(used=self._time)
                return entry.value
        started = time.thread_time()
        value = make()
        seconds, size = max(time.thread_time() - started, _LEAST_SECONDS), size_of(value)
        with self._lock:
            if key not in self._held:
                place: Any = of and (of, type(value))
                self._admit(key, _Entry(value, size, seconds / size, self._time, place), dear)
        return value

    def shrink(self, excess: int) -> None:
        """Hold so many bytes fewer than now, for good."""
        with self._lock:
            self.budget = max(self.size - excess, 0)
            self._trim(self.budget)

    def _limit(self) -> int:
        return max(self.budget - _wanted_elsewhere.get(), int(_SURE_SHARE * self.budget))

    def _trim(self, room: int) -> None:
        """What is cheapest to make again goes first."""
        for key in sorted(self._held, key=lambda key: (key in self._dear, self._held[key].worth)):
            if self.size > room:
                self._drop(key)

    def _drop(self, key: Hashable) -> None:
        entry = self._held.pop(key)
        self.size -= entry.size
        self._dear_size -= self._dear.pop(key, 0)
        if self._latest.get(entry.place) == key:
            del self._latest[entry.place]

    def _admit(self, key: Hashable, entry: _Entry, dear: bool) -> None:
        last_asked, room = self._missed.pop(hash(key), 0), self._limit() - entry.size
        dear &= entry.size <= _DEAR_SHARE * self.budget
        if 0 <= room < self.size and entry.place in self._latest:
            self._drop(self._latest[entry.place])
        if 0 <= room < self.size:
            self._displace(room, idle_since=last_asked, worth=entry.worth)
        if dear and self.size > room:
            self._trim(room)
        if self.size > room:
            self._missed[hash(key)] = self._time
            if len(self._missed) > _MISSES_REMEMBERED:
                self._missed.popitem(last=False)
            return
        self._held[key] = entry
        self.size += entry.size
        if entry.place:
            self._latest[entry.place] = key
        if dear:
            self._dear[key] = entry.size
            self._dear_size += entry.size
            while self._dear_size > _DEAR_SHARE * self.budget:
                self._dear_size -= self._dear.pop(next(iter(self._dear)))

    def _displace(self, room: int, *, idle_since: int, worth: float) -> None:
        """Drop what is idle, and then what is far cheaper, if that makes room."""
        plain = {key: held for key, held in self._held.items() if key not in self._dear}
        for key, held in list(plain.items()):
            if self.size <= room or held.used >= idle_since:
                break
            self._drop(key)
            del plain[key]
        cheap = [key for key, held in plain.items() if held.worth < _FAR_CHEAPER * worth]
        if self.size - sum(plain[key].size for key in cheap) <= room:
            cheap.sort(key=lambda key: -plain[key].worth)
            while self.size > room:
                self._drop(cheap.pop())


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
    return _keeping(make, dear=False)


def cached_dearly(make: Callable[Given, Value]) -> Callable[Given, Value]:
    """As ``cached``, for values that are small, costly and seldom asked for."""
    return _keeping(make, dear=True)


@contextmanager
def room_for(n_bytes: int) -> Iterator[None]:
    """Meanwhile, the cache gives up so much of its budget to what the caller holds."""
    token = _wanted_elsewhere.set(max(n_bytes, _wanted_elsewhere.get()))
    try:
        yield
    finally:
        _wanted_elsewhere.reset(token)


def _keeping(make: Callable[Given, Value], *, dear: bool) -> Callable[Given, Value]:
    if make.__closure__:  # type: ignore[attr-defined]
        raise TypeError(f"{make.__qualname__} sees variables that its key would lack")

    @wraps(make)
    def kept(*arguments: Given.args, **keywords: Given.kwargs) -> Value:
        key = make, _key_of(arguments), _key_of(sorted(keywords.items()))
        of = next((each.digest for each in arguments if isinstance(each, Partition)), None)
        return _process_cache().get(key, lambda: make(*arguments, **keywords), of=of, dear=dear)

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
    if value is None or isinstance(value, str | bytes | int | float | msgspec.UnsetType):
        return type(value), value
    # A field of that name, such as an encoder's, is the digest of only a part of its record.
    is_field = "digest" in getattr(value, "__struct_fields__", ())
    if not is_field and isinstance(name := getattr(value, "digest", None), str):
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
