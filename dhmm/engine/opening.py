"""Choosing an engine: this process, local worker processes, or somebody's cluster."""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from dhmm.engine.engine import Engine
from dhmm.engine.memory import keep_freed_memory
from dhmm.engine.threads import limit_threads
from dhmm.errors import InputError
from dhmm.locations import Location


@contextmanager
def open_engine(
    *, workers: int | None = None, scheduler: Location | None = None, client: Any = None
) -> Iterator[Engine]:
    """An engine on local ``workers``, on a ``scheduler`` (address or file), or on a ``client``.

    One worker means this process, without Dask. With no argument, the engine is the scheduler in
    ``DASK_SCHEDULER_ADDRESS`` if that is set, and otherwise every core that this process may use.
    """
    if sum(choice is not None for choice in (workers, scheduler, client)) > 1:
        raise InputError(
            "workers, scheduler and client exclude one another",
            remedy="Give --workers for local processes, or --scheduler for a cluster.",
        )
    if workers is not None and workers < 1:
        raise InputError(f"workers must be 1 or more, not {workers}")
    if workers is None and client is None and scheduler is None:
        scheduler = os.environ.get("DASK_SCHEDULER_ADDRESS") or None
    keep_freed_memory()
    with ExitStack() as stack:
        stack.callback(limit_threads())
        yield stack.enter_context(closing(_engine(workers, scheduler, client)))


@contextmanager
def open_engine_when_needed(**choice: Any) -> Iterator["_Deferred"]:
    """As ``open_engine``, for work that is seldom worth one: by default, a map opens it."""
    with ExitStack() as stack:
        engine = cache(lambda: stack.enter_context(open_engine(**choice)))
        if any(each is not None for each in choice.values()):
            engine()
        yield _Deferred(engine)


class _Deferred:
    def __init__(self, engine: Callable[[], Engine]) -> None:
        self._engine = engine

    def map(
        self, function: Callable[..., Any], items: Iterable[Any], shared: Any = None, *, name: str
    ) -> Iterator[Any]:
        return self._engine().map(function, items, shared, name=name)


def _engine(workers: int | None, scheduler: Location | None, client: Any) -> Engine:
    if client is not None or scheduler is not None:
        from dhmm.engine.cluster import ClusterEngine
        from dhmm.engine.connection import Connection

        return ClusterEngine(Connection(client) if scheduler is None else Connection.to(scheduler))
    count = workers or usable_cores()
    if count == 1:
        return Engine()
    from dhmm.engine.local import LocalEngine
    from dhmm.engine.on_demand import OnDemandEngine

    return LocalEngine(count) if workers else OnDemandEngine(count)


def usable_cores() -> int:
    """The cores that this process may use, given its affinity and its container's quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            text = " ".join(Path("/sys/fs/cgroup", file).read_text() for file in files)
            quota, period = map(int, text.split())
            if quota > 0:
                cores = min(cores, math.ceil(quota / period))
    return cores
