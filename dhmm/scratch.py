"""Temporary files, whose faults name the folder that they lie in."""

import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def naming_the_folder() -> Iterator[None]:
    """Round the writing of a temporary file: the system reports a full disk without a path."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        place = f"{tempfile.gettempdir()} (the folder for temporary files; TMPDIR names another)"
        raise OSError(error.errno, error.strerror, place) from None


class ScratchFolder:
    """A temporary folder that lasts as long as this object.

    Its files are not held open, as a ``NamedTemporaryFile`` is: on Windows no other program could
    open them.
    """

    def __init__(self) -> None:
        with naming_the_folder():
            self.path = tempfile.mkdtemp(prefix="dhmm-")
        self.remove = weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)
