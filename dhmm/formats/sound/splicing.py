"""A file as a decoder should see it: some of its bytes, with a header mended."""

import bisect
import os
import threading
from contextlib import AbstractContextManager, nullcontext
from itertools import accumulate
from typing import IO, NamedTuple, TypeAlias

#: New bytes, or positions in the file.
Piece: TypeAlias = bytes | range


class Stream(NamedTuple):
    """What one decoder reads. ``padding`` is a number of zero bytes that follow the pieces."""

    pieces: tuple[Piece, ...]
    padding: int = 0


class Contents(NamedTuple):
    """The streams of a file, in order; none if it can be read as it is.

    ``n_samples`` is their length where it has been counted.
    """

    streams: tuple[Stream, ...] = ()
    n_samples: int | None = None
    is_cut_off: bool = False
    has_unread_end: bool = False


class Spliced:
    """A stream for libsndfile's callbacks, in which an exception would pass for its end.

    A failure is kept, and raised on closing in place of whatever was made of the short read.
    Streams that share a file between threads share a ``lock``.
    """

    def __init__(
        self, file: IO[bytes], stream: Stream, lock: "threading.Lock | None" = None
    ) -> None:
        self._file, self._pieces = file, stream.pieces
        self._lock: AbstractContextManager = lock or nullcontext()
        self._starts = [0, *accumulate(map(len, stream.pieces))]
        self._size = self._starts[-1] + stream.padding
        self._position = 0
        self._failure: BaseException | None = None

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}
        self._position = max(0, origins[whence] + offset)
        return self._position

    def read(self, size: int) -> bytes:
        stop = min(self._position + size, self._size)
        found = []
        try:
            while not self._failure and self._position < stop and (part := self._next(stop)):
                found.append(part)
                self._position += len(part)
        except BaseException as failure:
            self._failure = failure
        return b"".join(found)

    def close(self) -> None:
        if self._failure:
            raise self._failure

    def _next(self, stop: int) -> bytes:
        """The bytes from here to ``stop``, or to the end of this piece."""
        number = bisect.bisect_right(self._starts, self._position) - 1
        if number == len(self._pieces):
            return bytes(stop - self._position)
        start = self._starts[number]
        wanted = self._pieces[number][self._position - start : stop - start]
        if isinstance(wanted, bytes):
            return wanted
        with self._lock:
            self._file.seek(wanted.start)
            return self._file.read(len(wanted))
