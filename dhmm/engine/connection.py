"""A Dask client that never waits in silence, nor for ever on a scheduler that is gone."""

import asyncio
import concurrent.futures
import contextvars
import json
import logging
import os
import time
import uuid
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any

import dask.config
from dask.utils import parse_timedelta
from distributed import Client, KilledWorker
from distributed.comm import CommClosedError

from dhmm.engine.holding import HoldWorkers
from dhmm.engine.pauses import Pauses
from dhmm.errors import DhmmError, InputError
from dhmm.locations import Location
from dhmm.progress import notice

_MESSAGES_KEPT = 4
_SECONDS_BETWEEN_CHECKS = 2.0
_CHECKS_BETWEEN_WAKINGS = 15
_SECONDS_BEFORE_A_NOTICE = 5.0
_SECONDS_BETWEEN_NOTICES = 300.0
_RESUME = "Run the same command again: it goes on from the last finished step."


def _matters(record: logging.LogRecord) -> bool:
    """A ``gather`` that is cancelled leaves tasks behind, which end by raising Dask's AllExit."""
    return not (record.exc_info and type(record.exc_info[1]).__name__ == "AllExit")


logging.getLogger("asyncio").addFilter(_matters)


def patience() -> float:
    """Seconds to wait for a scheduler: Dask's own ``distributed.comm.timeouts.connect``."""
    return float(parse_timedelta(dask.config.get("distributed.comm.timeouts.connect")))


class Connection:
    """A client, and a watch on its scheduler. ``check`` may raise while work is awaited.

    Workers that we started on this machine (``is_local``) have no limit on their memory.
    """

    def __init__(
        self,
        client: Any,
        *,
        owned: bool = False,
        is_local: bool = False,
        check: Callable[[], None] = lambda: None,
    ) -> None:
        if not isinstance(client, Client) or client.asynchronous or client.status != "running":
            raise InputError(f"client must be a running, blocking distributed.Client: {client!r}")
        self.client: Any = client
        self.address = client.scheduler.address
        # The client would keep its last 1,000 messages, and so the shards that they carried.
        client.scheduler_comm.recent_message_log = deque(maxlen=_MESSAGES_KEPT)
        self._owned, self._is_local, self._check = owned, is_local, check
        self._lost = False
        self._pauses = Pauses(client)
        self._relief: concurrent.futures.Future[Any] | None = None
        self._relief_due = 0.0
        self._hold: str | None = None

    @classmethod
    def to(cls, scheduler: Location, *, check: Callable[[], None] = lambda: None) -> "Connection":
        """Connect to an address, or to the one in a scheduler file, with Dask's TLS settings."""
        address = _address(os.fspath(scheduler))
        try:
            client = Client(address, set_as_default=False, name="dhmm", timeout=patience())
        except OSError as error:
            raise DhmmError(
                f"no scheduler answers at {address}: {error.__cause__ or error}",
                remedy="Start one with `dask scheduler`, or check the address and TLS settings.",
            ) from None
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"cannot connect to the scheduler {address}: {error}",
                remedy="Give tcp://HOST:PORT, a scheduler file, or tls://HOST:PORT with "
                "Dask's distributed.comm.tls settings.",
            ) from None
        return cls(client, owned=True, check=check)

    def run(self, work: Callable[[], Awaitable[Any]]) -> Any:
        """Await ``work()`` on the client's event loop, for as long as the scheduler lives."""
        if self.client.status != "running":
            raise self._loss()
        running, workers, checks = self._start(work), None, 0
        try:
            while not concurrent.futures.wait([running], _SECONDS_BETWEEN_CHECKS).done:
                before, workers, checks = workers, self.threads(), checks + 1
                # A worker that was only paused comes back with no change in the roster.
                if workers != before or checks % _CHECKS_BETWEEN_WAKINGS == 0:
                    self._answer(lambda: self.client.run_on_scheduler(_wake_stranded_tasks))
            return running.result()
        except KilledWorker as error:
            raise DhmmError(
                f"{error.allowed_failures + 1} workers died while running {error.task}, the last "
                f"of them {error.last_worker.address}",
                remedy=f"Look in their logs; they may need more memory. {_RESUME}",
            ) from None
        except (concurrent.futures.CancelledError, CommClosedError):
            raise self._loss() from None
        finally:
            running.cancel()

    def threads(self) -> dict[str, int]:
        """The number of threads of each worker. Waits, and says so, while there are none."""
        self._check()
        if self._hold is None and not self._is_local:
            self._hold = f"dhmm-hold-{uuid.uuid4().hex}"
            self._answer(self._hold_workers)
        threads = self._answer(self.client.nthreads) or self._first_workers()
        self._watch_for_pauses(list(threads))
        return dict(sorted(threads.items()))

    async def _hold_workers(self) -> None:
        with suppress(Exception):  # A scheduler that lacks dhmm is named by the preflight checks.
            await self.client.register_plugin(HoldWorkers(self.client.id), name=self._hold)

    def _first_workers(self) -> dict[str, int]:
        # An adaptive cluster grows only while a task waits, and ours are cut to fit the workers.
        asking = self.client.submit(int, key=f"waiting-for-a-worker-{uuid.uuid4().hex}")
        started = time.monotonic()
        notice_due = started + _SECONDS_BEFORE_A_NOTICE
        try:
            while not (threads := self._answer(self.client.nthreads)):
                self._check()
                if time.monotonic() > notice_due:
                    notice(self._no_worker())
                    notice_due += _SECONDS_BETWEEN_NOTICES
                time.sleep(min(0.05 + (time.monotonic() - started) / 10, 1.0))
        finally:
            asking.release()
        return threads

    def _no_worker(self) -> str:
        if self._is_local:
            return "Waiting for the local workers to start."
        return (
            f"Waiting for a worker: the scheduler at {self.address} has none. An adaptive cluster "
            "has been asked for one; if none comes, look at its queue and its maximum. Otherwise "
            f"start one with: dask worker {self.address} --nthreads 1"
        )

    def _watch_for_pauses(self, workers: list[str]) -> None:
        """Nothing waits for the relief, since a worker that is cut off would never answer."""
        if self._relief is not None:
            if not self._relief.done() and time.monotonic() < self._relief_due + patience():
                return
            relief, self._relief = self._relief, None
            if not relief.cancel() and not relief.cancelled() and relief.exception() is None:
                self._pauses.report(relief.result())
        if not self._is_local and time.monotonic() >= self._relief_due:
            self._relief_due = time.monotonic() + _SECONDS_BETWEEN_CHECKS / 2
            self._relief = self._start(lambda: self._pauses.relieve(workers))

    def close(self) -> None:
        """Close the client, if it is ours."""
        if self._relief is not None:
            with suppress(Exception):  # Dask raises Exception itself once its scheduler is gone.
                self._pauses.report(self._relief.result(0))
            self._relief.cancel()
        if self._hold and not self._lost:
            with suppress(Exception):
                release = partial(self.client.unregister_scheduler_plugin, self._hold)
                self._start(release).result(_SECONDS_BETWEEN_CHECKS)
        if self._pauses.lifted and not self._lost:
            with suppress(Exception):
                self._start(self._pauses.restore).result(_SECONDS_BETWEEN_CHECKS)
        if self._owned:
            with suppress(OSError, concurrent.futures.CancelledError):
                self.client.close(timeout=0.5 if self._lost else 3)

    def _answer(self, question: Callable[[], Awaitable[Any]]) -> Any:
        """What the scheduler itself says, which it must do promptly."""
        if self.client.status != "running":
            raise self._loss()
        try:
            return self._start(question).result(patience())
        except (OSError, concurrent.futures.CancelledError):
            raise self._loss() from None

    def _start(self, work: Callable[[], Awaitable[Any]]) -> "concurrent.futures.Future[Any]":
        async def awaited() -> Any:
            return await work()

        # Across an await, ``as_current`` would leave Dask's global settings changed for good.
        with self.client.as_current():
            context = contextvars.copy_context()
        loop = self.client.loop.asyncio_loop
        return context.run(asyncio.run_coroutine_threadsafe, awaited(), loop)

    def _loss(self) -> DhmmError:
        self._lost = True
        return DhmmError(
            f"the scheduler at {self.address} was lost, or it dropped the job's tasks",
            remedy=f"Bring it back. {_RESUME}",
        )


def _wake_stranded_tasks(dask_scheduler: Any) -> None:
    """After a spell with no worker, Dask wakes a task only for the worker that it prefers, which
    may be dead. Any other will do."""
    stranded = [task.key for task in dask_scheduler.unrunnable if task.loose_restrictions]
    if stranded and dask_scheduler.running:
        dask_scheduler.transitions(dict.fromkeys(stranded, "processing"), "dhmm-wake")


def _address(scheduler: str) -> str:
    """The address itself, or the one in a scheduler file, which may be about to appear."""
    if "://" in scheduler or (scheduler.rpartition(":")[2].isdigit() and ":" in scheduler):
        return scheduler
    remedy = "Give tcp://HOST:PORT, or the file written by `dask scheduler --scheduler-file`."
    deadline, announced = time.monotonic() + patience(), False
    while True:
        try:
            with open(os.path.expanduser(scheduler), "rb") as file:
                content = file.read()
        except FileNotFoundError:
            content = b""
        except OSError as error:
            raise InputError(str(error.strerror), file=scheduler, remedy=remedy) from None
        if content:
            try:
                return str(json.loads(content)["address"])
            except (ValueError, KeyError, TypeError):
                raise InputError("not a scheduler file", file=scheduler, remedy=remedy) from None
        if time.monotonic() > deadline:
            raise InputError("no such scheduler file", file=scheduler, remedy=remedy)
        if not announced:
            notice(f"Waiting for the scheduler file {scheduler}")
            announced = True
        time.sleep(0.2)
