"""A model as one file: a ZIP of its folder. It is read into memory, and never unpacked on disk."""

import io
import json
import lzma
import zipfile
import zlib
from collections.abc import Mapping
from typing import IO

from dhmm import locations
from dhmm.errors import InputError
from dhmm.formats.zarr_groups import MANIFEST
from dhmm.locations import Location

_OPENING = b"PK"
_EPOCH = (1980, 1, 1, 0, 0, 0)  # For every member, so that one model always gives one file.
# A model's arrays are compressed already. What swells far more than this would fill the memory.
_MOST_SWELLING, _ANY_SIZE = 20, 64 << 20
# What zipfile raises for a damaged or encrypted archive, or an unknown method of compression.
_FAULTS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, ValueError)
_FORM = "Name a model's folder, a ZIP of that folder, or the .zip that dhmm export wrote."


def zipped(files: Mapping[str, bytes]) -> bytes:
    """A ZIP of these files, by their paths."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name in sorted(files):
            member = zipfile.ZipInfo(name, _EPOCH)
            member.external_attr = 0o644 << 16
            archive.writestr(member, files[name], zipfile.ZIP_DEFLATED)
    return content.getvalue()


def read_zipped_model(location: Location) -> dict[str, bytes]:
    """The files of the one model in a ZIP, by their paths in its folder, which may lie anywhere."""

    def read(file: IO[bytes]) -> dict[str, bytes]:
        if file.read(len(_OPENING)) != _OPENING:
            raise InputError("this is not a dhmm model", file=location, remedy=_FORM)
        allowed = max(_ANY_SIZE, _MOST_SWELLING * file.seek(0, io.SEEK_END))
        try:
            with zipfile.ZipFile(file) as archive:
                return _model_files(archive, allowed, location)
        except InputError:
            raise
        except (*_FAULTS, OSError) as error:
            if isinstance(error, OSError) and locations.is_remote(location):
                raise  # It may pass, and is tried again.
            cause = "the ZIP is cut off, damaged or encrypted"
            raise InputError(cause, file=location, remedy="Copy it again.") from error

    return locations.read_with(location, read)


def _model_files(archive: zipfile.ZipFile, allowed: int, location: Location) -> dict[str, bytes]:
    # Some of Windows's programs write backslashes.
    members = {m.filename.replace("\\", "/"): m for m in archive.infolist() if not m.is_dir()}

    def read(name: str) -> bytes:
        nonlocal allowed
        size = members[name].file_size
        if (allowed := allowed - size) < 0:
            cause = f"{name} would swell to {size:,} bytes, which no model's file does"
            raise InputError(cause, file=location, remedy=_FORM)
        with archive.open(members[name]) as file:
            return file.read(size)

    manifests = (name for name in members if name.rpartition("/")[2] == MANIFEST)
    found = {name: arrays for name in manifests if (arrays := _arrays_named(read(name)))}
    if not found:
        raise InputError("there is no dhmm model in this ZIP", file=location, remedy=_FORM)
    if len(found) > 1:
        listed = ", ".join(name.removesuffix(MANIFEST) or "/" for name in sorted(found)[:5])
        cause = f"this ZIP holds {len(found)} models: {listed}"
        raise InputError(cause, file=location, remedy="Unpack it, and name one of them.")
    ((manifest, arrays),) = found.items()
    folder = manifest.removesuffix(MANIFEST)
    inside = (name.removeprefix(folder) for name in members if name.startswith(folder))
    wanted = (name for name in inside if name == MANIFEST or name.partition("/")[0] in arrays)
    return {name: read(folder + name) for name in wanted}


def _arrays_named(manifest: bytes) -> set[str]:
    """The arrays of a model's manifest; none for any other."""
    try:
        about = json.loads(manifest)["attributes"]["dhmm"]
        return set(about["checksums"]) if about["kind"] == "model" else set()
    except (ValueError, KeyError, TypeError):
        return set()
