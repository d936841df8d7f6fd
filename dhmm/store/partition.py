"""The unit of work: a few whole speakers, which one task reads and goes through."""

import hashlib
from dataclasses import dataclass

import numpy as np

from dhmm.corpus.utterance import Utterance
from dhmm.store import chunks
from dhmm.store.batch import Batch, speaker_of
from dhmm.store.encoding import digest


@dataclass(frozen=True, eq=False)
class Partition:
    """Two partitions with one ``key`` read alike. ``store`` is None for one held in memory."""

    key: str
    store: str | None
    n_frames: int
    n_utterances: int

    @property
    def digest(self) -> str:
        """What caches know it by."""
        return self.key

    def read(self) -> Batch:
        """The base frames. They are read each time: cache what is made of them."""
        raise NotImplementedError

    def utterances(self) -> tuple[Utterance, ...]:
        """The records alone, which is cheaper."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class StoredPartition(Partition):
    """A small reference to a group of a store: to all of it, or to some ``speakers``, or with
    ``are_left_out`` to all others. With ``columns``, it has only some of an encoder's values."""

    store: str
    group: chunks.Group
    speakers: frozenset[str] | None = None
    are_left_out: bool = False
    columns: tuple[int, ...] | None = None

    def read(self) -> Batch:
        batch = chunks.read_batch(self.store, self.group, self.columns)
        if self.speakers is None:
            return batch
        return batch.take(list(map(self._has, batch.utterances)))

    def utterances(self) -> tuple[Utterance, ...]:
        return tuple(filter(self._has, chunks.read_utterances(self.store, self.group)))

    def _has(self, utterance: Utterance) -> bool:
        if self.speakers is None:
            return True
        return (speaker_of(utterance) in self.speakers) != self.are_left_out


@dataclass(frozen=True, eq=False)
class MemoryPartition(Partition):
    """A partition that carries its frames with it."""

    batch: Batch

    @classmethod
    def of(cls, batch: Batch) -> "MemoryPartition":
        """Wrap a batch."""
        frames = hashlib.sha256(np.ascontiguousarray(batch.frames).tobytes()).hexdigest()
        key = digest(frames, batch.offsets.tolist(), batch.utterances)
        return cls(key, None, len(batch.frames), len(batch), batch)

    def read(self) -> Batch:
        return self.batch

    def utterances(self) -> tuple[Utterance, ...]:
        return self.batch.utterances


@dataclass(frozen=True, eq=False)
class ThinnedPartition(Partition):
    """Every ``step``-th utterance of another. Its ``n_frames`` is an estimate."""

    whole: Partition
    step: int

    @classmethod
    def of(cls, whole: Partition, step: int) -> "ThinnedPartition":
        """Refer to a part of a partition, without reading it."""
        count = len(range(0, whole.n_utterances, step))
        n_frames = whole.n_frames * count // whole.n_utterances
        return cls(f"{whole.key}/{step}", whole.store, n_frames, count, whole, step)

    def read(self) -> Batch:
        batch = self.whole.read()
        return batch.take(np.arange(0, len(batch), self.step))

    def utterances(self) -> tuple[Utterance, ...]:
        return self.whole.utterances()[:: self.step]
