"""Workers that Dask has paused for memory.

Dask pauses a worker at 80 % of its limit until it has spilled results to disk. Our workers' memory
is their cache and the model, which Dask cannot spill, so they would never go on by themselves.
"""

import gc
import warnings
from typing import Any, NamedTuple

from distributed import Status

from dhmm.engine.memory import return_freed_memory
from dhmm.errors import DhmmWarning
from dhmm.store.cache import shrink_cache

_SHARE_AIMED_AT = 0.65  # Of the limit. From 70 %, Dask spends its time collecting garbage.
_MEBIBYTE = 1 << 20


class Relief(NamedTuple):
    """What a paused worker did, with its memory in bytes."""

    limit: int
    before: int
    cache_budget: int
    is_enough: bool
    lifted: float | None  #: The share of its limit at which it no longer pauses.


class Pauses:
    """Gets paused workers going again, and says so. Its coroutines run on the client's loop."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._stuck: list[str] = []
        self._said: set[bool] = set()
        self.lifted: dict[str, float] = {}

    async def relieve(self, workers: list[str]) -> dict[str, Relief]:
        """Have those that are paused free memory. One that was stuck last time too is unpaused."""
        running = await self._client.scheduler.ncores_running()
        answers = {}
        if others := [address for address in workers if address not in running]:
            answers = await self._client.run(
                _relieve, self._stuck, workers=others, on_error="ignore"
            )
        reliefs = {address: Relief(*answer) for address, answer in answers.items() if answer}
        self._stuck = [address for address, relief in reliefs.items() if not relief.is_enough]
        self.lifted |= {address: each.lifted for address, each in reliefs.items() if each.lifted}
        return reliefs

    async def restore(self) -> None:
        """Leave the workers' settings as they were found."""
        await self._client.run(_restore, self.lifted, workers=[*self.lifted], on_error="ignore")

    def report(self, reliefs: dict[str, Relief]) -> None:
        """Warn once of each outcome: on a large cluster, what befalls one worker befalls all."""
        for address, relief in reliefs.items():
            if (relief.is_enough or relief.lifted) and relief.is_enough not in self._said:
                self._said.add(relief.is_enough)
                warnings.warn(_message(address, relief), DhmmWarning, stacklevel=2)


def _message(address: str, relief: Relief) -> str:
    cause = (
        f"Dask paused the worker {address} for memory: it held {relief.before // _MEBIBYTE:,} MiB "
        f"of its limit of {relief.limit // _MEBIBYTE:,} MiB."
    )
    if relief.is_enough:
        return (
            f"{cause} It goes on with a cache of {relief.cache_budget // _MEBIBYTE:,} MiB, so it "
            "may read more from the store. To avoid this, start the workers with a higher "
            "--memory-limit, or with a smaller DHMM_CACHE_MB."
        )
    return (
        f"{cause} Emptying its cache was not enough, so it goes on without pauses until this job "
        "ends, and may be killed if it reaches the limit. Start the workers with a higher "
        "--memory-limit."
    )


def _relieve(stuck: list[str], dask_worker: Any) -> tuple[Any, ...] | None:
    manager = dask_worker.memory_manager
    limit, share = manager.memory_limit, manager.memory_pause_fraction
    if dask_worker.status != Status.paused or not limit or not share:
        return None
    before = dask_worker.monitor.get_process_memory()
    budget = shrink_cache(before - int(min(_SHARE_AIMED_AT, share) * limit))
    gc.collect()
    return_freed_memory()
    is_enough = dask_worker.monitor.get_process_memory() <= share * limit
    # A task that is running will free its memory when it ends.
    lift = not is_enough and dask_worker.address in stuck and not dask_worker.state.executing_count
    if lift:
        manager.memory_pause_fraction = False
        dask_worker.status = Status.running
    return tuple(Relief(limit, before, budget, is_enough, share if lift else None))


def _restore(shares: dict[str, float], dask_worker: Any) -> None:
    dask_worker.memory_manager.memory_pause_fraction = shares[dask_worker.address]
