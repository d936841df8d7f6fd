"""Ids and file names made from users' text."""

import hashlib
import re
import unicodedata

_UNSAFE = re.compile(r'[\x00-\x1f\x7f\\<>:"|?*]|%(?=[0-9A-F]{2})|^\.|[. ]$')
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
_LONGEST = 230  # bytes: a file name may have 255, with its extension


def as_id(name: str) -> str:
    """A name as one field of a line: composed accents, and ``_`` for white space."""
    if name.isascii() and name.isprintable():  # Millions of ids are, so they go a quicker way.
        return name.replace(" ", "_")
    name = name.encode("utf-8", "backslashreplace").decode()  # a file name need not be UTF-8
    return re.sub(r"\s", "_", unicodedata.normalize("NFC", name))


def safe_relative_path(name: str) -> str:
    """A path that stays inside any folder it is joined to; different names give different paths.

    Slashes still make folders. What a file system would act on is written ``%XX``, as in a URL.
    """
    return "/".join(_safe_part(part) for part in name.split("/"))


def _safe_part(part: str) -> str:
    safe = _UNSAFE.sub(lambda match: f"%{ord(match[0]):02X}", part) or "%2F"
    if _DEVICE.fullmatch(safe):
        safe = f"%{ord(safe[0]):02X}{safe[1:]}"
    encoded = safe.encode()
    if len(encoded) > _LONGEST:
        digest = hashlib.sha256(encoded).hexdigest()[:16]
        safe = f"{encoded[: _LONGEST - 17].decode(errors='ignore')}-{digest}"
    return safe
