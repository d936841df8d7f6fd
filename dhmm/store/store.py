"""A corpus as base frames in Zarr, cut into partitions."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import msgspec

from dhmm import locations
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError, Skipped
from dhmm.frontend.settings import FrontEnd
from dhmm.store import chunks
from dhmm.store.batch import Batch
from dhmm.store.encoding import digest
from dhmm.store.manifest import Manifest, begin, publish, read_manifest
from dhmm.store.partition import MemoryPartition, StoredPartition


@dataclass(frozen=True, eq=False, repr=False)
class Store:
    """A store's manifest, or the part of it that some speakers take. It holds no frames."""

    location: str
    manifest: Manifest
    selection: frozenset[str] | None = None

    @classmethod
    def open(cls, location: locations.Location) -> "Store":
        """Read the manifest of a finished store."""
        resolved = locations.resolve(location)
        return cls(resolved, read_manifest(resolved))

    @classmethod
    def write(
        cls,
        location: locations.Location,
        batches: Iterable[Batch],
        *,
        front_end: FrontEnd | None = None,
        dtype: chunks.Precision = "<f4",
    ) -> "Store":
        """Store ready-made frames, a partition for each batch, holding one batch at a time."""
        resolved = locations.resolve(location)
        begin(resolved)
        summaries = (
            chunks.write_group(resolved, MemoryPartition.of(batch).key, batch, dtype=dtype)
            for batch in batches
        )
        publish(resolved, summaries, front_end=front_end)
        return cls.open(resolved)

    @property
    def front_end(self) -> FrontEnd:
        """What made the frames, with its sample rate fixed."""
        if self.manifest.front_end is None:
            raise InputError("this store holds plain sequences, not speech", file=self.location)
        return self.manifest.front_end

    @property
    def corpus(self) -> str | None:
        """The location of the corpus that it was made from."""
        return self.manifest.corpus

    @property
    def skipped(self) -> tuple[Skipped, ...]:
        """The corpus's utterances that are not in the store."""
        return self.manifest.skipped

    @cached_property
    def partitions(self) -> tuple[StoredPartition, ...]:
        """None is empty."""
        found = []
        for group, present in zip(self.manifest.groups, self.manifest.speakers, strict=True):
            chosen = [name for name in present if self._has(name)]
            if chosen:
                part = None if len(chosen) == len(present) else frozenset(chosen)
                key = digest(group.name, group.content, sorted(part or ()))
                frames, count = map(sum, zip(*(present[name] for name in chosen), strict=True))
                found.append(StoredPartition(key, self.location, frames, count, group, part))
        return tuple(found)

    @property
    def n_frames(self) -> int:
        return sum(partition.n_frames for partition in self.partitions)

    @property
    def n_utterances(self) -> int:
        return sum(partition.n_utterances for partition in self.partitions)

    @property
    def width(self) -> int:
        """The number of values in a stored frame."""
        return self.manifest.groups[0].width

    @cached_property
    def speakers(self) -> dict[str, int]:
        """The frames of each speaker. An utterance with no speaker counts as one."""
        frames: Counter[str] = Counter()
        for present in self.manifest.speakers:
            frames.update({name: size[0] for name, size in present.items() if self._has(name)})
        return dict(frames)

    @cached_property
    def vocabulary(self) -> dict[str, int]:
        """The count of each token of the transcripts, in sorted order."""
        if self.selection is None:
            return self.manifest.vocabulary
        return dict(sorted(chunks.count_words(self.utterances()).items()))

    @cached_property
    def phone_labels(self) -> dict[str, int]:
        """The count of each phone label, in sorted order."""
        if self.selection is None or not self.manifest.phone_labels:
            return self.manifest.phone_labels
        return dict(sorted(chunks.count_phones(self.utterances()).items()))

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the frames, the records and the partitioning, but not of any path."""
        return digest([(one.group.content, sorted(one.speakers or ())) for one in self.partitions])

    def utterances(self) -> Iterator[Utterance]:
        """Every record, in the store's order, read a partition at a time."""
        for partition in self.partitions:
            yield from partition.utterances()

    def select(self, speakers: Iterable[str]) -> "Store":
        """A view that has only these speakers."""
        return Store(self.location, self.manifest, frozenset(filter(self._has, speakers)))

    def with_front_end(self, front_end: FrontEnd) -> "Store":
        """A view whose frames are finished another way, if they were analysed alike."""
        own = self.front_end
        if not own.stores_like(front_end):
            differences = "; ".join(_differences(own, front_end))
            raise InputError(
                f"the store was made with another front end ({differences})",
                file=self.location,
                remedy="Give the corpus itself, or make a store with `dhmm features --recipe`.",
            )
        if own.sample_rate is not None:
            front_end = front_end.at_rate(own.sample_rate)
        return replace(self, manifest=msgspec.structs.replace(self.manifest, front_end=front_end))

    def _has(self, speaker: str) -> bool:
        return self.selection is None or speaker in self.selection


def _differences(own: FrontEnd, wanted: FrontEnd) -> list[str]:
    first, second = (
        msgspec.to_builtins(one.analysis)
        | {"sample_rate": one.sample_rate or own.sample_rate, "endpoints": one.endpoints}
        for one in (own, wanted)
    )
    names = ["type"] if first["type"] != second["type"] else first
    return [f"{n} is {first[n]}, not {second.get(n)}" for n in names if first[n] != second.get(n)]
