"""What runs on a Dask worker.

Functions, items and models cross the scheduler as bytes, so that it neither inspects nor imports
them.
"""

import pickle
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

from distributed import get_worker

from dhmm import progress
from dhmm.engine.ledger import Cost, Time, pickled_size
from dhmm.engine.memory import keep_freed_memory
from dhmm.engine.threads import limit_threads
from dhmm.engine.tree import Span, fold
from dhmm.errors import DhmmError, DhmmWarning
from dhmm.version import VERSION

_opening = threading.Lock()
_opened: dict[str, Any] = {}


@dataclass(frozen=True, repr=False)
class Parcel:
    """A call's function and shared value, pickled, and the topic on which the client listens."""

    token: str
    version: str
    topic: str
    content: bytes

    def __sizeof__(self) -> int:
        return len(self.content)


@dataclass(frozen=True, repr=False)
class Outcome:
    """A task's value, and what went into it, and its size on the wire."""

    value: Any
    cost: Cost
    n_bytes: int


def deliver(parcel: Parcel) -> Parcel:
    """Put a parcel on a worker. Unlike scattered data, a task is redone if its worker dies."""
    return parcel


def compute(parcel: Parcel, pickled_items: bytes, combine: bytes | None) -> Outcome:
    """Apply the parcel's function to the items of a subtree, and combine the results."""
    started = Time.now()
    worker = get_worker()
    if parcel.version != VERSION:
        raise DhmmError(
            f"worker {worker.address} has dhmm {VERSION}, but the job has {parcel.version}",
            remedy="Install the same version everywhere, and run the same command again.",
        )
    _prepare_process()
    relay = progress.RELAY.set(lambda kind, text: worker.log_event(parcel.topic, [kind, text]))
    try:
        function, shared = _open(parcel)
        items = pickle.loads(pickled_items)
        item_times: list[Time] = []

        def timed(index: int) -> Any:
            before = Time.now()
            result = function(items[index], shared)
            item_times.append(Time.now() - before)
            return result

        value = fold(
            Span(0, len(items)),
            timed,
            combine and pickle.loads(combine),  # type: ignore[arg-type]
        )
    finally:
        progress.RELAY.reset(relay)
    n_bytes = pickled_size(value)
    return Outcome(value, Cost.of_task(Time.now() - started, item_times, n_bytes), n_bytes)


def merge(combine: bytes, left: Outcome, right: Outcome) -> Outcome:
    """An inner node of the tree."""
    started = Time.now()
    value = pickle.loads(combine)(left.value, right.value)
    adding = Cost(Time.now() - started)
    return Outcome(value, left.cost + right.cost + adding, pickled_size(value))


def _open(parcel: Parcel) -> tuple[Callable[[Any, Any], Any], Any]:
    with _opening:
        if parcel.token not in _opened:
            _opened.clear()
            _opened[parcel.token] = pickle.loads(parcel.content)
        return _opened[parcel.token]


@cache
def _prepare_process() -> None:
    limit_threads()
    keep_freed_memory()
    show_here = warnings.showwarning

    def show(message: Any, category: type[Warning], *place: Any, **options: Any) -> None:
        relay = progress.RELAY.get()
        if relay and issubclass(category, DhmmWarning):
            relay("warning", str(message))
        else:
            show_here(message, category, *place, **options)

    warnings.showwarning = show
    warnings.simplefilter("always", DhmmWarning)
