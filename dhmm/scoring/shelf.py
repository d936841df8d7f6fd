"""The transcripts of one side of a comparison, which wait on disk."""

import pickle
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from operator import itemgetter
from typing import NamedTuple, TypeAlias

from dhmm.formats.intervals import Interval
from dhmm.spooling.table import Table

#: A pickled ``Transcript``, or the text of one that has nothing but its words.
Content: TypeAlias = bytes | str


class Transcript(NamedTuple):
    """The labels of an utterance. Its times, if it has any, count from the recording's start."""

    tokens: tuple[str, ...]
    times: tuple[Interval, ...] | None = None
    speaker: str | None = None
    recording: str | None = None
    start: float = 0.0
    end: float | None = None
    channel: str | None = None  # of a corpus's utterance, as a CTM names it
    channels: tuple[str, ...] | None = None  # of each label in a CTM's recording

    @classmethod
    def timed(cls, times: Iterable[Interval]) -> "Transcript":
        times = tuple(times)
        return cls(tuple(each.label for each in times), times)

    @classmethod
    def of(cls, content: Content) -> "Transcript":
        return cls(tuple(content.split())) if isinstance(content, str) else pickle.loads(content)


class Shard(NamedTuple):
    """Some transcripts, made ready by a worker."""

    rows: list[tuple[str, int, bytes]]  #: As in ``Transcripts.table``.
    recordings: list[tuple[str, str]]
    labels: Counter[str]
    has_times: bool

    @classmethod
    def of(cls, found: Mapping[str, Transcript], lines: Mapping[str, int] | None = None) -> "Shard":
        return cls(
            [(id, lines[id] if lines else 0, pickle.dumps(each)) for id, each in found.items()],
            [(each.recording or id, id) for id, each in found.items()],
            Counter(token for each in found.values() for token in each.tokens),
            any(each.times for each in found.values()),
        )


class Transcripts(Mapping[str, Transcript]):
    """Transcripts by id. A row of ``table`` has the id, its line or 0, and its content."""

    def __init__(self, shards: Iterable[Shard] = ()) -> None:
        self.table = Table(3)
        self.labels: Counter[str] = Counter()
        self.has_times = False
        self._recordings = Table(2)  # Left empty for plain text, where each id is a recording.
        for shard in shards:
            self.add(shard)

    @classmethod
    def of(cls, found: Mapping[str, Transcript]) -> "Transcripts":
        return cls([Shard.of(found)])

    @classmethod
    def of_text(cls, table: Table) -> "Transcripts":
        """From rows of an id, a line's number and its words."""
        self = cls()
        self.table = table
        self.labels = Counter(token for _, _, text in table for token in text.split())
        return self

    def add(self, shard: Shard) -> None:
        self.table.extend(shard.rows)
        self._recordings.extend(shard.recordings)
        self.labels.update(shard.labels)
        self.has_times |= shard.has_times

    def __len__(self) -> int:
        return len(self.table)

    def __iter__(self) -> Iterator[str]:
        return map(itemgetter(0), self.table)

    def __getitem__(self, id: str) -> Transcript:
        if row := self.table.first(id):
            return Transcript.of(row[2])
        raise KeyError(id)

    def ids_among(self, names: Collection[str]) -> set[str]:
        """Those of some distinct names that are ids."""
        return set(map(itemgetter(0), self.table.rows_of(names)))

    def ids_by_recording(self, names: Collection[str]) -> dict[str, list[str]]:
        """The utterances of those of some distinct names that are recordings."""
        if not self._recordings:
            return {id: [id] for id in self.ids_among(names)}
        found = defaultdict(list)
        for recording, id in self._recordings.rows_of(names):
            found[recording].append(id)
        return dict(found)

    def recordings(self) -> Iterator[str]:
        """The recording of each utterance that may have another name than its own."""
        return map(itemgetter(0), self._recordings)
