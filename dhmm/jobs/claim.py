"""Whose an output folder is. A job resumes its own, and keeps out of any other unless told."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import chain
from typing import Any

import msgspec
from msgspec.structs import replace

from dhmm import locations
from dhmm.corpus.source import parent
from dhmm.errors import InputError
from dhmm.formats.job_records import (
    FORMAT,
    LIST_PREFIX,
    OWN_FOLDER,
    PENDING,
    Files,
    Record,
    as_field,
    digest_of,
    files_of,
    is_as_written,
    read_record,
    record_file,
)
from dhmm.jobs import locks
from dhmm.jobs.stamps import outwait, stamps_in
from dhmm.spooling.table import DiskDict, Table, as_bytes, as_name
from dhmm.store.encoding import group_metadata

_NOBODY_S = {OWN_FOLDER, "lost+found", ".DS_Store"}
_RELEASED_RESULTS = (".TextGrid", ".ctm", "scores.csv", "unknown_words.txt", "text", "nbest")
_OVERWRITE = "Choose another folder, or pass --overwrite."


class Claim:
    """A folder that this job holds. ``work`` is for checkpoints, and ``store`` for features."""

    def __init__(self, location: str, record: Record, lock: locks.Lock) -> None:
        self.location = location
        self.work = locations.join(location, OWN_FOLDER, "work")
        self.store = locations.join(self.work, "store")
        self._record, self._lock = record, lock
        self._at_start = DiskDict(self._stamps())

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

    def announce(self, paths: Iterable[str]) -> None:
        """Name the outputs before they are written, for a job that may write among its corpus.

        There they are never read as the corpus's labels, and never take the place of the user's.
        """
        if not _is_among_corpus(self.location, self._record):
            return
        own = self._files(self._record.among_corpus)
        pending = DiskDict((path, PENDING) for path in paths)
        # Folded, as Windows and macOS match names.
        present = Table(2, ((p.casefold(), as_bytes(p)) for p, _ in stamps_in(self.location)))
        for path in pending:
            alike = [as_name(each) for _, each in present.rows_of([path.casefold()])]
            found = path if path in alike else next(iter(alike), None)
            file = locations.join(self.location, found or path)
            if found and not (found in own and is_as_written(file, own[found])):
                cause = "a result would take the place of this file of the corpus"
                remedy = "Choose another folder for the output, or move this file away."
                raise InputError(cause, file=file, remedy=remedy)
        self._save(among_corpus=self._field(DiskDict(chain(pending.items(), own.items()))))

    def finish(self, result: Any = None, *, keep_work: bool = False, sweep: bool = True) -> None:
        """Record that the outputs are complete, and remove ``work``.

        With ``sweep``, files of the job before that nobody has written since are removed.
        """
        self.check()
        locations.remove_partial_files(self.location)  # A worker that died may have left some.
        outputs, stale = self._sort_out() if sweep else ({}, {})
        for path in stale:
            _remove_with_folders(self.location, path)
        self._save(
            finished=True,
            result=msgspec.to_builtins(result),
            outputs=self._field(outputs),
            stamps_tell=outwait(self.location, outputs),
            among_corpus=self._field(DiskDict(self._digests())),
            clearing=not keep_work,
        )
        if not keep_work:
            self._clear_work()

    def _sort_out(self) -> tuple[Mapping[str, str], Mapping[str, str]]:
        """The stamps of the outputs, and of what the job before left and nobody has touched."""
        before, stale = self._files(self._record.outputs), Table(2)
        keeps_untouched = self.finished or not self._record.stamps_tell

        def outputs() -> Iterator[tuple[str, str]]:
            for path, stamp in self._stamps():
                is_untouched = before.get(path) == stamp
                if is_untouched and not keeps_untouched:
                    stale.extend([(path, stamp)])
                elif is_untouched or stamp != self._at_start.get(path):
                    yield path, stamp

        return DiskDict(outputs()), DiskDict(stale)

    def _clear_work(self) -> None:
        locations.remove(self.work)
        self._save(clearing=False)

    def edited(self) -> list[str]:
        """Outputs that have been changed since this job last ran to its end."""
        if not self.finished or locations.names_in(self.work):
            return []
        now, outputs = self._at_start, self._files(self._record.outputs)
        return [path for path, old in outputs.items() if now.get(path, old) != old]

    def _stamps(self) -> Iterator[tuple[str, str]]:
        """Of the files that may be outputs. Among a corpus, those are the ones announced."""
        own = self._files(self._record.among_corpus)
        foreign = {} if own else self._files(self._record.foreign)
        if all(name in foreign for name in _contents(self.location)):
            return
        for path, stamp in stamps_in(self.location):
            top = path.partition("/")[0]
            if path in own if own else top not in _NOBODY_S and top not in foreign:
                yield path, stamp

    def _digests(self) -> Iterator[tuple[str, str]]:
        for path, noted in self._files(self._record.among_corpus).items():
            file = locations.join(self.location, path)
            if digest := digest_of(file) if noted == PENDING else noted:
                yield path, digest

    def _files(self, field: Files | tuple[str, ...]) -> Mapping[str, str]:
        return files_of(self.location, field)

    def _field(self, files: Mapping[str, str]) -> Files:
        return as_field(self.location, files)

    def _save(self, **changes: Any) -> None:
        self._record = record = replace(self._record, **changes)
        locations.write_bytes(record_file(self.location), group_metadata(record), durable=True)
        own = locations.join(self.location, OWN_FOLDER)
        in_use = (record.foreign, record.outputs, record.among_corpus)
        for name in locations.names_in(own):
            if name.startswith(LIST_PREFIX) and name not in in_use:
                locations.remove(locations.join(own, name))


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
    if locations.is_file(location):
        raise InputError("this is a file", file=location, remedy="Name a folder for the output.")
    existed = locations.exists(location)
    if read_record(location) is None:
        _require_free(location, None, kind, job, overwrite=overwrite)
    try:
        lock = locks.acquire(locations.join(location, OWN_FOLDER, "lock"), location)
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        cause = f"cannot write here ({error.strerror or error})"
        raise InputError(cause, file=location, remedy="Choose another folder.") from None
    try:
        claimed = _take(location, kind, job, lock, overwrite=overwrite)
        try:
            yield claimed
        except InputError:
            if not any(_contents(location)) and not locations.names_in(claimed.work):
                locations.remove(record_file(location))
            raise
    finally:
        lock.release()
        if not locations.is_remote(location):
            with suppress(OSError):  # Only empty folders go.
                os.rmdir(locations.join(location, OWN_FOLDER))
                if not existed:
                    os.rmdir(location)


def _take(
    location: str, kind: str, job: dict[str, Any], lock: locks.Lock, *, overwrite: bool
) -> Claim:
    before = read_record(location)
    if before and before.clearing:
        Claim(location, before, lock)._clear_work()
        before = read_record(location)
    if before:
        locations.remove_partial_files(location)
    if before and (before.kind, before.job) == (kind, job) and not (overwrite and before.finished):
        return Claim(location, before, lock)
    _require_free(location, before, kind, job, overwrite=overwrite)
    outputs = before.outputs if before else {}
    record = Record(FORMAT, kind, job, foreign=_foreign(location, before), outputs=outputs)
    if before:
        inherited = _results_among_corpus(location, before, kind)
        record = replace(record, stamps_tell=before.stamps_tell, among_corpus=inherited)
    claimed = Claim(location, record, lock)
    for name in set(locations.names_in(claimed.work)) - {"store"}:  # A store checks itself.
        locations.remove(locations.join(claimed.work, name))
    claimed._save()
    return claimed


def _foreign(location: str, before: Record | None) -> tuple[str, ...] | str:
    """What lies in a folder that a new job takes, but for the outputs of the job before."""
    if before and not before.finished:
        return before.foreign
    outputs = files_of(location, before.outputs) if before else {}
    theirs = DiskDict((path.partition("/")[0], "") for path in outputs)
    field = as_field(location, DiskDict((n, "") for n in _contents(location) if n not in theirs))
    return field if isinstance(field, str) else tuple(sorted(field))


def _is_among_corpus(location: str, record: Record) -> bool:
    """Whether the folder holds the job's corpus, or is a part of it that had files."""
    corpus = record.job.get("corpus")
    if not (record.foreign and isinstance(corpus, str)):
        return False
    if not locations.is_remote(location) and not locations.is_remote(corpus):
        location, corpus = (locations.resolve(os.path.realpath(p)) for p in (location, corpus))
    is_beside = location == parent(corpus) and locations.is_file(corpus)
    return is_beside or f"{location}/".startswith(f"{corpus}/")


def _results_among_corpus(location: str, before: Record, kind: str) -> Files:
    """The outputs of the job before that a new one takes over."""
    if before.kind != kind:
        return before.among_corpus
    own: Iterable[str] = files_of(location, before.among_corpus)
    if not own and _is_among_corpus(location, before):  # Earlier releases recorded only stamps.
        own = (p for p in files_of(location, before.outputs) if p.endswith(_RELEASED_RESULTS))
    # Overwriting undoes the edits to them, as was asked.
    return as_field(location, DiskDict((path, PENDING) for path in own))


def _require_free(
    location: str, before: Record | None, kind: str, job: dict[str, Any], *, overwrite: bool
) -> None:
    work = set(locations.names_in(locations.join(location, OWN_FOLDER, "work"))) - {"store"}
    if overwrite or not (work or any(_contents(location))):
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


def _contents(location: str) -> Iterator[str]:
    if locations.is_remote(location):
        names: Iterable[str] = locations.names_in(location)
    else:
        names = (entry.name for entry in locations.local_entries(location))
    return (name for name in names if name not in _NOBODY_S)


def command_of(location: str) -> str | None:
    """The command whose results are in a folder, if any."""
    record = read_record(location)
    return record.kind if record else None


def _remove_with_folders(location: str, path: str) -> None:
    locations.remove(locations.join(location, path))
    while not locations.is_remote(location) and (path := path.rpartition("/")[0]):
        with suppress(OSError):
            os.rmdir(locations.join(location, path))
