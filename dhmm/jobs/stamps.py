"""Telling from sizes and times which files of a folder have been written."""

import time
from collections.abc import Iterable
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


def stamps_in(folder: str, names: Iterable[str]) -> dict[str, str]:
    """The stamp of each file at or under these names in a folder, by its path from there."""
    wanted = set(names)
    if not wanted:
        return {}
    files = locations.files_in(folder)
    return {
        path: f"{entry.get('size')} {_time_of(entry)}"
        for path, entry in files.items()
        if path.partition("/")[0] in wanted
    }


def outwait(folder: str, stamps: Iterable[str]) -> bool:
    """Wait until a file written in this folder gets a later time than these have.

    After that, no write to one of them goes unnoticed. False if the times never move.
    """
    times = {stamp.partition(" ")[2] for stamp in stamps}
    if not times or "" in times:
        return not times
    probe = locations.join(folder, OWN_FOLDER, "clock")
    deadline, pause = time.monotonic() + _LONGEST_TICK, _FIRST_PAUSE
    try:
        while time.monotonic() < deadline:
            locations.write_bytes(probe, b"")
            # From a listing, as the stamps are: a store may round the time of one file otherwise.
            listed = locations.files_in(locations.join(folder, OWN_FOLDER), recursive=False)
            if "clock" in listed and _time_of(listed["clock"]) not in times:
                return True
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)
        return False
    finally:
        locations.remove(probe)


def _time_of(entry: dict[str, Any]) -> str:
    return str(next(filter(None, map(entry.get, _TIME_KEYS)), ""))
