"""Whose an output folder is. A job resumes its own, and keeps out of any other unless told.

``FOLDER/.dhmm`` holds the job's record, its lock and its work. It is an empty Zarr group, so a
folder that is itself a Zarr group stays a valid one.
"""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import msgspec

from dhmm import locations
from dhmm.errors import InputError
from dhmm.jobs import locks
from dhmm.store.encoding import decode, group_metadata

_FORMAT = 1
_OWN = ".dhmm"
_NOBODY_S = {_OWN, "lost+found", ".DS_Store"}
_OVERWRITE = "Choose another folder, or pass --overwrite."


class _Record(msgspec.Struct, frozen=True):
    format: int
    kind: str
    job: dict[str, Any]
    finished: bool = False
    result: Any = None
    foreign: tuple[str, ...] = ()  # what lay in the folder before: never ours to remove
    outputs: dict[str, str] = {}  # the stamp of each file that the last finished job wrote
    clearing: bool = False  # ``work`` is being removed, and what is left of it is not to be trusted


class _Node(msgspec.Struct):
    attributes: _Record


class Claim:
    """A folder that this job holds. ``work`` is for checkpoints, and ``store`` for features."""

    def __init__(self, location: str, record: _Record, lock: locks.Lock) -> None:
        self.location = location
        self.work = locations.join(location, _OWN, "work")
        self.store = locations.join(self.work, "store")
        self._record, self._lock = record, lock

    @property
    def finished(self) -> bool:
        """Whether the same job has run to its end here before."""
        return self._record.finished

    @property
    def result(self) -> Any:
        """What was given to ``finish``, as plain JSON values."""
        return self._record.result

    def check(self) -> None:
        """Raise an error if another job has taken the folder over."""
        self._lock.check()

    def finish(self, result: Any = None, *, keep_work: bool = False, sweep: bool = True) -> None:
        """Record that the outputs are complete, and remove ``work``.

        With ``sweep``, files of the job before that nobody has written since are removed.
        """
        self.check()
        locations.remove_partial_files(self.location)  # A worker that died may have left some.
        outputs = self._outputs() if sweep else {}
        if not self.finished:
            for path, stamp in self._record.outputs.items():
                if outputs.get(path) == stamp:
                    del outputs[path]
                    _remove_with_folders(self.location, path)
        result = msgspec.to_builtins(result)
        self._save(finished=True, result=result, outputs=outputs, clearing=not keep_work)
        if not keep_work:
            self._clear_work()

    def _clear_work(self) -> None:
        locations.remove(self.work)
        self._save(clearing=False)

    def edited(self) -> list[str]:
        """Outputs that have been changed since this job last ran to its end."""
        if not self.finished or locations.names_in(self.work):
            return []
        now = self._outputs()
        return [path for path, old in self._record.outputs.items() if now.get(path, old) != old]

    def _outputs(self) -> dict[str, str]:
        system, root = locations.filesystem(self.location)
        names = set(locations.names_in(self.location)) - _NOBODY_S - set(self._record.foreign)
        found = {}
        for name in sorted(names):
            for path, entry in system.find(f"{root}/{name}", detail=True).items():
                times = [entry.get(key) for key in ("mtime", "LastModified", "updated", "created")]
                if written := next(filter(None, times), None):
                    found[path[len(root) + 1 :]] = f"{entry['size']} {written}"
        return found

    def _save(self, **changes: Any) -> None:
        self._record = msgspec.structs.replace(self._record, **changes)
        locations.write_bytes(
            _record_file(self.location), group_metadata(self._record), durable=True
        )


@contextmanager
def claim(
    location: locations.Location, kind: str, job: dict[str, Any], *, overwrite: bool = False
) -> Iterator[Claim]:
    """Hold a folder for the command ``kind``. ``job`` has the arguments that make it this job.

    With ``overwrite``, another job's checkpoints are dropped, and its outputs are replaced only as
    the new ones are written. The same job, unfinished, resumes with or without it.
    """
    location = locations.resolve(location)
    job = json.loads(json.dumps(msgspec.to_builtins(job, enc_hook=locations.resolve)))
    system, path = locations.filesystem(location)
    if system.isfile(path):
        raise InputError("this is a file", file=location, remedy="Name a folder for the output.")
    existed = system.exists(path)
    if _read_record(location) is None:
        _require_free(location, None, kind, job, overwrite=overwrite)
    try:
        lock = locks.acquire(locations.join(location, _OWN, "lock"), location)
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        cause = f"cannot write here ({error.strerror or error})"
        raise InputError(cause, file=location, remedy="Choose another folder.") from None
    try:
        claimed = _take(location, kind, job, lock, overwrite=overwrite)
        try:
            yield claimed
        except InputError:
            if not _contents(location) and not locations.names_in(claimed.work):
                locations.remove(_record_file(location))
            raise
    finally:
        lock.release()
        if not locations.is_remote(location):
            with suppress(OSError):  # Only empty folders go.
                os.rmdir(locations.join(location, _OWN))
                if not existed:
                    os.rmdir(location)


def _take(
    location: str, kind: str, job: dict[str, Any], lock: locks.Lock, *, overwrite: bool
) -> Claim:
    before = _read_record(location)
    if before and before.clearing:
        Claim(location, before, lock)._clear_work()
        before = _read_record(location)
    if before:
        locations.remove_partial_files(location)
    if before and (before.kind, before.job) == (kind, job) and not (overwrite and before.finished):
        return Claim(location, before, lock)
    _require_free(location, before, kind, job, overwrite=overwrite)
    foreign = _contents(location)
    if before:
        theirs = {path.partition("/")[0] for path in before.outputs}
        foreign = foreign - theirs if before.finished else set(before.foreign)
    outputs = before.outputs if before else {}
    record = _Record(_FORMAT, kind, job, foreign=tuple(sorted(foreign)), outputs=outputs)
    claimed = Claim(location, record, lock)
    for name in set(locations.names_in(claimed.work)) - {"store"}:  # A store checks itself.
        locations.remove(locations.join(claimed.work, name))
    claimed._save()
    return claimed


def _require_free(
    location: str, before: _Record | None, kind: str, job: dict[str, Any], *, overwrite: bool
) -> None:
    work = set(locations.names_in(locations.join(location, _OWN, "work"))) - {"store"}
    if overwrite or not (_contents(location) or work):
        return
    if before is None:
        cause = "this folder is not empty, and no dhmm job is recorded in it"
    elif before.kind != kind:
        cause = f"this folder holds the output of `dhmm {before.kind}`"
    else:
        changes = [
            f"{key} was {_brief(before.job.get(key))}, and is now {_brief(job.get(key))}"
            for key in before.job | job
            if before.job.get(key) != job.get(key)
        ]
        state = "the output" if before.finished else "the unfinished work"
        cause = f"this folder holds {state} of another job: {'; '.join(changes[:3])}"
    raise InputError(cause, file=location, remedy=_OVERWRITE)


def _brief(value: Any) -> str:
    text = "not given" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 120 else f"{text[:40]}…{text[-70:]}"


def _contents(location: str) -> set[str]:
    return set(locations.names_in(location)) - _NOBODY_S


def command_of(location: str) -> str | None:
    """The command whose results are in a folder, if any."""
    record = _read_record(location) if locations.exists(_record_file(location)) else None
    return record.kind if record else None


def _record_file(location: str) -> str:
    return locations.join(location, _OWN, "zarr.json")


def _read_record(location: str) -> _Record | None:
    try:
        record = decode(locations.read_bytes(_record_file(location)), _Node).attributes
    except ValueError:
        return None
    return record if record.format == _FORMAT else None


def _remove_with_folders(location: str, path: str) -> None:
    system, root = locations.filesystem(location)
    system.rm_file(f"{root}/{path}")
    while not locations.is_remote(location) and (path := os.path.dirname(path)):
        with suppress(OSError):
            os.rmdir(f"{root}/{path}")
