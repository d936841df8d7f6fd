"""What an engine does, and the engine that works in the calling process."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

from dhmm import progress
from dhmm.engine import ledger
from dhmm.engine.pieces import Held, add_pieces
from dhmm.engine.tree import Span, fold
from dhmm.statistics import add

Item = TypeVar("Item")
Result = TypeVar("Result")

_SECONDS_BEFORE_A_BAR = 5.0


def kind_of(function: Callable[..., Any], name: str) -> str:
    """What calls of about the same cost have in common: their function, and their name's words."""
    return f"{label_of(name)} {getattr(function, '__qualname__', '')}"


def label_of(name: str) -> str:
    """A name as the dashboard shows it: Dask groups tasks by the words before the first number."""
    return "-".join(re.findall(r"[^\W\d_]+", name)) or "task"


def _itself(value: Any, _: None) -> Any:
    return value


class Engine:
    """Runs ``function(item, shared)`` over items, which are usually a store's partitions.

    The function must be pure: it may run twice, and must change neither argument. It, the items
    and ``shared`` are pickled; ``shared`` travels once a call. ``name`` labels the tasks.
    """

    on_this_machine = True  #: Whether the workers surely see this process's temporary files.

    def map_reduce(
        self,
        function: Callable[[Item, Any], Result],
        items: Iterable[Item],
        shared: Any = None,
        *,
        name: str,
        combine: Callable[[Any, Any], Any] = add,
    ) -> Result:
        """The results combined in a fixed tree: the same bits from any number of workers."""
        listed = list(items)
        if not listed:
            raise ValueError(f"{name}: there is nothing to reduce")
        with (
            progress.bar(name, len(listed), patience=_SECONDS_BEFORE_A_BAR) as bar,
            ledger.reduction(name),
        ):
            return self._map_reduce(function, listed, shared, name, combine, bar.advance)

    def sum_pieces(
        self,
        function: Callable[[Item, Any], Iterable[Any]],
        items: Sequence[Item],
        shared: Any = None,
        *,
        name: str,
        n_pieces: int,
    ) -> list[Any]:
        """The sum of each of the ``n_pieces`` that the function yields, for results that are large.

        Items are added in order, but grouped in any way, so only exact sums keep their bits. The
        pieces must be new objects, for they are added to in place. The sums stay with the workers:
        what is returned serves only as items for ``map``, or for ``fetch``.
        """
        if not items:
            raise ValueError(f"{name}: there is nothing to reduce")
        with (
            progress.bar(name, len(items), patience=_SECONDS_BEFORE_A_BAR) as bar,
            ledger.reduction(name),
        ):
            return self._sum_pieces(function, items, shared, name, n_pieces, bar.advance)

    def map(
        self,
        function: Callable[[Item, Any], Result],
        items: Iterable[Item],
        shared: Any = None,
        *,
        name: str,
    ) -> Iterator[Result]:
        """The results in order. Only a few are computed ahead of the caller."""
        return ledger.streamed(name, self._map(function, items, shared, name))

    def fetch(self, sums: list[Any], *, name: str) -> Iterator[Any]:
        """The values of what ``sum_pieces`` returned, one at a time. The list is emptied."""
        taken = (sums.pop(0) for _ in range(len(sums)))
        return self.map(_itself, taken, name=name) if isinstance(sums[0], Held) else taken

    def foresee(self, calls: int) -> None:
        """Hear that about so many calls like the next one are to come. No result depends on it."""

    def n_threads(self) -> int:
        """How many tasks can run at once."""
        return 1

    def require_visible(self, location: str) -> None:
        """Raise an error that names the workers which cannot see a file or a folder."""

    def close(self) -> None:
        """Stop whatever the engine started."""

    def _map(
        self, function: Callable[[Item, Any], Result], items: Iterable[Item], shared: Any, name: str
    ) -> Iterator[Result]:
        for item in items:
            yield ledger.run_here(function, item, shared)

    def _map_reduce(
        self,
        function: Callable[[Item, Any], Result],
        items: Sequence[Item],
        shared: Any,
        name: str,
        combine: Callable[[Any, Any], Any],
        advance: Callable[[int], None],
    ) -> Result:
        def value(index: int) -> Result:
            result = ledger.run_here(function, items[index], shared)
            advance(1)
            return result

        return fold(Span(0, len(items)), value, combine)

    def _sum_pieces(
        self,
        function: Callable[[Item, Any], Iterable[Any]],
        items: Sequence[Item],
        shared: Any,
        name: str,
        n_pieces: int,
        advance: Callable[[int], None],
    ) -> list[Any]:
        sums: list[Any] = []
        for item in items:
            ledger.run_here(partial(add_pieces, function, sums), item, shared)
            advance(1)
        return sums
