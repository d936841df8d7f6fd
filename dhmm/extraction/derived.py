"""A store that is computed from another, partition by partition, on the workers."""

from collections.abc import Callable
from typing import Any

from dhmm.engine import Engine
from dhmm.frontend.settings import FrontEnd
from dhmm.store import chunks
from dhmm.store.batch import Batch
from dhmm.store.manifest import begin, publish
from dhmm.store.partition import Partition
from dhmm.store.store import Store


def derive_store(
    engine: Engine,
    source: Store,
    make: Callable[[Partition, Any], Batch],
    shared: Any,
    *,
    location: str,
    front_end: FrontEnd,
    name: str,
) -> Store:
    """Store ``make(partition, shared)`` for each partition of ``source``."""
    begin(location)
    summaries = engine.map(_write, source.partitions, (make, shared, location), name=name)
    publish(location, summaries, front_end=front_end, corpus=source.corpus, skipped=source.skipped)
    return Store.open(location)


def _write(partition: Partition, task: tuple[Callable[..., Batch], Any, str]) -> chunks.Summary:
    make, shared, location = task
    return chunks.write_group(location, partition.key, make(partition, shared))
