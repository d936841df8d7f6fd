"""From a file in either form to a model that is ready for a search."""

import io
import os
import re
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from dhmm import locations, progress
from dhmm.errors import InputError
from dhmm.formats.arpa import Arpa
from dhmm.formats.array_files import MAGIC, crc32_of, read_layout
from dhmm.locations import Location
from dhmm.ngrams import keeping
from dhmm.ngrams.arpa_reading import read_arpa
from dhmm.ngrams.compiled import KIND, CompiledModel, HeldModel, NgramModel, copy_file
from dhmm.ngrams.space import Space

_LARGEST_HELD = 1 << 21  # bytes of a file that is read as quickly as its compiled form is found
_HEAD = 1 << 16  # bytes among which either form has its header
_ARPA_HEADER = re.compile(rb"\\data\\\s+ngram\s+1\s*=", re.IGNORECASE)


def open_ngrams(location: Location) -> NgramModel:
    """A compiled model, or an ARPA file. A large one of those is compiled once and kept."""
    size = _size(location)
    if size and _is_compiled(location):
        return _open_compiled(locations.resolve(location), size)
    if size > _LARGEST_HELD:
        return _compiled_once(locations.resolve(location))
    return HeldModel.of(read_arpa(location))


def is_language_model(location: Location) -> bool:
    """Whether a file begins like a compiled model, or like an ARPA file."""
    if not _size(location):
        return False
    head = locations.read_bytes(location, first=_HEAD)
    with suppress(zlib.error):
        head = zlib.decompressobj(16 + zlib.MAX_WBITS).decompress(head, _HEAD)
    return _is_compiled(location) or bool(_ARPA_HEADER.search(head.replace(b"\0", b"")))


def compile_ngrams(source: Location | Arpa, out: Location) -> CompiledModel:
    """Write the compiled form of a model, or of a file in either form."""
    out = locations.resolve(out)
    if not isinstance(source, Arpa) and _size(source) and _is_compiled(source):
        return _open_compiled(locations.resolve(source), _size(source)).copied_to(out)
    with _written_locally(out) as path:
        if isinstance(source, Arpa):
            HeldModel.of(source).write(path)
        else:
            _compile(locations.resolve(source), path)
    return _open_compiled(out, _size(out))


def _size(location: Location) -> int:
    """0 for what is no file, or can be read only once, as a pipe."""
    if not locations.is_file(location):
        return 0
    if locations.is_remote(location):
        return int(locations.details(location).get("size") or 0)
    return os.path.getsize(locations.resolve(location))


def _is_compiled(location: Location) -> bool:
    """By its first bytes alone, so that one which is cut off or spoiled is still told."""
    return MAGIC.startswith(locations.read_bytes(location, first=len(b"\x89dhmm")))


def _open_compiled(location: str, size: int) -> CompiledModel:
    head = io.BytesIO(locations.read_bytes(location, first=_HEAD))
    header = read_layout(head, size, location).header
    if header.about.get("kind") != KIND:
        remedy = "Name an ARPA file, or what `dhmm lm --compiled` wrote."
        raise InputError("this is not a language model", file=location, remedy=remedy)
    source = header.about["source"]
    if source and _has_changed(source, location):
        cause = f"{source['location']} has changed since it was compiled into this file"
        again = f"dhmm lm {source['location']} {location} --compiled --overwrite"
        remedy = f"Compile it again: {again}\nOr, to go on with the older model, rename the newer."
        raise InputError(cause, file=location, remedy=remedy)
    return CompiledModel(location, header)


def _compiled_once(arpa: str) -> CompiledModel:
    family = keeping.name_for(arpa)

    def write(path: str) -> None:
        older = list(keeping.folder().glob(f"{family}-*.ngrams"))
        if older:
            progress.notice(f"{arpa} has changed since it was compiled.")
        progress.notice(f"Compiling {arpa} into {keeping.folder()}, for later runs as well.")
        _compile(arpa, path)
        for file in older:
            with suppress(OSError):
                if not file.samefile(path):
                    file.unlink()

    file = keeping.kept(f"{family}-{keeping.name_for(keeping.stamp_of(arpa))}.ngrams", write)
    return CompiledModel(file.path, file.header)


def _compile(arpa: str, path: str) -> None:
    """The working arrays lie beside the result: the temporary folder may be in memory."""
    space, source = Space(os.path.dirname(path)), _record_of(arpa)
    try:
        model = HeldModel.of(read_arpa(arpa, space), space)
    except OSError as error:
        if error.errno is None or error.filename:
            raise
        raise OSError(error.errno, error.strerror, space.folder) from None
    if source and keeping.stamp_of(arpa) != source["stamp"]:
        cause = "it changed while it was being compiled"
        raise InputError(cause, file=arpa, remedy="Wait until it is written, and try again.")
    model.write(path, source)


def _record_of(arpa: str) -> dict[str, Any] | None:
    """What tells whether an ARPA file is still the same."""
    if not (size := _size(arpa)) or arpa != arpa.encode(errors="replace").decode():
        return None
    stamp = keeping.stamp_of(arpa)
    checksum = None if locations.is_remote(arpa) else _checksum(arpa, size)
    return {"location": arpa, "size": size, "stamp": stamp, "crc32": checksum}


def _has_changed(source: dict[str, Any], compiled: str) -> bool:
    """A source that is gone has not. Nor is any server asked but that of the compiled file."""
    arpa = source["location"]
    if locations.is_remote(arpa) and arpa.split("/")[:3] != compiled.split("/")[:3]:
        return False
    if not locations.is_file(arpa) or (stamp := keeping.stamp_of(arpa)) == source["stamp"]:
        return False
    if (size := _size(arpa)) != source["size"] or source["crc32"] is None:
        return True
    facts = arpa, stamp, source["crc32"]  # It may only have been touched, or copied back.
    if not keeping.was_checked(*facts):
        if _checksum(arpa, size) != source["crc32"]:
            return True
        keeping.note_checked(*facts)
    return False


def _checksum(path: str, size: int) -> str:
    return locations.read_with(path, lambda file: crc32_of(file, size))


@contextmanager
def _written_locally(out: str) -> Iterator[str]:
    if locations.is_remote(out):
        with tempfile.TemporaryDirectory(dir=keeping.folder()) as folder:
            yield os.path.join(folder, "model")
            copy_file(os.path.join(folder, "model"), out)
    else:
        os.makedirs(os.path.dirname(out), exist_ok=True)
        yield out
        keeping.vouch_for(out)
