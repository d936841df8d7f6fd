"""Files by the thousand, which the workers write. The job writes them for a worker that cannot."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, TypeAlias, TypeVar

from dhmm import locations
from dhmm.errors import DhmmError
from dhmm.jobs.claim import Claim
from dhmm.spooling.shards import Counted, Workers, map_shards

Shard = TypeVar("Shard")
Result = TypeVar("Result")

#: Writes a file, given its path in the output folder and its content.
Put: TypeAlias = Callable[[str, bytes], None]
Unwritten: TypeAlias = list[tuple[str, bytes]]

_PERMITS = "permits"
_FILES_A_PERMIT = 200  # So often a worker looks whether it may still write.


class Permit(NamedTuple):
    """Lets workers write in ``folder`` while they see ``file``, which the job made.

    So a worker never takes a folder of the same name on its own disk for the job's, and does not
    go on when the job has stopped.
    """

    folder: str
    file: str

    def writer(self) -> tuple[Put, Unwritten]:
        """For one task: how it writes, and the list of what it must leave to the job."""
        unwritten: Unwritten = []
        n_written = 0

        def put(path: str, content: bytes) -> None:
            nonlocal n_written
            # Whatever stops a worker, such as a lack of credentials, the job tries for itself.
            with suppress(Exception):
                if not unwritten and (n_written % _FILES_A_PERMIT or locations.exists(self.file)):
                    locations.write_bytes(locations.join(self.folder, path), content)
                    n_written += 1
                    return
            unwritten.append((path, content))

        return put, unwritten


@contextmanager
def permit_for(claimed: Claim) -> Iterator[Permit]:
    """A permit that lasts as long as the block."""
    permits = locations.join(claimed.work, _PERMITS)
    locations.remove(permits)  # A job that was killed has left its own.
    locations.write_bytes(file := locations.join(permits, uuid.uuid4().hex), b"")
    try:
        yield Permit(claimed.location, file)
    finally:
        with suppress(OSError, DhmmError):
            locations.remove(file)


def write_rest(claimed: Claim, unwritten: Unwritten) -> None:
    """Write what a worker could not."""
    claimed.check()
    for path, content in unwritten:
        locations.write_bytes(locations.join(claimed.location, path), content)


def write_files(
    workers: Workers | None,
    function: Callable[[Shard, Any, Put], Result],
    shards: Counted[Shard],
    shared: Any,
    claimed: Claim,
) -> Iterator[Result]:
    """``function(shard, shared, put)`` for each shard, in order, once its files are written."""
    with permit_for(claimed) as permit:
        job = (function, shared, permit)
        for result, unwritten in map_shards(workers, _write, shards, job, name="writing"):
            write_rest(claimed, unwritten)
            yield result


def _write(shard: Any, job: tuple[Any, Any, Permit]) -> tuple[Any, Unwritten]:
    function, shared, permit = job
    put, unwritten = permit.writer()
    return function(shard, shared, put), unwritten
