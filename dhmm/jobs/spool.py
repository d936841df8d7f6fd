"""Results that wait on disk for their turn in a file, so that a corpus's worth is never held."""

import pickle
import tempfile
import weakref
from array import array
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, TypeVar

from dhmm.scratch import naming_the_folder

Record = TypeVar("Record")


class Spool(Generic[Record]):
    """A list in a nameless temporary file, which only this process ever reads."""

    def __init__(self, records: Iterable[Record] = ()) -> None:
        with naming_the_folder():
            # Unbuffered, so that a full disk shows at the write that meets it.
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (closed with the spool)
        weakref.finalize(self, self._file.close)
        self._offsets = array("q", [0])
        for record in records:
            self.append(record)

    def append(self, record: Record) -> None:
        """Add a record at the end."""
        self._file.seek(self._offsets[-1])
        left = memoryview(pickle.dumps(record))
        with naming_the_folder():
            while left:
                left = left[self._file.write(left) :]
        self._offsets.append(self._file.tell())

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def __iter__(self) -> Iterator[Record]:
        return map(self._read, range(len(self)))

    def sorted(self, key: Callable[[Record], Any]) -> Iterator[Record]:
        """The records in the order of their keys, which alone are held."""
        return map(self._read, sorted(range(len(self)), key=lambda row: key(self._read(row))))

    def _read(self, row: int) -> Record:
        self._file.seek(self._offsets[row])
        return pickle.loads(self._file.read(self._offsets[row + 1] - self._offsets[row]))
