"""Mapping over partitions, so that what a stopped job finished is not done again."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from operator import attrgetter
from typing import Any

import msgspec

from dhmm import locations, progress
from dhmm.engine import Engine


def map_resumably(
    engine: Engine,
    function: Callable[[Any, Any], Any],
    partitions: Sequence[Any],
    shared: Any,
    kind: Any,
    folder: str,
    *,
    name: str,
    weigh: Callable[[Any], int] = attrgetter("n_frames"),
) -> Iterator[Any]:
    """Results of the type ``kind``, in order.

    ``folder`` must be named after all of ``shared``, and anew whenever ``kind`` is changed.
    Anything with a ``key`` that names its content will do for a partition.
    """
    files = [locations.join(folder, partition.key) for partition in partitions]
    present = {locations.join(folder, each) for each in locations.names_in(folder)}
    left = [one for one, file in zip(partitions, files, strict=True) if file not in present]
    fresh = engine.map(function, left, shared, name=name)
    with progress.bar(name, sum(map(weigh, left))) as bar:
        for partition, file in zip(partitions, files, strict=True):
            if file in present and (content := _intact(locations.read_bytes(file))):
                yield msgspec.msgpack.decode(content, type=kind)
                continue
            result = function(partition, shared) if file in present else next(fresh)
            with suppress(UnicodeEncodeError):  # A file name that is not Unicode cannot be saved.
                content = msgspec.msgpack.encode(result)
                locations.write_bytes(file, _checksum(content) + content)
            bar.advance(weigh(partition))
            yield result


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4)


def _intact(saved: bytes) -> bytes:
    """What follows the checksum, or nothing if it is damaged."""
    return saved[4:] if saved[:4] == _checksum(saved[4:]) else b""
