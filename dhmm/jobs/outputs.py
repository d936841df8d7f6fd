"""Files by the thousand, which the workers write. The job writes them for a worker that cannot."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, TypeAlias, TypeVar

from dhmm import locations
from dhmm.errors import DhmmError
from dhmm.jobs.claim import Claim
from dhmm.spooling.shards import Counted, Workers, map_shards

Shard = TypeVar("Shard")
Result = TypeVar("Result")

#: Writes a file, given its path in the output folder and its content.
Put: TypeAlias = Callable[[str, bytes], None]

_PERMITS = "permits"
_FILES_A_PERMIT = 200  # So often a worker looks whether it may still write.


def write_files(
    workers: Workers | None,
    function: Callable[[Shard, Any, Put], Result],
    shards: Counted[Shard],
    shared: Any,
    claimed: Claim,
) -> Iterator[Result]:
    """``function(shard, shared, put)`` for each shard, in order, once its files are written.

    A worker writes only while it sees a file that this call made. So it never takes a folder of the
    same name on its own disk for the job's, and does not go on when the job has stopped.
    """
    permits = locations.join(claimed.work, _PERMITS)
    locations.remove(permits)  # A job that was killed has left its own.
    locations.write_bytes(permit := locations.join(permits, uuid.uuid4().hex), b"")
    try:
        job = (function, shared, claimed.location, permit)
        for result, unwritten in map_shards(workers, _write, shards, job, name="writing"):
            claimed.check()
            for path, content in unwritten:
                locations.write_bytes(locations.join(claimed.location, path), content)
            yield result
    finally:
        with suppress(OSError, DhmmError):
            locations.remove(permit)


def _write(shard: Any, job: tuple[Any, Any, str, str]) -> tuple[Any, list[tuple[str, bytes]]]:
    function, shared, folder, permit = job
    unwritten: list[tuple[str, bytes]] = []
    n_written = 0

    def put(path: str, content: bytes) -> None:
        nonlocal n_written
        # Whatever stops a worker, such as a lack of credentials, the job tries, and tells its own.
        with suppress(Exception):
            if not unwritten and (n_written % _FILES_A_PERMIT or locations.exists(permit)):
                locations.write_bytes(locations.join(folder, path), content)
                n_written += 1
                return
        unwritten.append((path, content))

    return function(shard, shared, put), unwritten
