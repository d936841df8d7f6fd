"""Locations inside ZIP and tar archives.

fsspec's chained URL names the member first: ``zip://ann/01.wav::s3://bucket/speech.zip``. dhmm
joins and splits locations at their ends, so it keeps that as
``zip://::s3://bucket/speech.zip!/ann/01.wav``.
"""

import re
import tarfile
import threading
import zipfile
from functools import lru_cache
from typing import Any, NamedTuple

from dhmm.errors import InputError

_CHAINED = re.compile(r"(?P<kind>zip|tar)(?:://(?P<path>.*?))?::(?P<archive>.+)", re.DOTALL)
_KEPT = re.compile(r"(?P<kind>zip|tar)://::(?P<archive>.+)!(?:/(?P<path>.*))?", re.DOTALL)
_KEPT_OPEN = 32  # Enough for each of the threads that read a corpus's small files.


class Member(NamedTuple):
    """A file or a folder in an archive. The ``path`` of the top folder is empty."""

    kind: str
    archive: str
    path: str

    @classmethod
    def parse(cls, url: str) -> "Member | None":
        """From either form of URL; None for any other."""
        match = _KEPT.fullmatch(url) or _CHAINED.fullmatch(url)
        return match and cls(match["kind"], match["archive"], (match["path"] or "").strip("/"))

    def __str__(self) -> str:
        return f"{self.kind}://::{self.archive}!/{self.path}".rstrip("/")

    def filesystem(self, stamp: str) -> Any:
        """The archive's file system. ``stamp`` changes when the archive does."""
        try:
            return _opened(f"{self.kind}://::{self.archive}", stamp, threading.get_ident())
        except (zipfile.BadZipFile, tarfile.TarError, EOFError, IsADirectoryError):
            cause = f"this is not a whole {self.kind} archive"
            raise InputError(cause, file=self.archive, remedy="Copy it again.") from None


@lru_cache(maxsize=_KEPT_OPEN)
def _opened(url: str, stamp: str, thread: int) -> Any:
    """Opening reads the whole index, so it is done once. Threads cannot share a file's position."""
    import fsspec

    return fsspec.core.url_to_fs(url, skip_instance_cache=True)[0]
