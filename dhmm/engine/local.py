"""Worker processes on this machine, with a scheduler in this process, all on loopback."""

import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any

from dhmm.engine.engine import Engine, Item, Result
from dhmm.engine.launcher import SETTINGS
from dhmm.engine.threads import ONE_THREAD
from dhmm.errors import DhmmError
from dhmm.scratch import naming_the_folder

if TYPE_CHECKING:
    from dhmm.engine.cluster import ClusterEngine

_START_SECONDS = 15.0
_WORKERS_PACKAGES = "aligner extraction kernels methods recognition search training"
_PRELOADED = tuple(f"dhmm.{name}" for name in _WORKERS_PACKAGES.split())


class LocalEngine(Engine):
    """Starts its workers at once, and connects to them when the first work comes."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._stack = ExitStack()
        self._cluster: ClusterEngine | None = None
        with naming_the_folder():
            self._folder = tempfile.mkdtemp(prefix="dhmm-workers-")
        paths = os.pathsep.join(os.path.abspath(path) for path in sys.path)
        self._launcher = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-c",
                "from dhmm.engine.launcher import main; main()",
                str(count),
                *(name for name in list(sys.modules) if name.startswith(_PRELOADED)),
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            bufsize=0,
            env=os.environ | ONE_THREAD | {"PYTHONPATH": paths, "DHMM_WORKER_FOLDER": self._folder},
        )

    def n_threads(self) -> int:
        return self._count

    def _map(
        self, function: Callable[[Item, Any], Result], items: Iterable[Item], shared: Any, name: str
    ) -> Iterator[Result]:
        return self.cluster()._map(function, items, shared, name)

    def _map_reduce(
        self,
        function: Callable[[Item, Any], Result],
        items: Sequence[Item],
        shared: Any,
        name: str,
        combine: Callable[[Any, Any], Any],
        advance: Callable[[int], None],
    ) -> Result:
        return self.cluster()._map_reduce(function, items, shared, name, combine, advance)

    def _sum_pieces(
        self,
        function: Callable[[Item, Any], Iterable[Any]],
        items: Sequence[Item],
        shared: Any,
        name: str,
        n_pieces: int,
        advance: Callable[[int], None],
    ) -> list[Any]:
        return self.cluster()._sum_pieces(function, items, shared, name, n_pieces, advance)

    def cluster(self) -> "ClusterEngine":
        """The engine on the workers, once they have joined."""
        if self._cluster is None:
            self._cluster = self._connect()
        return self._cluster

    def _connect(self) -> "ClusterEngine":
        import dask.config
        from distributed import Client, Scheduler, SpecCluster

        from dhmm.engine.cluster import ClusterEngine
        from dhmm.engine.connection import Connection

        self._stack.enter_context(dask.config.set(SETTINGS))
        logger = logging.getLogger("distributed")
        self._stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        options = {"host": "127.0.0.1", "port": 0, "dashboard": False}
        options |= {"dashboard_address": "127.0.0.1:0", "local_directory": self._folder}
        scheduler = SpecCluster(
            scheduler={"cls": Scheduler, "options": options}, silence_logs=logging.CRITICAL
        )
        self._stack.callback(scheduler.close)
        self._check()
        assert self._launcher.stdin is not None
        self._launcher.stdin.write(f"{scheduler.scheduler_address}\n".encode())
        client = Client(scheduler, set_as_default=False, direct_to_workers=True, name="dhmm")
        connection = Connection(client, owned=True, is_local=True, check=self._check)
        engine = ClusterEngine(connection, trusted=True)
        self._stack.callback(engine.close)
        deadline = time.monotonic() + _START_SECONDS
        while len(connection.threads()) < self._count and time.monotonic() < deadline:
            time.sleep(0.02)
        return engine

    def _check(self) -> None:
        if self._launcher.poll() is not None:
            raise DhmmError(
                "the local workers could not start, or they kept dying",
                remedy="They may lack memory. Run the same command again with fewer --workers.",
            )

    def close(self) -> None:
        assert self._launcher.stdin is not None
        self._launcher.stdin.close()
        if self._cluster is None:
            self._launcher.kill()
        self._launcher.wait()
        self._stack.close()
        with suppress(OSError):
            os.rmdir(self._folder)
