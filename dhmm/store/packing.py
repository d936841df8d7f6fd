"""Which utterances share a partition. It depends on the corpus alone, never on the workers."""

import heapq
import math
from array import array
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from dhmm.arrays import Array, offsets_of
from dhmm.spooling.keys import first_rows

SMALLEST_TARGET = 1 << 15
_LARGEST_TARGET = 1 << 18
_PARTITIONS_WANTED = 96
_SLACK = 1.5  # A speaker with up to so many targets' worth of frames is still kept whole.
_RUNS_A_PIECE = 8  # at least, so that the pieces of a speaker come out even


def target_frames(total: int) -> int:
    """Frames a partition. It moves in powers of two, so a growing corpus is seldom cut anew."""
    target = SMALLEST_TARGET
    while target < _LARGEST_TARGET and total >= 2 * target * _PARTITIONS_WANTED:
        target *= 2
    return target


def pack(speakers: Array, recordings: Array, lengths: Array) -> list[Array]:
    """The indices in each partition, given the keys of each utterance and its frames.

    Speakers come in order of their first appearance.
    """
    target = target_frames(int(lengths.sum()))
    firsts = first_rows(speakers)
    order = np.argsort(firsts, kind="stable")
    offsets = np.r_[np.flatnonzero(np.diff(firsts[order], prepend=-1)), len(order)]
    sizes = np.diff(offsets_of(lengths[order])[offsets])
    partitions: list[Array] = []
    filled, opened = math.inf, 0
    for (start, stop), size in zip(pairwise(offsets.data), sizes.data, strict=True):
        if size > _SLACK * target:
            rows = order[start:stop]
            partitions.append(order[opened:start])
            count = max(2, round(size / target))
            partitions += (rows[piece] for piece in _deal(recordings[rows], lengths[rows], count))
            filled, opened = math.inf, stop
            continue
        if filled + size / 2 > target or filled + size > _SLACK * target:
            partitions.append(order[opened:start])
            filled, opened = 0, start
        filled += size
    return [rows for rows in (*partitions, order[opened:]) if len(rows)]


def _deal(recordings: Array, lengths: Array, count: int) -> list[Array]:
    """Deal a speaker out like cards: corpora are often sorted by word, and each piece is
    normalised alone, so each must be a fair sample."""
    pieces = [array("q") for _ in range(count)]
    lightest = [(0, number) for number in range(count)]
    for run, size in _runs(recordings, lengths, int(lengths.sum()) / count / _RUNS_A_PIECE):
        filled, number = lightest[0]
        pieces[number].extend(run)
        heapq.heapreplace(lightest, (filled + size, number))
    return [np.array(piece, np.int64) for piece in pieces]


def _runs(recordings: Array, lengths: Array, longest: float) -> Iterator[tuple[range, int]]:
    """Neighbouring segments of one recording, which are cheaper to read together; their frames."""
    is_new = np.r_[False, recordings[1:] != recordings[:-1]]
    start = size = 0
    for row, length in enumerate(lengths.data):
        if row > start and (size >= longest or is_new[row]):
            yield range(start, row), size
            start, size = row, 0
        size += length
    yield range(start, len(lengths)), size
