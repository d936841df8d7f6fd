"""A store made from another, partition by partition, on the workers."""

import hashlib
from collections.abc import Callable
from typing import Any

import cloudpickle

from dhmm import locations
from dhmm.engine import Engine
from dhmm.frontend.encoder import Encoder
from dhmm.frontend.settings import FrontEnd
from dhmm.store import chunks, manifest
from dhmm.store.batch import Batch
from dhmm.store.encoded import apart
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
    job = (function, shared, location, call, front_end)
    summaries = engine.map(_derive, store.partitions, job, name="features")
    manifest.publish(
        location, summaries, front_end=front_end, corpus=store.corpus, skipped=store.skipped
    )
    return Store.open(location)


def _derive(
    partition: Partition, job: tuple[Any, Any, str, str, FrontEnd | None]
) -> chunks.Summary:
    function, shared, location, call, front_end = job
    name = digest(partition.key, call)
    if found := chunks.read_summary(location, name):
        return found
    batch, encoded = function(partition, shared), None
    if front_end and isinstance(front_end.analysis, Encoder):
        batch, encoded = apart(batch, front_end.analysis.spectrum.width)
    return chunks.write_group(location, name, batch, encoded=encoded)
