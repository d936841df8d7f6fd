"""Room for working arrays: memory, or temporary files that the system pages in and out."""

import io
import mmap
import os
import tempfile
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from dhmm.arrays import Array

_ZEROS_AT_ONCE = 1 << 24


class Space(NamedTuple):
    """Files in ``folder``, if there is one. They have no names, so a killed job leaves none."""

    folder: str | None = None

    def zeros(self, length: int, dtype: DTypeLike) -> Array:
        """A writable array."""
        if self.folder is None:
            return np.zeros(length, dtype)
        size, file = length * np.dtype(dtype).itemsize, self.new_file()
        # Taking the room now makes a full disk an error; in a sparse file it would be a signal.
        if size and hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
        else:
            for start in range(0, size, _ZEROS_AT_ONCE):
                file.write(bytes(min(_ZEROS_AT_ONCE, size - start)))
        return array_in(file, dtype)

    def new_file(self) -> IO[bytes]:
        """For an array whose length is not yet known: write it, and then call ``array_in``."""
        return io.BytesIO() if self.folder is None else tempfile.TemporaryFile(dir=self.folder)


def array_in(file: IO[bytes], dtype: DTypeLike) -> Array:
    """What was written to a file of a ``Space``."""
    if isinstance(file, io.BytesIO):
        return np.frombuffer(file.getbuffer(), dtype)
    with file:
        size = file.seek(0, os.SEEK_END)
        return np.frombuffer(mmap.mmap(file.fileno(), 0) if size else bytearray(), dtype)
