"""The streams of an Ogg file. A recorder that is paused, or ``cat``, chains several."""

from itertools import pairwise

from dhmm.formats.sound.splicing import Contents, Stream

_PAGE = b"OggS\0"
_HEADER_BYTES = 27  # The last is the number of segments, whose sizes follow.
_FIRST_PAGE, _LAST_PAGE = 2, 4  # flags


def contents(content: bytes) -> Contents:
    """A stream for each link of the chain."""
    starts = [0]
    previous = _FIRST_PAGE
    page = content.find(_PAGE)
    while 0 <= page <= len(content) - _HEADER_BYTES:
        flags = content[page + len(_PAGE)]
        table = page + _HEADER_BYTES
        sizes = content[table : table + content[table - 1]]
        end = table + len(sizes) + sum(sizes)
        if end > len(content):
            break
        # Streams that play together, such as pictures and sound, all begin before any goes on.
        if flags & _FIRST_PAGE and not previous & _FIRST_PAGE:
            starts.append(page)
        previous = flags
        page = content.find(_PAGE, end)
    streams = tuple(Stream((range(*span),)) for span in pairwise([*starts, len(content)]))
    return Contents(streams if len(streams) > 1 else (), is_cut_off=not previous & _LAST_PAGE)
