"""The engine on a Dask cluster.

A pass is one graph, whose size follows the cluster and not the corpus. Each thread prefers the same
stretch of partitions on every pass, which keeps the workers' caches warm. It is only a preference:
Dask moves tasks to idle workers, and redoes those of a worker that dies.
"""

import asyncio
import math
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import cloudpickle
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef
from distributed import wait

from dhmm import progress
from dhmm.engine import ledger, preflight, tasks
from dhmm.engine.connection import Connection
from dhmm.engine.engine import Engine, Item, Result, kind_of, label_of
from dhmm.engine.tree import Span, cut
from dhmm.errors import DhmmWarning
from dhmm.version import VERSION

_TASK_SECONDS = 0.4  # Shorter tasks would balance better, but each costs Dask some milliseconds.
_TASKS_A_THREAD = 8
_BYTES_A_TASK_SECOND = 4 << 20  # A large model has large statistics, which each task must ship.
_LARGEST_COPIED = 4 << 20  # Up to this many bytes in all, each task carries its own parcel.
_RETRIES = 2
_ROSTER_SECONDS = 1.0


class ClusterEngine(Engine):
    """Runs on the workers of a scheduler. Those of our own starting are ``trusted`` unchecked."""

    on_this_machine = False

    def __init__(self, connection: Connection, *, trusted: bool = False) -> None:
        self._connection, self._client, self._trusted = connection, connection.client, trusted
        self._topic = f"dhmm-{uuid.uuid4().hex}"
        self._heard: set[tuple[str, str]] = set()
        self._checked: set[str] = set()
        self._visible: set[str] = set()
        self._roster: list[str] = []
        self._roster_time = -math.inf
        self.item_seconds: dict[str, float] = {}
        self._client.subscribe_topic(self._topic, self._hear)
        warnings.filterwarnings("ignore", "Sending large graph", module="distributed")
        with suppress(KeyError):
            if not trusted:
                progress.notice(f"Dask's dashboard: {self._client.dashboard_link}")

    def close(self) -> None:
        with suppress(Exception):  # The scheduler may be gone, and Dask then raises Exception.
            self._client.unsubscribe_topic(self._topic)
        self._connection.close()

    def n_threads(self) -> int:
        return len(self._slots())

    def require_visible(self, location: str) -> None:
        if not self._trusted and location not in self._visible:
            preflight.require_visible(self._connection, sorted(set(self._slots())), location)
            self._visible.add(location)

    def _map(
        self, function: Callable[[Item, Any], Result], items: Iterable[Item], shared: Any, name: str
    ) -> Iterator[Result]:
        parcel, label = self._parcel(function, shared), label_of(name)
        submit = partial(self._client.submit, retries=_RETRIES)
        ahead: deque[Any] = deque()
        delivery = None
        try:
            for index, item in enumerate(items):
                if delivery is None:
                    self._slots()
                    self._require_readable(item)
                    delivery = submit(tasks.deliver, parcel, key=f"share-{parcel.token}")
                while ahead and (ahead[0].done() or not self._has_room(ahead)):
                    if ahead[0].done():
                        yield self._take(ahead)
                    else:
                        running = [future for future in ahead if not future.done()] or list(ahead)
                        self._connection.run(partial(wait, running, return_when="FIRST_COMPLETED"))
                key = (f"{label}-{parcel.token}", index)
                pickled = cloudpickle.dumps([item])
                ledger.note_sent(threads=len(self._roster), item_bytes=len(pickled))
                ahead.append(submit(tasks.compute, delivery, pickled, None, key=key))
            while ahead:
                yield self._take(ahead)
        finally:
            for future in filter(None, (*ahead, delivery)):
                future.release()

    def _has_room(self, ahead: Sequence[Any]) -> bool:
        threads = len(self._slots())
        running = sum(not future.done() for future in ahead)
        return running < 2 * threads and len(ahead) < _TASKS_A_THREAD * threads

    def _take(self, ahead: deque[Any]) -> Any:
        outcome = self._connection.run(partial(self._client.gather, ahead[0]))
        ahead.popleft().release()
        ledger.note_done(outcome.cost, returned_bytes=outcome.n_bytes)
        return outcome.value

    def _map_reduce(
        self,
        function: Callable[[Item, Any], Result],
        items: Sequence[Item],
        shared: Any,
        name: str,
        combine: Callable[[Any, Any], Any],
        advance: Callable[[int], None],
    ) -> Result:
        slots, label, root = self._slots(), label_of(name), Span(0, len(items))
        self._require_readable(items[0])
        kind = kind_of(function, name)
        parcel = self._parcel(function, shared)
        nodes = plan(root, len(slots), self.item_seconds.get(kind), len(parcel.content))
        # The last addition is the client's: fetching two halves is quicker than moving one first.
        tops = root.halves() if len(nodes) > 1 else (root,)
        nodes = nodes[:-1] or nodes
        graph, keys = _graph(nodes, items, parcel, combine, label, slots=slots)
        watched = [span for span, is_task in nodes if is_task and span not in tops]
        futures = self._client.get(graph, [keys[span] for span in (*tops, *watched)], sync=False)

        async def watch(span: Span, future: Any) -> None:
            with suppress(asyncio.CancelledError, Exception):  # The tops report every failure.
                await wait([future])
                advance(span.size)
            future.release()

        async def gather() -> Any:
            watchers = [
                asyncio.create_task(watch(span, future))
                for span, future in zip(watched, futures[len(tops) :], strict=True)
            ]
            try:
                return await self._client.gather(futures[: len(tops)])
            finally:
                for watcher in watchers:
                    watcher.cancel()

        try:
            outcomes = self._connection.run(gather)
        finally:
            for future in futures:
                future.release()
        for outcome in outcomes:
            ledger.note_done(outcome.cost, returned_bytes=outcome.n_bytes)
        seconds = sum(outcome.cost.time.wall for outcome in outcomes)
        self.item_seconds[kind] = seconds / len(items)
        values = [outcome.value for outcome in outcomes]
        return combine(*values) if len(values) == 2 else values[0]

    def _slots(self) -> list[str]:
        """The address of each thread's worker. Workers are checked as they are first seen."""
        if time.monotonic() - self._roster_time > _ROSTER_SECONDS:
            threads = self._connection.threads()
            joined = [address for address in threads if address not in self._checked]
            if joined and not self._trusted:
                preflight.require_same_software(self._connection, joined)
                for location in self._visible:
                    preflight.require_visible(self._connection, joined, location)
            self._checked = set(threads)
            self._roster = [address for address, count in threads.items() for _ in range(count)]
            self._roster_time = time.monotonic()
        return self._roster

    def _require_readable(self, item: Any) -> None:
        """A partition on disk names its store, which every worker must see."""
        if isinstance(store := getattr(item, "store", None), str):
            self.require_visible(store)

    def _parcel(self, function: Any, shared: Any) -> tasks.Parcel:
        content = cloudpickle.dumps((function, shared))
        ledger.note_sent(shared_bytes=len(content))
        return tasks.Parcel(uuid.uuid4().hex, VERSION, self._topic, content)

    def _hear(self, event: tuple[float, Sequence[str]]) -> None:
        kind, text = event[1]
        if (kind, text) not in self._heard:
            self._heard.add((kind, text))
            if kind == "warning":
                warnings.warn(text, DhmmWarning, stacklevel=1)
            else:
                progress.notice(text)


def plan(
    root: Span, threads: int, item_seconds: float | None, shared_bytes: int = 0
) -> list[tuple[Span, bool]]:
    """Cut the tree into tasks: one a thread if the pass is short, and never very many.

    A thread's last tasks are smaller, so that one that ends early can take over a little.
    """
    share = root.size / threads
    shortest = max(_TASK_SECONDS, shared_bytes / _BYTES_A_TASK_SECOND)
    wanted = _TASKS_A_THREAD if item_seconds is None else share * item_seconds // shortest
    largest = math.ceil(share / min(max(wanted, 1), _TASKS_A_THREAD))

    def is_task(span: Span) -> bool:
        first, last, after = (
            _home(index, root.size, threads) for index in (span.start, span.stop - 1, span.stop)
        )
        if first != after and 2 <= wanted < _TASKS_A_THREAD:
            return span.size <= math.ceil(largest / 4) and first == last
        return span.size <= largest and (first == last or wanted >= _TASKS_A_THREAD)

    return list(cut(root, is_task))


def _home(index: int, n_items: int, threads: int) -> int:
    return index * threads // n_items


def _graph(
    nodes: Sequence[tuple[Span, bool]],
    items: Sequence[Any],
    parcel: tasks.Parcel,
    combine: Any,
    label: str,
    *,
    slots: Sequence[str],
) -> tuple[HighLevelGraph, dict[Span, Any]]:
    keys = {
        span: (f"{label if is_task else 'add'}-{parcel.token}", *span) for span, is_task in nodes
    }
    combining = cloudpickle.dumps(combine)
    graph: dict[Any, Task] = {}
    delivery: Any = parcel
    if len(parcel.content) * sum(is_task for _, is_task in nodes) > _LARGEST_COPIED:
        delivery = TaskRef(f"share-{parcel.token}")
        graph[delivery.key] = Task(delivery.key, tasks.deliver, parcel)
    homes: dict[Any, list[str]] = {key: [] for key in graph}
    for span, is_task in nodes:
        key = keys[span]
        if is_task:
            pickled = cloudpickle.dumps(items[span.start : span.stop])
            ledger.note_sent(threads=len(slots), item_bytes=len(pickled))
            graph[key] = Task(key, tasks.compute, delivery, pickled, combining)
            homes[key] = [slots[_home(span.start, len(items), len(slots))]]
        else:
            halves = [TaskRef(keys[half]) for half in span.halves()]
            graph[key] = Task(key, tasks.merge, combining, *halves)
            homes[key] = []
    annotations = {"workers": homes.get, "allow_other_workers": True, "retries": _RETRIES}
    annotations["priority"] = (dict.fromkeys(graph, 0) | {keys[s]: -s.stop for s in keys}).get
    layer = MaterializedLayer(graph, annotations=annotations)
    return HighLevelGraph({label: layer}, {label: set()}), keys
