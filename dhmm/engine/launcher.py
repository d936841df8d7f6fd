"""The process that keeps the local workers. Its arguments: their number, and modules to load.

It imports Dask and Numba once and then forks, so that many workers start as quickly as one. It
reads the scheduler's address from standard input, replaces workers that die, and ends them all when
that input closes, as it does however the parent ends.
"""

import gc
import importlib
import logging
import multiprocessing
import multiprocessing.connection
import os
import signal
import sys
import threading
from typing import Any

_DEATHS_A_WORKER = 10

SETTINGS = {
    # Dask keeps its last 1,000 messages for debugging, and with them the shards that they carried.
    "distributed.admin.low-level-log-length": 4,
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.tick.limit": "1h",
    "distributed.comm.compression": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.http.routes": [],
    "distributed.scheduler.work-stealing-interval": "100ms",
    "distributed.scheduler.worker-ttl": None,
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
}


def _work(address: str) -> None:
    import asyncio

    import dask.config
    from distributed import Worker

    def end_with_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(0)

    async def serve() -> None:
        async with Worker(
            address,
            nthreads=1,
            host="127.0.0.1",
            dashboard=False,
            dashboard_address="127.0.0.1:0",
            memory_limit=0,
            local_directory=os.environ["DHMM_WORKER_FOLDER"],
        ) as worker:
            await worker.finished()

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    dask.config.set(SETTINGS)
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    asyncio.run(serve())


def _preload(modules: list[str]) -> None:
    """Do once, before the fork, what each worker would otherwise do at its first task."""
    from numba.core.registry import cpu_target

    for name in ("dhmm.engine.tasks", *modules):
        importlib.import_module(name)
    cpu_target.target_context.refresh()


def main() -> None:
    """Keep the workers until standard input closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    count = int(sys.argv[1])
    forks = sys.platform == "linux"
    gc.disable()
    if forks:
        _preload(sys.argv[2:])
    gc.freeze()
    gc.enable()
    address = os.read(0, 4096).decode().strip()
    context: Any = multiprocessing.get_context("fork" if forks else "spawn")
    lives = count * _DEATHS_A_WORKER
    workers: list[Any] = []
    # Windows cannot wait on standard input, so a thread does; elsewhere no thread precedes a fork.
    if sys.platform == "win32":
        threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
    parent = [] if sys.platform == "win32" else [0]
    while address and lives >= count - len(workers):
        while len(workers) < count:
            workers.append(context.Process(target=_work, args=(address,), daemon=True))
            workers[-1].start()
            lives -= 1
        ended = multiprocessing.connection.wait([*parent, *(one.sentinel for one in workers)])
        if 0 in ended:
            break
        for worker in [one for one in workers if one.sentinel in ended]:
            worker.join()
            workers.remove(worker)
    for worker in workers:
        worker.kill()
    for worker in workers:
        worker.join()
    _remove_folder()
    os._exit(0)


def _remove_folder() -> None:
    import shutil

    shutil.rmtree(os.environ["DHMM_WORKER_FOLDER"], ignore_errors=True)


if __name__ == "__main__":
    main()
