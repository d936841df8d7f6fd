"""A list on disk. Its records come from workers, and go to them, without being unpickled."""

import pickle
import tempfile
import threading
import weakref
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import IO, Any, Generic, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from dhmm.arrays import Array, offsets_of
from dhmm.scratch import naming_the_folder
from dhmm.spooling.shards import Counted, shard_rows

Record = TypeVar("Record")

_HELD_BYTES = 1 << 20  # A spool makes no file until it has more, and is read so much at a time.


@dataclass(frozen=True, repr=False)
class Packed(Generic[Record]):
    """Pickled records, end to end. Only a job and its own workers ever make or read them."""

    content: bytes
    sizes: Array  # int64 [records]

    @staticmethod
    def of(records: Iterable[Record]) -> "Packed[Record]":
        pickles = list(map(pickle.dumps, records))
        return Packed(b"".join(pickles), np.array(list(map(len, pickles)), np.int64))

    def __len__(self) -> int:
        return len(self.sizes)

    def __iter__(self) -> Iterator[Record]:
        content = memoryview(self.content)
        spans = pairwise(offsets_of(self.sizes).tolist())
        return (pickle.loads(content[start:stop]) for start, stop in spans)


class Spool(Sequence[Record]):
    """A list in a nameless temporary file. It holds eight bytes a record."""

    def __init__(self, records: Iterable[Record] = ()) -> None:
        self._file: IO[bytes] | None = None
        self._seeking = threading.Lock()
        self._n_written = 0
        self._unwritten = bytearray()
        self._offsets = array("q", [0])
        for record in records:
            self.append(record)

    def append(self, record: Record) -> None:
        """Add a record at the end."""
        content = pickle.dumps(record)
        self._offsets.append(self._offsets[-1] + len(content))
        self._add(content)

    def append_packed(self, packed: Packed[Record]) -> None:
        """Add many."""
        self._offsets.frombytes((self._offsets[-1] + np.cumsum(packed.sizes)).tobytes())
        self._add(packed.content)

    def packed(self, rows: ArrayLike | range) -> Packed[Record]:
        """The records at these indices. Neighbours are read together."""
        wanted = np.asarray(rows, np.int64)
        offsets = np.frombuffer(self._offsets, np.int64)
        starts, stops = offsets[wanted], offsets[wanted + 1]
        gaps = np.flatnonzero(starts[1:] != stops[:-1])
        firsts, lasts = np.r_[starts[:1], starts[gaps + 1]], np.r_[stops[gaps], stops[-1:]]
        return Packed(b"".join(map(self._read, firsts.tolist(), lasts.tolist())), stops - starts)

    def shards(self, *, least: int) -> Counted[Packed[Record]]:
        """All the records, in the shards of ``shard_rows``."""
        rows = shard_rows(len(self), least=least)
        return Counted(map(self.packed, rows), len(rows))

    def taken(self, rows: Array) -> "Spool[Record]":
        """Another spool, of the records at these indices."""
        other, step = Spool[Record](), self._records_at_once()
        for start in range(0, len(rows), step):
            other.append_packed(self.packed(rows[start : start + step]))
        return other

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def __iter__(self) -> Iterator[Record]:
        step = self._records_at_once()
        for start in range(0, len(self), step):
            yield from self.packed(range(start, min(start + step, len(self))))

    @overload
    def __getitem__(self, index: int) -> Record: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[Record, ...]: ...
    def __getitem__(self, index: int | slice) -> Any:
        rows = range(len(self))[index]
        if isinstance(rows, range):
            return tuple(self.packed(rows))
        return pickle.loads(self._read(self._offsets[rows], self._offsets[rows + 1]))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Spool | tuple | list):
            return NotImplemented
        return len(self) == len(other) and all(a == b for a, b in zip(self, other, strict=True))

    def __reduce__(self) -> tuple[Any, ...]:
        return Spool, (self.packed(range(len(self))),)

    def _records_at_once(self) -> int:
        return max(1, _HELD_BYTES * len(self) // max(self._offsets[-1], 1))

    def _add(self, content: bytes) -> None:
        self._unwritten += content
        if len(self._unwritten) <= _HELD_BYTES:
            return
        with self._seeking, naming_the_folder():
            if self._file is None:
                # Unbuffered, so that a full disk shows at the write that meets it.
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (closed with it)
                weakref.finalize(self, self._file.close)
            self._file.seek(self._n_written)
            while self._unwritten:
                count = self._file.write(self._unwritten)
                self._n_written += count
                del self._unwritten[:count]

    def _read(self, start: int, stop: int) -> bytes:
        written, pieces = self._n_written, []
        with self._seeking:
            while self._file and start < min(stop, written):
                self._file.seek(start)
                if not (piece := self._file.read(min(stop, written) - start)):
                    raise OSError("a temporary file has been cut short")
                pieces.append(piece)
                start += len(piece)
        if start < stop:
            pieces.append(bytes(self._unwritten[start - written : stop - written]))
        return b"".join(pieces)


def spooled(records: Iterable[Record]) -> Spool[Record]:
    """The records as a spool, which they may be already."""
    return records if isinstance(records, Spool) else Spool(records)
