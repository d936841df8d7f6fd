"""A store made from another, partition by partition, on the workers."""

import hashlib
from collections.abc import Callable
from typing import Any

import cloudpickle

from dhmm import locations
from dhmm.engine import Engine
from dhmm.frontend.settings import FrontEnd
from dhmm.store import chunks, manifest
from dhmm.store.batch import Batch
from dhmm.store.encoding import digest
from dhmm.store.partition import Partition
from dhmm.store.store import Store


def derive_store(
    store: Store,
    function: Callable[[Partition, Any], Batch],
    shared: Any,
    engine: Engine,
    location: locations.Location,
    *,
    front_end: FrontEnd | None,
) -> Store:
    """Store ``function(partition, shared)`` for each partition, as base frames of ``front_end``.

    Partitions that the same call has already written are kept.
    """
    location = locations.resolve(location)
    manifest.begin(location)
    engine.require_visible(location)
    call = hashlib.sha256(cloudpickle.dumps((function, shared))).hexdigest()
    job = (function, shared, location, call)
    summaries = engine.map(_derive, store.partitions, job, name="features")
    manifest.publish(
        location, summaries, front_end=front_end, corpus=store.corpus, skipped=store.skipped
    )
    return Store.open(location)


def _derive(partition: Partition, job: tuple[Any, Any, str, str]) -> chunks.Summary:
    function, shared, location, call = job
    name = digest(partition.key, call)
    found = chunks.read_summary(location, name)
    return found or chunks.write_group(location, name, function(partition, shared))
