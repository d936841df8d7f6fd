"""Telling from sizes and times which files of a folder have been written."""

import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from dhmm import locations
from dhmm.formats.job_records import OWN_FOLDER

# What fsspec's drivers call the time of the last write. Some know only that of creation.
_TIME_KEYS = (
    *("mtime", "LastModified", "last_modified", "updated", "modified", "modificationTime"),
    *("modification_time", "modify", "Last-Modified", "created", "creation_time"),
)
_LONGEST_TICK = 3.0  # seconds: FAT's times go in steps of two
_FIRST_PAUSE, _LONGEST_PAUSE = 0.004, 0.25


def stamps_in(folder: str) -> Iterator[tuple[str, str]]:
    """The path from a folder, and the stamp, of each file in it or under it."""
    if locations.is_remote(folder):
        for path, details in locations.files_in(folder).items():
            yield path, f"{details.get('size')} {_time_of(details)}"
        return
    for path, entry in locations.local_files(folder):
        with suppress(FileNotFoundError):
            status = entry.stat(follow_symlinks=False)
            yield path, f"{status.st_size} {status.st_mtime or status.st_ctime}"


def outwait(folder: str, stamps: Mapping[str, str]) -> bool:
    """Wait until a file written in this folder gets a later time than these have.

    After that, no write to one of them goes unnoticed. False if the times never move.
    """

    def is_taken(time: str) -> bool:
        return any(stamp.partition(" ")[2] == time for stamp in stamps.values())

    if not stamps or (locations.is_remote(folder) and is_taken("")):
        return not stamps
    probe = locations.join(folder, OWN_FOLDER, "clock")
    deadline, pause = time.monotonic() + _LONGEST_TICK, _FIRST_PAUSE
    try:
        while time.monotonic() < deadline:
            locations.write_bytes(probe, b"")
            # From a listing, as the stamps are: a store may round the time of one file otherwise.
            listed = locations.files_in(locations.join(folder, OWN_FOLDER), recursive=False)
            if "clock" in listed and not is_taken(_time_of(listed["clock"])):
                return True
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)
        return False
    finally:
        locations.remove(probe)


def _time_of(entry: dict[str, Any]) -> str:
    return str(next(filter(None, map(entry.get, _TIME_KEYS)), ""))
