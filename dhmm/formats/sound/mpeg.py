"""The length of MP3 or MP2 audio, by counting its frames."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from dhmm.errors import InputError
from dhmm.formats.sound.splicing import Contents, Stream

_SYNC_OR_TAG = re.compile(rb"\xff[\xe2-\xff]|ID3[\x02-\x04]\x00")
_LONGEST_FRAME = 2881  # bytes: layer II at 160 kbit/s and 8 kHz
_RATES = (44100, 48000, 32000)  # of MPEG-1
_RATE_DIVISORS = {3: 1, 2: 2, 0: 4}  # by the version's bits: MPEG-1, 2 and 2.5
_LOW_KILOBITS = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)
_KILOBITS = {  # by whether it is MPEG-1, and the layer
    (True, 1): (32, 64, 96, 128, 160, 192, 224, 256, 288, 320, 352, 384, 416, 448),
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (True, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (False, 1): (32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    (False, 2): _LOW_KILOBITS,
    (False, 3): _LOW_KILOBITS,
}
_FRAMES_TO_SYNCHRONISE = 3  # in a row: a picture in a tag has many a false header
_HAS_FRAMES, _HAS_BYTES = 1, 2  # flags of a Xing header


class _Header(NamedTuple):
    size: int  # of the frame, in bytes
    n_samples: int
    form: tuple[int, int, bool]  # what may not change in a stream: layer, rate, whether mono
    xing_offset: int  # where a Xing header would be in the frame


def contents(content: bytes, location: str) -> Contents:
    """The frames of a file, under a Xing header that counts them rightly, or under none."""
    runs, n_frames, first = [], 0, None
    for run, count, header in _runs(content):
        first = first or header
        if header.form != first.form:
            cause = "the audio is joined from parts of different sample rates or channels"
            raise InputError(cause, file=location, remedy="Convert the parts, and join those.")
        runs.append(run)
        n_frames += count
    if first is None:  # A free bit rate, which is constant, so that the estimate is right.
        return Contents()
    start = runs[0].start
    xing = start + first.xing_offset
    if content[xing : xing + 4] not in (b"Xing", b"Info"):
        return _uncounted(runs, n_frames, first)
    n_frames -= 1  # The header's own frame is not played.
    flags = content[xing + 7]
    stated = int.from_bytes(content[xing + 8 : xing + 12]) if flags & _HAS_FRAMES else 0
    if not stated:
        return _uncounted([runs[0][first.size :], *runs[1:]], n_frames, first)
    if stated == n_frames and len(runs) == 1 and start == _past_tag(content, 0):
        return Contents()
    counts = n_frames.to_bytes(4)
    if flags & _HAS_BYTES:
        counts += min(sum(map(len, runs)), 2**32 - 1).to_bytes(4)
    head = content[start : xing + 8] + counts
    stream = Stream((head, runs[0][len(head) :], *runs[1:]))
    # Some encoders count the header's own frame.
    return Contents((stream,), is_cut_off=stated > n_frames + 1)


def _uncounted(runs: list[range], n_frames: int, header: _Header) -> Contents:
    """The decoder stops at the size over that of the first frame, so the size is padded."""
    stream = Stream(tuple(runs), padding=n_frames * _LONGEST_FRAME)
    return Contents((stream,), n_frames * header.n_samples)


def _runs(content: bytes) -> Iterator[tuple[range, int, _Header]]:
    """Each unbroken run of whole frames: its bytes, how many frames, and the first one's header."""
    position = 0
    while found := _SYNC_OR_TAG.search(content, position):
        start = end = found.start()
        first = header = _header(content[start : start + 4])
        count = 0
        while header and first and header.form == first.form and end + header.size <= len(content):
            end += header.size
            count += 1
            header = _header(content[end : end + 4])
        if first and count >= _FRAMES_TO_SYNCHRONISE:
            yield range(start, end), count, first
            position = end
        else:
            position = max(start + 1, _past_tag(content, start))


def _past_tag(content: bytes, start: int) -> int:
    """The end of the ID3v2 tag that starts here, if one does. Its size has seven bits a byte."""
    tag = content[start : start + 10]
    if len(tag) < 10 or not tag.startswith(b"ID3") or max(tag[6:]) > 0x7F:
        return start
    return start + 10 + (tag[6] << 21 | tag[7] << 14 | tag[8] << 7 | tag[9])


@lru_cache(maxsize=1024)
def _header(four: bytes) -> _Header | None:
    if len(four) < 4 or four[0] != 0xFF or four[1] < 0xE0:
        return None
    version = four[1] >> 3 & 3
    layer = 4 - (four[1] >> 1 & 3)
    bit_rate_code = four[2] >> 4
    rate_code = four[2] >> 2 & 3
    if version == 1 or layer == 4 or bit_rate_code in (0, 15) or rate_code == 3:
        return None
    is_mpeg1 = version == 3
    is_mono = four[3] >> 6 == 3
    rate = _RATES[rate_code] // _RATE_DIVISORS[version]
    n_samples = {1: 384, 2: 1152, 3: 1152 if is_mpeg1 else 576}[layer]
    slot = 4 if layer == 1 else 1  # bytes; the padding bit adds one slot
    bits_a_second = 1000 * _KILOBITS[is_mpeg1, layer][bit_rate_code - 1]
    slots = n_samples * bits_a_second // (8 * slot * rate) + (four[2] >> 1 & 1)
    side_information = (17 if is_mono else 32) if is_mpeg1 else (9 if is_mono else 17)
    return _Header(slots * slot, n_samples, (layer, rate, is_mono), 4 + side_information)
