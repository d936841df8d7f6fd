"""Whether WAV, AIFF, AU, SPHERE and their like hold as much as their headers state."""

import re
from typing import IO

from dhmm.formats.sound.splicing import Contents

_SIZES = re.compile(
    r"^\s*(?:data|SSND|Data Size|Riff size|riff) *: (\d+) \(should be (\d+)\)", re.M
)
_SPHERE_COUNT = re.compile(rb"^sample_count -i (\d+)", re.M)
_PIPE_SIZES = range(0x7F000000, 2**32)  # A program that writes to a pipe announces 2 or 4 GiB.
_CHUNK_OR_TAG = re.compile(rb"(?!RIFF)[A-Za-z_][\w ]{3}...\0|ID3|TAG|APETAGEX|\0{64}", re.S)
_SLACK = 4096  # bytes after the samples that are not worth a word


def contents(file: IO[bytes], head: bytes, size: int, log: str, n_samples: int) -> Contents:
    """``log`` is libsndfile's account of the header, and ``n_samples`` what it will read."""
    is_cut_off = any(
        int(found) < int(stated) - 1
        and int(stated) not in _PIPE_SIZES  # A pad byte may be missing.
        for stated, found in _SIZES.findall(log)
    )
    if head.startswith(b"NIST_1A") and (stated := _SPHERE_COUNT.search(head)):
        is_cut_off = n_samples < int(stated[1])
    return Contents(is_cut_off=is_cut_off, has_unread_end=_has_unread_end(file, head, size))


def _has_unread_end(file: IO[bytes], head: bytes, size: int) -> bool:
    """Whether a WAV goes on past its stated samples, as when a recorder loses power."""
    if not head.startswith(b"RIFF"):
        return False
    chunk = 12
    while chunk + 8 <= len(head):
        length = int.from_bytes(head[chunk + 4 : chunk + 8], "little")
        end = chunk + 8 + length
        if head[chunk : chunk + 4] == b"data":
            if not length or size - end <= _SLACK:
                return False
            file.seek(end)
            following = file.read(65)
            return not any(_CHUNK_OR_TAG.match(following, pad) for pad in {0, length % 2})
        chunk = end + length % 2
    return False
