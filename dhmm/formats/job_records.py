"""What a job records in its output folder, and which files there are its results.

``FOLDER/.dhmm`` holds the job's record, its lock and its work. It is an empty Zarr group, so a
folder that is itself a Zarr group stays a valid one.
"""

import hashlib
import json
from contextlib import suppress
from typing import Any

import msgspec

from dhmm import locations
from dhmm.errors import InputError

FORMAT = 1
OWN_FOLDER = ".dhmm"
#: In place of a digest: the job is to write this file, so whatever is there is not the user's.
PENDING = ""


class Record(msgspec.Struct, frozen=True):
    """Paths are from the output folder."""

    format: int
    kind: str
    job: dict[str, Any]
    finished: bool = False
    result: Any = None
    foreign: tuple[str, ...] = ()  # what lay in the folder before: never ours to remove
    outputs: dict[str, str] = {}  # the stamp of each file that the last finished job wrote
    clearing: bool = False  # ``work`` is being removed, and what is left of it is not to be trusted
    stamps_tell: bool = True  # whether an output that is written again gets another stamp
    among_corpus: dict[str, str] = {}  # the digest of each output that lies among a corpus's files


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


def digest_of(file: str) -> str | None:
    """Of a file's content, which unlike its time survives a copy. None if it is not there."""
    with suppress(InputError):
        return hashlib.sha256(locations.read_bytes(file)).hexdigest()[:24]
    return None


def is_as_written(file: str, digest: str) -> bool:
    """Whether an output is still the job's. One that has been edited is the user's."""
    return digest == PENDING or digest_of(file) == digest
