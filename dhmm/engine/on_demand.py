"""The default engine: this process while the work is slight, and every core once that pays.

Workers take a second or two to start, and each call on them costs some hundredths of a second.
Results have the same bits either way, so the choice can rest on a stopwatch.
"""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from functools import partial
from itertools import chain
from statistics import median_low
from typing import Any

from dhmm.engine import ledger
from dhmm.engine.engine import Engine, Item, Result, kind_of
from dhmm.engine.local import LocalEngine
from dhmm.engine.pieces import Held, add_pieces
from dhmm.engine.tree import Span, fold

_SECONDS_TO_LAUNCH = 1.5  # of work so far: the workers then start on the idle cores
_SECONDS_TO_SWITCH = 4.0  # of work so far, or in sight
_SECONDS_TO_SWITCH_UNFORESEEN = 15.0  # of work so far, when the caller sees little ahead
_SECONDS_TO_START = 1.5
_SHORTEST_CALL = 0.06


class _Switch(Exception):
    """The call is worth the workers."""


class OnDemandEngine(Engine):
    """Works in this process until the work has shown itself to be worth ``count`` workers."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._workers: LocalEngine | None = None
        self._switched = False
        self._spent = 0.0
        self._item_seconds: dict[str, float] = {}
        self._calls_ahead: int | None = None
        self._launched = math.inf

    def foresee(self, calls: int) -> None:
        self._calls_ahead = calls

    def n_threads(self) -> int:
        return self._count

    def _map(
        self, function: Callable[[Item, Any], Result], items: Iterable[Item], shared: Any, name: str
    ) -> Iterator[Result]:
        count = len(items) if isinstance(items, Sized) else None
        waiting, times = iter(items), list[float]()
        for index, item in enumerate(waiting):
            ahead = 2 if count is None else count - index
            is_due = self._switched and ahead > 1 and not times
            if isinstance(item, Held) or self._pays(times, ahead) or is_due:
                yield from self._launch()._map(function, chain([item], waiting), shared, name)
                return
            yield self._timed(function, item, shared, times)

    def _map_reduce(
        self,
        function: Callable[[Item, Any], Result],
        items: Sequence[Item],
        shared: Any,
        name: str,
        combine: Callable[[Any, Any], Any],
        advance: Callable[[int], None],
    ) -> Result:
        kind, times = kind_of(function, name), list[float]()
        expected = self._item_seconds.get(kind, math.inf) * len(items)

        def value(index: int) -> Result:
            # What is done here is done again on the workers, so a switch comes early or not at all.
            if index == 2 and self._pays(times, len(items) - 2 * index):
                raise _Switch
            result = self._timed(function, items[index], shared, times)
            advance(1)
            return result

        if not (self._switched and len(items) > 1 and expected >= _SHORTEST_CALL):
            try:
                result = fold(Span(0, len(items)), value, combine)
            except _Switch:
                advance(-len(times))
            else:
                self._item_seconds[kind] = sum(times) / len(times)
                self._look_ahead(times)
                return result
        cluster = self._launch().cluster()
        result = cluster._map_reduce(function, items, shared, name, combine, advance)
        self._item_seconds[kind] = cluster.item_seconds[kind]
        return result

    def _sum_pieces(
        self,
        function: Callable[[Item, Any], Iterable[Any]],
        items: Sequence[Item],
        shared: Any,
        name: str,
        n_pieces: int,
        advance: Callable[[int], None],
    ) -> list[Any]:
        sums, times = list[Any](), list[float]()
        if not (self._switched and len(items) > 1):
            for index, item in enumerate(items):
                if index == 2 and self._pays(times, len(items) - 2 * index):
                    break
                self._timed(partial(add_pieces, function, sums), item, shared, times)
                advance(1)
            else:
                self._look_ahead(times)
                return sums
            advance(-len(times))
            sums.clear()
        return self._launch()._sum_pieces(function, items, shared, name, n_pieces, advance)

    def _timed(self, function: Any, item: Any, shared: Any, times: list[float]) -> Any:
        started = time.perf_counter()
        result = ledger.run_here(function, item, shared)
        times.append(time.perf_counter() - started)
        if len(times) > 1:  # The first item also pays for imports and kernels.
            self._spent += times[-1]
        if self._spent >= _SECONDS_TO_LAUNCH and self._calls_ahead is None:
            self._launch()
        return result

    def _look_ahead(self, times: list[float]) -> None:
        """After a call: launch if those foreseen will pay, and switch once the workers are up."""
        in_sight = median_low(times) * len(times) * (self._calls_ahead or 0)
        if len(times) > 1 and in_sight >= _SECONDS_TO_SWITCH:
            self._launch()
            self._switched |= time.monotonic() - self._launched >= _SECONDS_TO_START
        self._switched |= self._has_spent_enough()

    def _has_spent_enough(self) -> bool:
        """With nothing foreseen, a job that has run long is likely to run longer."""
        blind = self._calls_ahead is None
        return self._spent >= (_SECONDS_TO_SWITCH if blind else _SECONDS_TO_SWITCH_UNFORESEEN)

    def _pays(self, times: list[float], ahead: int) -> bool:
        """Whether to switch now, with so many items ahead that are like those timed."""
        if len(times) < 2 or ahead < 2:
            return False
        in_sight = min(times[-2:]) * ahead
        self._switched |= in_sight >= _SECONDS_TO_SWITCH or self._has_spent_enough()
        return self._switched and in_sight >= _SHORTEST_CALL

    def _launch(self) -> LocalEngine:
        if self._workers is None:
            self._workers, self._launched = LocalEngine(self._count), time.monotonic()
        return self._workers

    def close(self) -> None:
        if self._workers is not None:
            self._workers.close()
