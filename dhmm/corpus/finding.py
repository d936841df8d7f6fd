"""Shards of a list of audio files, each of which a worker finds the files for."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias, TypeVar

from dhmm.corpus.source import PathFinder
from dhmm.spooling.shards import Counted, Workers, map_shards
from dhmm.spooling.spool import Packed, Spool

Shard = TypeVar("Shard")
Result = TypeVar("Result")
Find: TypeAlias = Callable[[str], str]


def map_finding(
    function: Callable[[Shard, Find, Any], Result],
    shards: Spool[Shard],
    finder: PathFinder,
    shared: Any,
    workers: Workers | None,
) -> Iterator[Result]:
    """``function(shard, finder.find, shared)`` for each shard.

    The first shard shows where the files are, and workers look only there. The job looks for what
    they miss, and does a shard again if it finds any. So what a worker can see changes nothing.
    """
    n_here = len(shards) if workers is None else min(len(shards), 1)
    for number in range(n_here):
        yield function(shards[number], finder.find, shared)
    way, numbers = finder.usual_way, range(n_here, len(shards))
    later = Counted((shards.packed([number]) for number in numbers), len(numbers))
    results = map_shards(workers, _on_worker, later, (function, way, shared), name="listing")
    for number, (result, missed) in zip(numbers, results, strict=True):
        if finder.usual_way == way and all(finder.find(path) == at for path, at in missed):
            yield result
        else:
            yield function(shards[number], finder.find, shared)


def _on_worker(packed: Packed, job: tuple[Any, Any, Any]) -> tuple[Any, Sequence[tuple[str, str]]]:
    (shard,), (function, way, shared) = packed, job
    missed = []

    def find(path: str) -> str:
        location, is_there = PathFinder.at(way, path)
        if not is_there:
            missed.append((path, location))
        return location

    return function(shard, find, shared), missed
