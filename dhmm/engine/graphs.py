"""The Dask graphs of a pass: a tree of whole results, or one of pieces."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cloudpickle
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef

from dhmm.engine import ledger, pieces, tasks
from dhmm.engine.parcels import Parcel
from dhmm.engine.tree import Span

RETRIES = 2
_LARGEST_COPIED = 4 << 20  # Up to this many bytes in all, each task carries its own parcel.


class Shipment(NamedTuple):
    """What every task of a call is given."""

    parcel: Parcel
    lasting: list[Any]  #: Futures of the parcels that outlast the call.


def home_of(index: int, n_items: int, threads: int) -> int:
    """The thread that an item is meant for."""
    return index * threads // n_items


class _Layer:
    """A graph in the making. A task's worker is a preference, and a lower rank runs earlier."""

    def __init__(
        self, shipment: Shipment, items: Sequence[Any], slots: Sequence[str], n_tasks: int
    ) -> None:
        self._shipment, self._items, self._slots = shipment, items, slots
        self._tasks: dict[Any, Task] = {}
        self._homes: dict[Any, list[str]] = {}
        self._priorities: dict[Any, int] = {}
        self._delivery: Any = shipment.parcel
        if shipment.parcel.__sizeof__() * n_tasks > _LARGEST_COPIED:
            key = f"share-{shipment.parcel.token}"
            self._delivery = TaskRef(self.add(Task(key, tasks.deliver, shipment.parcel)))

    def key(self, label: str, *numbers: int) -> Any:
        return (f"{label}-{self._shipment.parcel.token}", *numbers)

    def worker_of(self, span: Span) -> str:
        return self._slots[home_of(span.start, len(self._items), len(self._slots))]

    def add(self, task: Task, *, worker: str | None = None, rank: int = 0) -> Any:
        self._tasks[task.key] = task
        self._homes[task.key] = [worker] if worker else []
        self._priorities[task.key] = -rank
        return task.key

    def add_items(self, label: str, span: Span, combine: bytes | None, run: Any) -> Any:
        pickled = cloudpickle.dumps(self._items[span.start : span.stop])
        ledger.note_sent(threads=len(self._slots), item_bytes=len(pickled))
        lasting = [TaskRef(future.key) for future in self._shipment.lasting]
        task = Task(self.key(label, *span), run, self._delivery, pickled, combine, *lasting)
        return self.add(task, worker=self.worker_of(span), rank=span.stop)

    def graph(self, label: str) -> HighLevelGraph:
        annotations = {"workers": self._homes.get, "priority": self._priorities.get}
        options = {"allow_other_workers": True, "retries": RETRIES}
        layer = MaterializedLayer(self._tasks, annotations=annotations | options)
        return HighLevelGraph({label: layer}, {label: set()})


def tree_graph(
    nodes: Sequence[tuple[Span, bool]],
    items: Sequence[Any],
    shipment: Shipment,
    combine: Any,
    label: str,
    *,
    slots: Sequence[str],
) -> tuple[HighLevelGraph, dict[Span, Any]]:
    """The graph of some nodes of the tree, children first, and the key of each."""
    layer = _Layer(shipment, items, slots, sum(is_task for _, is_task in nodes))
    combining, keys = cloudpickle.dumps(combine), dict[Span, Any]()
    for span, is_task in nodes:
        if is_task:
            keys[span] = layer.add_items(label, span, combining, tasks.compute)
        else:
            halves = [TaskRef(keys[half]) for half in span.halves()]
            task = Task(layer.key("add", *span), tasks.merge, combining, *halves)
            keys[span] = layer.add(task, rank=span.stop)
    return layer.graph(label), keys


def piece_graph(
    n_pieces: int,
    items: Sequence[Any],
    shipment: Shipment,
    combine: Any,
    label: str,
    *,
    slots: Sequence[str],
) -> tuple[HighLevelGraph, list[Any], list[Any]]:
    """The graph of a sum in pieces, and the keys of each piece's total and of its cost."""
    stretches = pieces.stretches(len(items), len(slots))
    layer = _Layer(shipment, items, slots, len(stretches))
    sums = [layer.add_items(label, span, None, tasks.compute_pieces) for span in stretches]
    workers = [layer.worker_of(span) for span in stretches]
    combining, totals = cloudpickle.dumps(combine), []
    for piece in range(n_pieces):
        keys = {}
        for index, whole in enumerate(sums):
            task = Task(layer.key("piece", piece, index), tasks.pick, TaskRef(whole), piece)
            keys[Span(index, index + 1)] = layer.add(task, worker=workers[index])
        for span, parts, home in pieces.merges(len(sums), piece):
            addends = [TaskRef(keys[part]) for part in parts]
            task = Task(layer.key("add", piece, *span), tasks.merge, combining, *addends)
            keys[span] = layer.add(task, worker=workers[home])
        totals.append(keys[Span(0, len(sums))])
    costs = [
        layer.add(Task(layer.key("cost", piece), tasks.cost_of, TaskRef(total)))
        for piece, total in enumerate(totals)
    ]
    return layer.graph(label), totals, costs
