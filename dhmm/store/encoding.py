"""Records as JSON, and their digests. File names need not be valid Unicode, and survive."""

import hashlib
import json
from typing import Any

import msgspec

DIGITS = 24  # of a digest


def encode(value: Any) -> bytes:
    """A record as JSON."""
    try:
        return msgspec.json.encode(value)
    except UnicodeEncodeError:
        return json.dumps(msgspec.to_builtins(value)).encode()


def decode(content: bytes, kind: Any) -> Any:
    """The record of this type that ``encode`` wrote. Anything else is a ``ValueError``."""
    try:
        try:
            return msgspec.json.decode(content, type=kind)
        except msgspec.DecodeError:
            return msgspec.convert(json.loads(content), kind)
    except msgspec.ValidationError as error:
        raise ValueError(str(error)) from None


def digest(*values: Any) -> str:
    """A name for these records: 24 hexadecimal digits."""
    return hashlib.sha256(encode(values)).hexdigest()[:DIGITS]


def group_metadata(attributes: Any) -> bytes:
    """The ``zarr.json`` of a Zarr group."""
    return encode({"zarr_format": 3, "node_type": "group", "attributes": attributes})
