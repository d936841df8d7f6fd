"""What a machine keeps on disk between runs, for all of its processes to map.

A file's name follows from all that it was made from, so keeping it cannot change a result. Beside
the files lie small notes of what has been checked, so that nothing large is read twice for that.
"""

import getpass
import os
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from dhmm import locations, progress
from dhmm.errors import DhmmError, InputError
from dhmm.formats.array_files import ArrayFile, Damaged, map_arrays
from dhmm.kernels.compiler import locked
from dhmm.persistence import digest

_DEFAULT_GIGABYTES = 16  # LibriSpeech's 4-gram takes about four, with its look-ahead.
_IN_USE_SECONDS = 24 * 3600  # A job's workers may yet come for a file that was used since then.
_IDLE_SECONDS = 30 * 24 * 3600


def folder() -> Path:
    """``DHMM_LM_CACHE``, the user's cache folder, or failing that a private temporary one."""
    if named := os.environ.get("DHMM_LM_CACHE"):
        if _is_writable(path := Path(locations.resolve(named))):
            return path
        raise InputError("DHMM_LM_CACHE is not a folder that can be written to", file=named)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if _is_writable(path := Path(home, "dhmm", "language-models").absolute()):
        return path
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    path = Path(tempfile.gettempdir(), f"dhmm-language-models-{user}")
    if _is_writable(path) and (isinstance(user, str) or path.lstat().st_uid == user):
        return path
    cause = "there is no folder in which to keep compiled language models"
    raise DhmmError(cause, remedy="Set DHMM_LM_CACHE to one that is writable.")


def kept(name: str, write: Callable[[str], None]) -> ArrayFile:
    """The file of this name. If there is none, one process writes it while the others wait."""
    path = folder() / name
    with locked(path.with_suffix(".used")):  # Its time is that of the last use.
        if path.exists():
            try:
                return map_checked(str(path))
            except Damaged as error:
                progress.notice(f"{path}: {error.cause}. It is made again.")
        _make_room(path.parent)
        write(str(path))
        vouch_for(str(path))
        return map_checked(str(path))


def map_checked(path: str) -> ArrayFile:
    """Its checksums are compared once on a machine, and again whenever the file is touched."""
    stamp = stamp_of(path)
    is_known = was_checked(path, stamp)
    file = map_arrays(path, verify=not is_known, name=path)
    if not is_known:
        note_checked(path, stamp)
    return file


def vouch_for(path: str) -> None:
    """Spare a file that has just been written its first check."""
    note_checked(path, stamp_of(path))


def was_checked(*facts: str) -> bool:
    """Whether ``note_checked`` has been told the same."""
    return _note(facts).exists()


def note_checked(*facts: str) -> None:
    """With no room for the note, the check is just made again."""
    with suppress(OSError):
        _note(facts).touch()


def stamp_of(location: str) -> str:
    """It changes with the file, even if a local one keeps its size and its time of writing."""
    if locations.is_remote(location):
        details = locations.details(location)
        return f"{locations.stamp(location)} {details.get('size')} {details.get('ETag')}"
    status = os.stat(location)
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def name_for(*facts: object) -> str:
    """A part of a file's name. A path among the facts need not be Unicode."""
    return digest([ascii(fact) if isinstance(fact, str) else fact for fact in facts])


def _note(facts: tuple[str, ...]) -> Path:
    return folder() / f"{name_for(*facts)}.checked"


def _is_writable(path: Path) -> bool:
    with suppress(OSError):
        path.mkdir(0o700, parents=True, exist_ok=True)
    return path.is_dir() and os.access(path, os.W_OK)


def _make_room(place: Path) -> None:
    """Remove what has long lain idle, and what was used least lately of all past the budget."""
    gigabytes = os.environ.get("DHMM_LM_CACHE_GB") or str(_DEFAULT_GIGABYTES)
    if not gigabytes.isdecimal():
        raise InputError(f"DHMM_LM_CACHE_GB must be a whole number, not {gigabytes!r}")
    files = []
    for path in place.glob("*" + "[0-9a-f]" * 32 + ".*"):  # The folder may hold others' files.
        with suppress(OSError):
            if path.suffix in (".ngrams", ".ahead", ".graph", ".used", ".checked", ".partial"):
                used = path.with_suffix(".used")
                idle = time.time() - (used if used.exists() else path).stat().st_mtime
                files.append((idle, path.stat().st_size, path))
    room = int(gigabytes) << 30
    for idle, size, path in sorted(files):
        # Workers make look-ahead and graphs again by themselves, but not a compiled model.
        may_be_needed = idle < _IN_USE_SECONDS and path.suffix not in (".ahead", ".graph")
        if idle > _IDLE_SECONDS or (size > max(room, 0) and not may_be_needed):
            with suppress(OSError):
                path.unlink()
        else:
            room -= size
