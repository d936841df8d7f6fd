"""What a job records in its output folder, and which files there are its results.

``FOLDER/.dhmm`` holds the job's record, its lock and its work. It is an empty Zarr group, so a
folder that is itself a Zarr group stays a valid one.
"""

import hashlib
import json
import uuid
from collections.abc import Mapping
from contextlib import suppress
from typing import IO, Any, TypeAlias

import msgspec

from dhmm import locations
from dhmm.errors import InputError
from dhmm.spooling.shards import in_shards
from dhmm.spooling.table import DiskDict

FORMAT = 1
OWN_FOLDER = ".dhmm"
#: In place of a digest: the job is to write this file, so whatever is there is not the user's.
PENDING = ""
LIST_PREFIX = "files-"
_MOST_IN_A_RECORD = 1000

#: Paths, each with some text; or, if they are many, the name of a list of them beside the record.
Files: TypeAlias = dict[str, str] | str


class Record(msgspec.Struct, frozen=True):
    """Paths are from the output folder."""

    format: int
    kind: str
    job: dict[str, Any]
    finished: bool = False
    result: Any = None
    foreign: tuple[str, ...] | str = ()  # what lay in the folder before: never ours to remove
    outputs: Files = {}  # the stamp of each file that the last finished job wrote
    clearing: bool = False  # ``work`` is being removed, and what is left of it is not to be trusted
    stamps_tell: bool = True  # whether an output that is written again gets another stamp
    among_corpus: Files = {}  # the digest of each output that lies among a corpus's files


def record_file(folder: str) -> str:
    """Where a folder's record lies."""
    return locations.join(folder, OWN_FOLDER, "zarr.json")


def read_record(folder: str) -> Record | None:
    """The record in a folder, if it has a sound one."""
    try:
        # Unlike msgspec, json reads a file name that is not Unicode.
        attributes = json.loads(locations.read_bytes(record_file(folder)))["attributes"]
        record = msgspec.convert(attributes, Record)
    except (ValueError, KeyError, TypeError, msgspec.ValidationError):
        return None
    return record if record.format == FORMAT else None


def files_of(folder: str, files: Files | tuple[str, ...]) -> Mapping[str, str]:
    """What a field of a folder's record holds. A list that is lost or damaged is an error."""
    if not isinstance(files, str):
        return dict.fromkeys(files, "") if isinstance(files, tuple) else files

    def read(file: IO[bytes]) -> DiskDict:
        return DiskDict(item for line in file for item in json.loads(line).items())

    location = locations.join(folder, OWN_FOLDER, files.rpartition("/")[2])
    try:
        return locations.read_with(location, read)
    except (ValueError, AttributeError):
        cause = "this list of a job's files is missing or damaged"
        remedy = f"Remove {record_file(folder)}, and run the job again with --overwrite."
        raise InputError(cause, file=location, remedy=remedy) from None


def as_field(folder: str, files: Mapping[str, str]) -> Files:
    """The inverse of ``files_of``. A list is written under a new name, as lines of JSON objects."""
    if len(files) <= _MOST_IN_A_RECORD:
        return dict(files.items())
    name = f"{LIST_PREFIX}{uuid.uuid4().hex}.jsonl"
    lines = (f"{json.dumps(dict(some))}\n".encode() for some in in_shards(files.items()))
    locations.write_bytes(locations.join(folder, OWN_FOLDER, name), lines, durable=True)
    return name


def digest_of(file: str) -> str | None:
    """Of a file's content, which unlike its time survives a copy. None if it is not there."""
    with suppress(InputError):
        return hashlib.sha256(locations.read_bytes(file)).hexdigest()[:24]
    return None


def is_as_written(file: str, digest: str) -> bool:
    """Whether an output is still the job's. One that has been edited is the user's."""
    return digest == PENDING or digest_of(file) == digest
