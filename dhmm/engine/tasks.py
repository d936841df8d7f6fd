"""What runs on a Dask worker."""

import pickle
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial, reduce
from typing import Any

from distributed import get_worker

from dhmm import progress
from dhmm.engine.ledger import Cost, Time, pickled_size
from dhmm.engine.memory import keep_freed_memory, return_freed_memory
from dhmm.engine.parcels import Parcel, opened
from dhmm.engine.pieces import add_pieces
from dhmm.engine.threads import limit_threads
from dhmm.engine.tree import Span, fold
from dhmm.errors import DhmmError, DhmmWarning
from dhmm.version import VERSION

ITEM_DONE = "item done"  #: The kind of event by which a long task moves the progress bar.
_LARGE_BYTES = 16 << 20  # With such a model, memory is scarcer than the time for page faults.


@dataclass(frozen=True, repr=False)
class Outcome:
    """A task's value, and what went into it, and its size on the wire."""

    value: Any
    cost: Cost
    n_bytes: int

    def __sizeof__(self) -> int:
        """By this Dask knows what is dear to move."""
        return self.n_bytes


def deliver(parcel: Parcel) -> Parcel:
    """Put a parcel on a worker. Unlike scattered data, a task is redone if its worker dies."""
    return parcel


def compute(
    parcel: Parcel, pickled_items: bytes, combine: bytes | None, *lasting: Parcel
) -> Outcome:
    """Apply the parcel's function to the items of a subtree, and combine the results."""
    watch = _Stopwatch()
    with _serving(parcel, lasting) as (function, shared):
        items = pickle.loads(pickled_items)
        value = fold(
            Span(0, len(items)),
            lambda index: watch.item(function, items[index], shared),
            combine and pickle.loads(combine),  # type: ignore[arg-type]
        )
    return watch.outcome(value)


def compute_pieces(parcel: Parcel, pickled_items: bytes, _: None, *lasting: Parcel) -> Outcome:
    """Add up the pieces that the parcel's function yields for each item."""
    watch, sums = _Stopwatch(), list[Any]()
    with _serving(parcel, lasting) as (function, shared):
        for item in pickle.loads(pickled_items):
            if parcel.__sizeof__() > _LARGE_BYTES:
                return_freed_memory()
            watch.item(partial(add_pieces, function, sums), item, shared)
            get_worker().log_event(parcel.topic, [ITEM_DONE, parcel.token])
    return watch.outcome(sums)


def compute_held(parcel: Parcel, held: Outcome, _: None, *lasting: Parcel) -> Outcome:
    """Apply the parcel's function to a sum that an earlier call left on the workers."""
    watch = _Stopwatch()
    with _serving(parcel, lasting) as (function, shared):
        return watch.outcome(watch.item(function, held.value, shared))


def pick(whole: Outcome, piece: int) -> Outcome:
    """One piece of a task's sums. The first carries the task's cost."""
    value = whole.value[piece]
    return Outcome(value, Cost() if piece else whole.cost, pickled_size(value))


def cost_of(outcome: Outcome) -> Cost:
    """What the client hears of a sum that stays on the workers."""
    return outcome.cost


def merge(combine: bytes, *parts: Outcome) -> Outcome:
    """An inner node of a tree."""
    started = Time.now()
    value = reduce(pickle.loads(combine), (part.value for part in parts))
    cost = sum((part.cost for part in parts), Cost(Time.now() - started))
    return Outcome(value, cost, pickled_size(value))


class _Stopwatch:
    """Times a task and each of its items."""

    def __init__(self) -> None:
        self._started = Time.now()
        self._items: list[Time] = []

    def item(self, function: Callable[[Any, Any], Any], item: Any, shared: Any) -> Any:
        before = Time.now()
        result = function(item, shared)
        self._items.append(Time.now() - before)
        return result

    def outcome(self, value: Any) -> Outcome:
        n_bytes = pickled_size(value)
        cost = Cost.of_task(Time.now() - self._started, self._items, n_bytes)
        return Outcome(value, cost, n_bytes)


@contextmanager
def _serving(parcel: Parcel, lasting: Sequence[Parcel]) -> Iterator[tuple[Any, Any]]:
    """The function and the shared value. Meanwhile, warnings and notices go to the client."""
    worker = get_worker()
    if parcel.version != VERSION:
        raise DhmmError(
            f"worker {worker.address} has dhmm {VERSION}, but the job has {parcel.version}",
            remedy="Install the same version everywhere, and run the same command again.",
        )
    _prepare_process()
    relay = progress.RELAY.set(lambda kind, text: worker.log_event(parcel.topic, [kind, text]))
    try:
        yield opened(parcel, lasting)
    finally:
        progress.RELAY.reset(relay)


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
