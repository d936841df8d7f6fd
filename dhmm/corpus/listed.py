"""What a layout finds, gathered on disk. Workers put a large corpus's shards together."""

import heapq
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter

import numpy as np
from msgspec.structs import replace

from dhmm.arrays import Array
from dhmm.corpus.source import Found
from dhmm.corpus.utterance import Utterance
from dhmm.errors import Skipped
from dhmm.spooling.keys import first_rows, joined, keys_of
from dhmm.spooling.shards import in_shards
from dhmm.spooling.spool import Packed, Spool

_GATHERED_AT_ONCE = 256  # Utterances with time labels are large.


@dataclass(frozen=True)
class Listed:
    """A shard of what a corpus lists, which the job takes in without looking at any utterance."""

    utterances: Packed[Utterance]
    ids: Array  #: As keys.
    skipped: list[tuple[int, Skipped]]  #: Each with the number of utterances before it.

    @classmethod
    def of(cls, found: Iterable[Found], channel: int | None) -> "Listed":
        """``channel`` applies wherever the corpus does not choose one."""
        utterances: list[Utterance] = []
        skipped = []
        for each in found:
            if isinstance(each, Skipped):
                skipped.append((len(utterances), each))
            elif channel is not None and each.channel is None:
                utterances.append(replace(each, channel=channel))
            else:
                utterances.append(each)
        return cls(Packed.of(utterances), keys_of(each.id for each in utterances), skipped)


def one_by_one(found: Iterable[Found | Listed]) -> Iterator[Found]:
    """With each shard opened."""
    for each in found:
        if isinstance(each, Listed):
            merged = heapq.merge(each.skipped, enumerate(each.utterances), key=itemgetter(0))
            yield from map(itemgetter(1), merged)
        else:
            yield each


def gather(
    found: Iterable[Found | Listed], channel: int | None
) -> tuple[Spool[Utterance], tuple[Skipped, ...]]:
    """The utterances and those skipped, each in order. Of an id's utterances, the first is kept."""
    utterances, ids = Spool[Utterance](), []
    skipped: list[tuple[int, Skipped]] = []
    for shard in _as_shards(found, channel):
        skipped += ((len(utterances) + before, each) for before, each in shard.skipped)
        utterances.append_packed(shard.utterances)
        ids.append(shard.ids)
    firsts = first_rows(joined(ids))
    is_first = firsts == np.arange(len(firsts))
    for row in np.flatnonzero(~is_first).tolist():
        first, again = utterances[int(firsts[row])], utterances[row]
        reason = f"{again.source}: the id is already used by {first.source}"
        skipped.append((row, Skipped(again.id, reason, "Give each utterance its own id.")))
    if not is_first.all():
        utterances = utterances.taken(np.flatnonzero(is_first))
    return utterances, tuple(each for _, each in sorted(skipped, key=itemgetter(0)))


def _as_shards(found: Iterable[Found | Listed], channel: int | None) -> Iterator[Listed]:
    for are_shards, run in groupby(found, lambda each: isinstance(each, Listed)):
        if are_shards:
            yield from run  # type: ignore[misc]
        else:
            for some in in_shards(run, _GATHERED_AT_ONCE):
                yield Listed.of(some, channel)  # type: ignore[arg-type]
