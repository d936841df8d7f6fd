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
from distributed import wait

from dhmm import progress
from dhmm.engine import ledger, parcels, preflight, tasks
from dhmm.engine.connection import Connection
from dhmm.engine.engine import Engine, Item, Result, kind_of, label_of
from dhmm.engine.graphs import RETRIES, Shipment, home_of, piece_graph, tree_graph
from dhmm.engine.pieces import Held
from dhmm.engine.tree import Span, cut
from dhmm.errors import DhmmWarning
from dhmm.statistics import add

_TASK_SECONDS = 0.4  # Shorter tasks would balance better, but each costs Dask some milliseconds.
_TASKS_A_THREAD = 8
_BYTES_A_TASK_SECOND = 4 << 20  # A large model has large statistics, which each task must ship.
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
        self._lasting: dict[str, Any] = {}  # By digest, the futures of what calls go on sharing.
        self._bars: dict[str, Callable[[int], None]] = {}
        self.item_seconds: dict[str, float] = {}
        self._client.subscribe_topic(self._topic, self._hear)
        warnings.filterwarnings("ignore", "Sending large graph", module="distributed")
        with suppress(KeyError):
            if not trusted:
                progress.notice(f"Dask's dashboard: {self._client.dashboard_link}")

    def close(self) -> None:
        self._lasting.clear()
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
        (parcel, lasting), label = self._ship(function, shared), label_of(name)
        submit = partial(self._client.submit, retries=RETRIES)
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
                if isinstance(item, Held):
                    run, given, size = tasks.compute_held, item.future, 0
                else:
                    given = cloudpickle.dumps([item])
                    run, size = tasks.compute, len(given)  # type: ignore[assignment]
                ledger.note_sent(threads=len(self._roster), item_bytes=size)
                ahead.append(submit(run, delivery, given, None, *lasting, key=key))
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
        shipment = self._ship(function, shared)
        nodes = plan(root, len(slots), self.item_seconds.get(kind), shipment.parcel.__sizeof__())
        # The last addition is the client's: fetching two halves is quicker than moving one first.
        tops = root.halves() if len(nodes) > 1 else (root,)
        nodes = nodes[:-1] or nodes
        graph, keys = tree_graph(nodes, items, shipment, combine, label, slots=slots)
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

    def _sum_pieces(
        self,
        function: Callable[[Item, Any], Iterable[Any]],
        items: Sequence[Item],
        shared: Any,
        name: str,
        n_pieces: int,
        advance: Callable[[int], None],
    ) -> list[Any]:
        slots = self._slots()
        self._require_readable(items[0])
        shipment = self._ship(function, shared)
        label = label_of(name)
        graph, totals, costs = piece_graph(n_pieces, items, shipment, add, label, slots=slots)
        self._bars[shipment.parcel.token] = advance
        futures = self._client.get(graph, [*totals, *costs], sync=False)
        try:
            for cost in self._connection.run(partial(self._client.gather, futures[n_pieces:])):
                ledger.note_done(cost)
        except BaseException:
            for future in futures:
                future.release()
            raise
        finally:
            del self._bars[shipment.parcel.token]
        return [Held(future) for future in futures[:n_pieces]]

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

    def _ship(self, function: Any, shared: Any) -> Shipment:
        """Pack a call, and send the lasting values that the last such call did not have."""
        parcel, lasting = parcels.packed((function, shared), self._topic, self._lasting)
        ledger.note_sent(shared_bytes=parcel.__sizeof__())
        if lasting:
            self._lasting = {name: self._lasting[name] for name in self._lasting.keys() & lasting}
        for name in lasting.keys() - self._lasting.keys():
            whole = parcels.packed_whole(lasting[name], self._topic)
            ledger.note_sent(shared_bytes=whole.__sizeof__())
            key = f"keep-{uuid.uuid4().hex}"
            self._lasting[name] = self._client.submit(tasks.deliver, whole, key=key)
        return Shipment(parcel, [self._lasting[name] for name in lasting])

    def _hear(self, event: tuple[float, Sequence[str]]) -> None:
        kind, text = event[1]
        if kind == tasks.ITEM_DONE:
            if advance := self._bars.get(text):
                advance(1)
        elif (kind, text) not in self._heard:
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
            home_of(index, root.size, threads) for index in (span.start, span.stop - 1, span.stop)
        )
        if first != after and 2 <= wanted < _TASKS_A_THREAD:
            return span.size <= math.ceil(largest / 4) and first == last
        return span.size <= largest and (first == last or wanted >= _TASKS_A_THREAD)

    return list(cut(root, is_task))
