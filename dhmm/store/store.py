"""A corpus as base frames in Zarr, cut into partitions."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, partial

import msgspec

from dhmm import locations
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError, Skipped
from dhmm.frontend.encoder import Encoder
from dhmm.frontend.settings import FrontEnd
from dhmm.spooling.keys import count_distinct, joined, keys_of
from dhmm.spooling.shards import in_shards
from dhmm.store import chunks
from dhmm.store.batch import Batch
from dhmm.store.encoding import DIGITS, digest, encode
from dhmm.store.manifest import Manifest, begin, publish, read_manifest
from dhmm.store.partition import MemoryPartition, StoredPartition

_REQUESTS_AT_ONCE = 16


@dataclass(frozen=True, eq=False, repr=False)
class Store:
    """A store's manifest, or the part of it that some speakers take. It holds no frames."""

    location: str
    manifest: Manifest
    selection: frozenset[str] | None = None
    left_out: frozenset[str] = frozenset()
    #: What made the frames, if the manifest's front end takes only some of an encoder's values.
    wider: FrontEnd | None = None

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

    @property
    def partitions(self) -> tuple[StoredPartition, ...]:
        """None is empty."""
        return self._contents[0]

    @property
    def n_frames(self) -> int:
        return sum(partition.n_frames for partition in self.partitions)

    @property
    def n_utterances(self) -> int:
        return sum(partition.n_utterances for partition in self.partitions)

    @property
    def width(self) -> int:
        """The number of values in a frame that is read."""
        return self.front_end.base_width if self.wider else self.manifest.groups[0].width

    @cached_property
    def n_speakers(self) -> int:
        """An utterance with no speaker counts as one."""
        if self._is_whole:
            return self.manifest.n_speakers
        names = in_shards(name for name, _ in self.speaker_pieces())
        return count_distinct(joined(map(keys_of, names)))

    @cached_property
    def speakers(self) -> dict[str, int]:
        """The frames of each speaker. They may be millions: a job takes ``speaker_pieces``."""
        frames: Counter[str] = Counter()
        for name, n_frames in self.speaker_pieces():
            frames[name] += n_frames
        return dict(frames)

    def speaker_pieces(self) -> Iterator[tuple[str, int]]:
        """The name and the frames of each speaker of each partition."""
        for present in self._speakers_by_group():
            yield from ((name, size[0]) for name, size in present.items() if self._has(name))

    @cached_property
    def vocabulary(self) -> dict[str, int]:
        """The count of each token of the transcripts, in sorted order."""
        if self._is_whole:
            return self.manifest.vocabulary
        return dict(sorted(chunks.count_words(self.utterances()).items()))

    @cached_property
    def phone_labels(self) -> dict[str, int]:
        """The count of each phone label, in sorted order."""
        if self._is_whole or not self.manifest.phone_labels:
            return self.manifest.phone_labels
        return dict(sorted(chunks.count_phones(self.utterances()).items()))

    @property
    def fingerprint(self) -> str:
        """A digest of the frames, the records and the partitioning, but not of any path."""
        return self._contents[1]

    def utterances(self) -> Iterator[Utterance]:
        """Every record, in the store's order, read a partition at a time."""
        for partition in self.partitions:
            yield from partition.utterances()

    def select(self, speakers: Iterable[str]) -> "Store":
        """A view that has only these speakers."""
        return replace(self, selection=frozenset(filter(self._has, speakers)), left_out=frozenset())

    def without(self, speakers: Iterable[str]) -> "Store":
        """A view that has all the others."""
        return replace(self, left_out=self.left_out.union(speakers))

    def with_front_end(self, front_end: FrontEnd) -> "Store":
        """A view whose frames are finished another way, if they were analysed alike."""
        own = self.wider or self.front_end
        if not own.stores_like(front_end):
            differences = "; ".join(_differences(own, front_end))
            raise InputError(
                f"the store was made with another front end ({differences})",
                file=self.location,
                remedy="Give the corpus itself, or make a store with `dhmm features --recipe`."
                if not isinstance(front_end.analysis, Encoder)
                else "Give the corpus itself, or make a store with `dhmm features --encoder`, "
                "which also takes a model or a store whose front end is to be matched.",
            )
        if own.sample_rate is not None:
            front_end = front_end.at_rate(own.sample_rate)
        wider = None
        if isinstance(own.analysis, Encoder):
            part = own.analysis.part_for(front_end.analysis)
            front_end = msgspec.structs.replace(front_end, analysis=part)
            wider = own if front_end.base_width < own.base_width else None
        manifest = msgspec.structs.replace(self.manifest, front_end=front_end)
        return replace(self, manifest=manifest, wider=wider)

    @property
    def _is_whole(self) -> bool:
        return self.selection is None and not self.left_out

    def _has(self, speaker: str) -> bool:
        is_selected = self.selection is None or speaker in self.selection
        return is_selected and speaker not in self.left_out

    @cached_property
    def _contents(self) -> tuple[tuple[StoredPartition, ...], str]:
        """The partitions, and the ``digest`` of a list of their contents and chosen speakers."""
        partitions: list[StoredPartition] = []
        running, columns = hashlib.sha256(b"[["), None
        if self.wider and isinstance(self.wider.analysis, Encoder):
            columns = self.wider.analysis.columns_of(self.front_end.analysis)
        for partition, chosen in self._chosen():
            running.update(b"," * bool(partitions) + encode((partition.group.content, chosen)))
            if columns:
                partition = replace(partition, key=digest(partition.key, columns), columns=columns)
            partitions.append(partition)
        running.update(b"]]")
        return tuple(partitions), running.hexdigest()[:DIGITS]

    def _chosen(self) -> Iterator[tuple[StoredPartition, list[str]]]:
        """Each partition, with its speakers in order unless it has all those of its group."""
        groups = self.manifest.groups
        listed = [{}] * len(groups) if self._is_whole else self._speakers_by_group()
        for group, present in zip(groups, listed, strict=True):
            chosen = sorted(filter(self._has, present))
            if len(chosen) == len(present):
                key = digest(group.name, group.content, [])
                sizes = group.n_frames, group.n_utterances
                yield StoredPartition(key, self.location, *sizes, group), []
            elif chosen:
                key = digest(group.name, group.content, chosen)
                frames, count = map(sum, zip(*(present[name] for name in chosen), strict=True))
                are_left_out = 2 * len(chosen) > len(present)  # The shorter list is kept.
                named = frozenset(present.keys() - chosen if are_left_out else chosen)
                some = StoredPartition(
                    key, self.location, frames, count, group, named, are_left_out
                )
                yield some, chosen

    def _speakers_by_group(self) -> Iterator[dict[str, tuple[int, int]]]:
        read = partial(chunks.read_speakers, self.location)
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            for groups in in_shards(self.manifest.groups, _REQUESTS_AT_ONCE):
                yield from (pool.map if locations.is_remote(self.location) else map)(read, groups)


def _differences(own: FrontEnd, wanted: FrontEnd) -> list[str]:
    first, second = (
        msgspec.to_builtins(one.analysis)
        | {"sample_rate": one.sample_rate or own.sample_rate, "endpoints": one.endpoints}
        for one in (own, wanted)
    )
    names = ["type"] if first["type"] != second["type"] else first
    if "bases" in names:  # They are too long to show, and an encoder may have several names.
        names = [name for name in names if name not in ("bases", "name", "revision")]
        if first["digest"] != second["digest"]:
            return [f"its encoder has the weights of {first['name']}, not of {second['name']}"]
        if second["bases"] and not set(second["bases"]) <= set(first["bases"]):
            return ["its encoder's layers or components are not the model's"]
    return [f"{n} is {first[n]}, not {second.get(n)}" for n in names if first[n] != second.get(n)]
