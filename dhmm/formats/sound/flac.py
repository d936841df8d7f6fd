"""The streams of a FLAC file that states no length, or too little, or is joined from several."""

import re
from collections.abc import Iterator
from itertools import pairwise

from dhmm.formats.sound.splicing import Contents, Stream

#: The marker and the first block, STREAMINFO, as far as the count of samples.
HEAD_BYTES = 26
#: Enough of a file's end to hold the start of its last frame.
TAIL_BYTES = 1 << 16

_STREAM = re.compile(rb"fLaC[\x00\x80]\x00\x00\x22")
_SYNC_BACKWARDS = re.compile(rb"[\xf8\xf9]\xff")
_COUNT_BITS = 36
_BLOCK_SIZES = {1: 192} | {n: 144 << n for n in range(2, 6)} | {n: 1 << n for n in range(8, 16)}
_EXTRA_SIZE_BYTES = {6: 1, 7: 2}  # by a frame's code for its block size
_EXTRA_RATE_BYTES = {12: 1, 13: 2, 14: 2}  # by its code for the sample rate
_LONGEST_FRAME_HEADER = 16


def contents(content: bytes) -> Contents:
    """Streams that state no length, so that each is decoded to its end; none if all is well."""
    starts = list(_starts(content))
    if len(starts) == 1:
        head = content[starts[0] : starts[0] + HEAD_BYTES]
        if 0 < _stated(head) >= _last_sample(head, content[-TAIL_BYTES:]):
            return Contents()  # If it is cut off, the decoder says so.
    streams = []
    for start, stop in pairwise([*starts, len(content)]):
        head = _without_count(content[start : start + HEAD_BYTES])
        streams.append(Stream((head, range(start + HEAD_BYTES, stop))))
    return Contents(tuple(streams))


def ends_as_stated(head: bytes, tail: bytes) -> bool:
    """Whether the last frame ends at the length that the head states."""
    return bool(_STREAM.match(head)) and 0 < _stated(head) == _last_sample(head, tail)


def _starts(content: bytes) -> Iterator[int]:
    position = -1
    while (position := content.find(b"fLaC", position + 1)) >= 0:  # faster than the pattern
        if _STREAM.match(content, position):
            yield position


def _stated(head: bytes) -> int:
    return int.from_bytes(head[:HEAD_BYTES]) % (1 << _COUNT_BITS)


def _without_count(head: bytes) -> bytes:
    return (int.from_bytes(head) - _stated(head)).to_bytes(len(head))


def _last_sample(head: bytes, tail: bytes) -> int:
    """Where the last frame ends, in samples; 0 if no frame is found."""
    usual_block = int.from_bytes(head[10:12])
    stops: dict[int, int] = {}  # of the frames found so far, by their starts
    for sync in _SYNC_BACKWARDS.finditer(tail[::-1]):
        header = tail[len(tail) - sync.end() :][:_LONGEST_FRAME_HEADER]
        if frame := _frame(header.ljust(_LONGEST_FRAME_HEADER), usual_block):
            if frame.stop in stops:  # One header may be chance; two in step are not.
                return stops[frame.stop]
            stops[frame.start] = frame.stop
    return next(iter(stops.values()), 0)


def _frame(header: bytes, usual_block: int) -> range | None:
    """The samples of the frame that has this header, if it is one."""
    size_code, rate_code = divmod(header[2], 16)
    # The frame's number is coded as UTF-8 is: the first byte's leading ones count the bytes.
    ones = 8 - (header[4] ^ 0xFF).bit_length()
    if not size_code or ones in (1, 8):
        return None
    after_number = 4 + max(ones, 1)
    number = header[4] & 0x7F >> ones
    for byte in header[5:after_number]:
        number = number << 6 | byte & 0x3F
    after_size = after_number + _EXTRA_SIZE_BYTES.get(size_code, 0)
    checksum_at = after_size + _EXTRA_RATE_BYTES.get(rate_code, 0)
    if _crc8(header[:checksum_at]) != header[checksum_at]:
        return None
    block = _BLOCK_SIZES.get(size_code) or int.from_bytes(header[after_number:after_size]) + 1
    counts_samples = header[1] & 1  # and not frames
    start = number if counts_samples else number * usual_block
    return range(start, start + block)


def _crc8(content: bytes) -> int:
    remainder = 0
    for byte in content:
        remainder ^= byte
        for _ in range(8):
            remainder = remainder << 1 ^ (0x107 if remainder & 0x80 else 0)
    return remainder
