"""From waveforms of any length to an encoder's frames: windows, batches, and loading it once."""

import threading
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.encoders.checkpoints import find_checkpoint
from dhmm.encoders.timing import HOP
from dhmm.spooling.shards import weighed_shards

if TYPE_CHECKING:
    from dhmm.encoders.network import Network

# In frames. Attention costs the square of a window's length, and at 20 s is a third of the time.
_LONGEST_WINDOW = 1000
_MARGIN = 75  # heard on either side of what is kept, where a recording is cut
_BATCH = 1024

_loaded: dict[str, "Network"] = {}
_loading = threading.Lock()


class Piece(NamedTuple):
    """Some frames of the waveform ``row``, from ``first`` on: ``[frame, value]`` for each layer."""

    row: int
    first: int
    layers: dict[int, Array]


class _Window(NamedTuple):
    row: int
    heard: range
    kept: range


def loaded_network(name: str, revision: str, digest: str) -> "Network":
    """A process holds the encoder that it last used."""
    with _loading:
        if digest not in _loaded:
            checkpoint = find_checkpoint(name, revision, digest)
            from dhmm.encoders.network import Network

            _loaded.clear()
            _loaded[digest] = Network(checkpoint)
        return _loaded[digest]


def encoded_pieces(
    network: "Network", waveforms: Sequence[Array], counts: Sequence[int], layers: Collection[int]
) -> Iterator[Piece]:
    """The first ``counts[row]`` frames of each waveform, in order. Its rate is the encoders'."""
    windows = (window for row, count in enumerate(counts) for window in _windows(row, count))
    for batch in weighed_shards(windows, lambda window: len(window.heard), _BATCH):
        found = network.run([_samples(waveforms[each.row], each.heard) for each in batch], layers)
        for place, (row, heard, kept) in enumerate(batch):
            own = slice(kept.start - heard.start, kept.stop - heard.start)
            yield Piece(row, kept.start, {layer: found[layer][place][own] for layer in layers})


def _windows(row: int, n_frames: int) -> Iterator[_Window]:
    """As few as will do, of about one length."""
    count = max(1, -((2 * _MARGIN - n_frames) // (_LONGEST_WINDOW - 2 * _MARGIN)))
    inner = (_MARGIN + (n_frames - 2 * _MARGIN) * cut // count for cut in range(1, count))
    for start, stop in pairwise([0, *inner, n_frames] if n_frames else []):
        heard = range(max(start - _MARGIN, 0), min(stop + _MARGIN, n_frames))
        yield _Window(row, heard, range(start, stop))


def _samples(waveform: Array, frames: range) -> Array:
    samples = waveform[frames.start * HOP : frames.stop * HOP]
    return np.pad(samples, (0, len(frames) * HOP - len(samples))).astype(np.float32)
