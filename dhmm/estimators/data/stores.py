"""A store's partitions as an estimator's."""

from dataclasses import dataclass, replace

from dhmm.arrays import Array
from dhmm.estimators.data.sequences import Domain, Sequences
from dhmm.estimators.data.tables import Reading
from dhmm.frontend.settings import FrontEnd
from dhmm.store.cache import cached
from dhmm.store.partition import Partition


@dataclass(frozen=True, eq=False)
class StoredChunk:
    """A partition of a store. Frames of speech are finished by the store's front end."""

    partition: Partition
    front_end: FrontEnd | None

    def read(self) -> Sequences:
        batch = self.partition.read()
        frames = batch.frames
        if self.front_end is not None:
            frames = self.front_end.finish(frames, batch.offsets, batch.speakers)
        return Sequences(frames, batch.offsets)

    def load(self) -> Array:
        return self.read().frames


@dataclass(frozen=True, eq=False)
class StoredPartition:
    """Whole sequences, whose lengths only the store knows. ``outline`` has all else about them."""

    chunk: StoredChunk
    outline: Sequences
    reading: Reading | None
    domain: Domain

    cut = None

    @property
    def store(self) -> str | None:
        return self.chunk.partition.store

    def read(self) -> Sequences:
        first = self.outline.first
        if self.reading is None:
            found = _admitted(self.chunk, first, self.domain)
        else:  # No key could say what a user's distribution admits, so only the values are kept.
            found = _admitted(self.chunk, first, Domain())
            found = self.domain.admit(replace(found, frames=self.reading.frames(found.frames)))
        return replace(self.outline, frames=found.frames, offsets=found.offsets)


@cached
def _admitted(chunk: StoredChunk, first: int, domain: Domain) -> Sequences:
    return domain.admit(replace(chunk.read(), first=first))
