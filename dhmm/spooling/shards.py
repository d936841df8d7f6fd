"""A long list as shards: runs of neighbours, each of which is a task."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, Generic, Protocol, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_SHARDS_WANTED = 64
#: A task costs the job and the scheduler some milliseconds, so a microsecond an item at this size.
LARGEST_SHARD = 4000


class Workers(Protocol):
    """As much of an engine as the layers below it need."""

    def map(
        self,
        function: Callable[[Item, Any], Result],
        items: Iterable[Item],
        shared: Any = None,
        *,
        name: str,
    ) -> Iterator[Result]: ...


@dataclass(frozen=True)
class Counted(Generic[Item]):
    """Items that are made as they are taken, once. By their number, an engine foresees its work."""

    items: Iterable[Item]
    count: int

    def __iter__(self) -> Iterator[Item]:
        return iter(self.items)

    def __len__(self) -> int:
        return self.count


def map_shards(
    workers: Workers | None,
    function: Callable[[Item, Any], Result],
    shards: Counted[Item],
    shared: Any = None,
    *,
    name: str,
) -> Iterator[Result]:
    """For light work, which is not worth a worker unless there is more than a shard of it."""
    if workers is None or len(shards) < 2:
        return (function(shard, shared) for shard in shards)
    return workers.map(function, shards, shared, name=name)


def shard_size(n_items: int, *, least: int) -> int:
    """Larger in a long list, whose items are as a rule brief. It never depends on the workers."""
    return min(max(least, n_items // _SHARDS_WANTED), LARGEST_SHARD)


def shard_rows(n_items: int, *, least: int) -> list[range]:
    """The indices in each shard."""
    size = shard_size(n_items, least=least)
    return [range(start, min(start + size, n_items)) for start in range(0, n_items, size)]


def in_shards(items: Iterable[Item], size: int | None = None) -> Iterator[list[Item]]:
    """Lists of ``size`` items, or of the most that a shard has; the last may be shorter."""
    waiting = iter(items)
    while shard := list(islice(waiting, size or LARGEST_SHARD)):
        yield shard


def counted_shards(
    items: Iterable[Item], n_items: int, size: int | None = None
) -> Counted[list[Item]]:
    """``in_shards`` of about so many items."""
    size = size or LARGEST_SHARD
    return Counted(in_shards(items, size), -(-n_items // size))


def weighed_shards(
    items: Iterable[Item], weigh: Callable[[Item], int], most: int
) -> Iterator[list[Item]]:
    """Lists of items that differ much in size. Each ends as soon as it weighs ``most``."""
    shard, weight = [], 0
    for item in items:
        shard.append(item)
        weight += weigh(item)
        if weight >= most:
            yield shard
            shard, weight = [], 0
    if shard:
        yield shard
