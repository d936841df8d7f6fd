"""Which utterances share a partition. It depends on the corpus alone, never on the workers."""

import math
from collections.abc import Iterator, Sequence

from dhmm.corpus.utterance import Utterance
from dhmm.store.batch import speaker_of

SMALLEST_TARGET = 1 << 15
_LARGEST_TARGET = 1 << 18
_PARTITIONS_WANTED = 96
_SLACK = 1.5  # A speaker with up to so many targets' worth of frames is still kept whole.


def target_frames(total: int) -> int:
    """Frames a partition. It moves in powers of two, so a growing corpus is seldom cut anew."""
    target = SMALLEST_TARGET
    while target < _LARGEST_TARGET and total >= 2 * target * _PARTITIONS_WANTED:
        target *= 2
    return target


def pack(utterances: Sequence[Utterance], lengths: Sequence[int]) -> list[list[int]]:
    """The indices in each partition. Speakers come in order of their first appearance."""
    target = target_frames(sum(lengths))
    speakers: dict[str, list[int]] = {}
    for row, utterance in enumerate(utterances):
        speakers.setdefault(speaker_of(utterance), []).append(row)
    partitions: list[list[int]] = []
    filled = math.inf
    for rows in speakers.values():
        size = sum(lengths[row] for row in rows)
        if size > _SLACK * target:
            partitions += _deal(rows, utterances, lengths, max(2, round(size / target)))
            filled = math.inf
            continue
        if filled + size / 2 > target or filled + size > _SLACK * target:
            partitions.append([])
            filled = 0
        partitions[-1] += rows
        filled += size
    return partitions


def _deal(
    rows: list[int], utterances: Sequence[Utterance], lengths: Sequence[int], count: int
) -> list[list[int]]:
    """Deal a speaker out like cards: corpora are often sorted by word, and each piece is
    normalised alone, so each must be a fair sample."""
    pieces: list[list[int]] = [[] for _ in range(count)]
    sizes = [0] * count
    longest_run = sum(lengths[row] for row in rows) / count / 8
    for run in _runs(rows, utterances, lengths, longest_run):
        lightest = sizes.index(min(sizes))
        pieces[lightest] += run
        sizes[lightest] += sum(lengths[row] for row in run)
    return [piece for piece in pieces if piece]


def _runs(
    rows: list[int], utterances: Sequence[Utterance], lengths: Sequence[int], longest: float
) -> Iterator[list[int]]:
    """Neighbouring segments of one recording, which are cheaper to read together."""
    run: list[int] = []
    size = 0
    for row in rows:
        if run and (size >= longest or utterances[row].recording != utterances[run[0]].recording):
            yield run
            run, size = [], 0
        run.append(row)
        size += lengths[row]
    yield run
