"""Where a job's time goes: each call on the engine, and the job's own time between calls.

At any moment the job is either waiting for one call or doing work of its own, which no cluster can
share. The ledger charges every moment to one of the two. No result depends on it.
"""

import pickle
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

import cloudpickle

Result = TypeVar("Result")


@dataclass(frozen=True)
class Time:
    """Seconds by the clock, and the seconds of processor time that one process used in them."""

    wall: float = 0.0
    processor: float = 0.0

    @classmethod
    def now(cls) -> "Time":
        return cls(time.perf_counter(), time.process_time())

    def __add__(self, other: "Time") -> "Time":
        return Time(self.wall + other.wall, self.processor + other.processor)

    def __sub__(self, other: "Time") -> "Time":
        return Time(self.wall - other.wall, self.processor - other.processor)


@dataclass(frozen=True)
class Cost:
    """What some tasks took. Costs add, so they travel up the tree with the results."""

    time: Time = Time()
    n_tasks: int = 0
    n_items: int = 0
    longest_task: Time = Time()
    longest_item: Time = Time()  #: No number of workers makes the call shorter than this.
    result_bytes: int = 0  #: Of every task's result, wherever it went.

    @classmethod
    def of_task(cls, taken: Time, items: list[Time], result_bytes: int = 0) -> "Cost":
        """One task, given the time of each of its items."""
        return cls(taken, 1, len(items), taken, _longest(*items), result_bytes)

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(
            self.time + other.time,
            self.n_tasks + other.n_tasks,
            self.n_items + other.n_items,
            _longest(self.longest_task, other.longest_task),
            _longest(self.longest_item, other.longest_item),
            self.result_bytes + other.result_bytes,
        )


def _longest(*times: Time) -> Time:
    return Time(
        max((each.wall for each in times), default=0.0),
        max((each.processor for each in times), default=0.0),
    )


@dataclass
class Call:
    """One ``map`` or ``map_reduce``."""

    heading: str  #: The part of the job that made it, such as a stage.
    name: str
    reduces: bool
    waited: Time = Time()  #: By the job. Its processor time is that of sending and receiving.
    between: Time = Time()  #: The job's own time between results, while the workers go on.
    cost: Cost = Cost()
    most_frames: float | None = None  #: Set if the items are a sample of about that size.
    threads: int = 0  #: The most that the workers had; 0 if the job did the work itself.
    shared_bytes: int = 0  #: The function and the shared value, which every worker gets.
    item_bytes: int = 0
    returned_bytes: int = 0  #: What reached the job.


@dataclass
class Ledger:
    """A job's calls, and its own time by heading and by the name of the call before it."""

    calls: list[Call] = field(default_factory=list)
    own: dict[tuple[str, str], Time] = field(default_factory=lambda: defaultdict(Time))
    heading: str = ""
    _last_name: str = ""
    _next_sample: float | None = None
    _awaited: Call | None = None
    _charged_until: Time = field(default_factory=Time.now)

    def charge(self) -> None:
        """Bring the accounts up to this moment."""
        now = Time.now()
        passed, self._charged_until = now - self._charged_until, now
        if self._awaited is None:
            self.own[self.heading, self._last_name] += passed
        else:
            self._awaited.waited += passed

    def absorb(self, inner: "Ledger") -> None:
        """Take over the entries of a ledger that was kept since this one was last charged."""
        self.calls += inner.calls
        for key, taken in inner.own.items():
            self.own[key] += taken
        self._charged_until = inner._charged_until

    @contextmanager
    def awaiting(self, call: Call) -> Iterator[None]:
        """Charge the time to a call. Calls nest where one's items are another's results."""
        self.charge()
        outer, self._awaited = self._awaited, call
        try:
            yield
        finally:
            self.charge()
            self._awaited, self._last_name = outer, call.name

    @property
    def own_time(self) -> Time:
        return sum(self.own.values(), Time())

    @property
    def wall(self) -> float:
        return self.own_time.wall + sum(call.waited.wall for call in self.calls)


_OPEN: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


@contextmanager
def kept() -> Iterator[Ledger]:
    """Keep a ledger of the calls made within. One that is already open gets its entries too."""
    outer, ledger = _OPEN.get(), Ledger()
    if outer:
        outer.charge()
    token = _OPEN.set(ledger)
    try:
        yield ledger
    finally:
        ledger.charge()
        _OPEN.reset(token)
        if outer:
            outer.absorb(ledger)


def heading(name: str) -> None:
    """Name the part of the job that begins now."""
    if ledger := _OPEN.get():
        ledger.charge()
        ledger.heading, ledger._last_name = name, ""


def note_sample(most_frames: float) -> None:
    """The next call takes a sample of the corpus, so it does not grow beyond so many frames."""
    if ledger := _OPEN.get():
        ledger._next_sample = most_frames


def _enter(name: str, *, reduces: bool) -> tuple[Ledger, Call]:
    ledger = _OPEN.get() or Ledger()
    ledger.calls.append(Call(ledger.heading, name, reduces, most_frames=ledger._next_sample))
    ledger._next_sample = None
    return ledger, ledger.calls[-1]


@contextmanager
def reduction(name: str) -> Iterator[None]:
    """Enter a call that the job waits for from start to end."""
    ledger, call = _enter(name, reduces=True)
    with ledger.awaiting(call):
        yield


def streamed(name: str, results: Iterator[Result]) -> Iterator[Result]:
    """Enter a call whose results come one by one. What the job does with them is its own time."""
    ledger, call = _enter(name, reduces=False)
    try:
        while True:
            with ledger.awaiting(call):
                try:
                    result = next(results)
                except StopIteration:
                    return
            handed_over = Time.now()
            yield result
            call.between += Time.now() - handed_over
            del result  # It may be large, and the next is about to come.
    finally:
        getattr(results, "close", lambda: None)()


def _awaited() -> Call:
    """The call that the job is waiting for; with no ledger, one that is thrown away."""
    ledger = _OPEN.get()
    return (ledger and ledger._awaited) or Call("", "", reduces=False)


def note_sent(*, threads: int = 0, shared_bytes: int = 0, item_bytes: int = 0) -> None:
    """An engine has sent work of the awaited call to workers with so many threads."""
    call = _awaited()
    call.threads = max(call.threads, threads)
    call.shared_bytes += shared_bytes
    call.item_bytes += item_bytes


def note_done(cost: Cost, *, returned_bytes: int = 0) -> None:
    """An engine has got results of the awaited call."""
    call = _awaited()
    call.cost += cost
    call.returned_bytes += returned_bytes


def run_here(function: Callable[[Any, Any], Result], item: Any, shared: Any) -> Result:
    """Do an item of the awaited call in this process, as a task."""
    started = Time.now()
    token = _OPEN.set(None)  # Calls that a task makes on an engine of its own are part of it.
    try:
        result = function(item, shared)
    finally:
        _OPEN.reset(token)
    taken = Time.now() - started
    note_done(Cost.of_task(taken, [taken]))
    return result


def pickled_size(value: Any) -> int:
    """The bytes that a value takes on the wire. Its arrays are counted without being copied."""
    buffers: list[pickle.PickleBuffer] = []
    rest = cloudpickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    return len(rest) + sum(memoryview(buffer).nbytes for buffer in buffers)
