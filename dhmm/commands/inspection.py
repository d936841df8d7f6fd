"""How ``dhmm check`` goes through a corpus: shard by shard, on the workers."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from dhmm import progress
from dhmm.arrays import Array
from dhmm.commands.problems import Findings
from dhmm.commands.shown_reading import fates_of_tokens, lines_of
from dhmm.corpus.examination import Examined, examine
from dhmm.corpus.utterance import Utterance
from dhmm.engine import Engine
from dhmm.errors import Skipped
from dhmm.extraction.survey import require_some_audio_visible
from dhmm.spooling.keys import count_distinct, joined, keys_of
from dhmm.spooling.shards import LARGEST_SHARD, Counted, map_shards, shard_rows
from dhmm.spooling.spool import Packed, Spool
from dhmm.store.partition import Partition
from dhmm.store.store import Store
from dhmm.text.tokeniser import Tokeniser

_FEWEST_A_TASK = 100  # utterances


@dataclass
class Inspection:
    """Of some utterances. The counts are of those that can be read, but for ``n_lines``."""

    findings: Findings = field(default_factory=Findings)
    unreadable: list[Skipped] = field(default_factory=list)
    sample_rates: Counter[int] = field(default_factory=Counter)
    channels: Counter[int] = field(default_factory=Counter)
    n_words: int = 0
    fates: dict[str, str] = field(default_factory=dict)
    speakers: list[Array] = field(default_factory=list)  #: Keys, by shard.
    n_lines: list[Array] = field(default_factory=lambda: [np.zeros(0, np.int32)])  #: By shard.

    @property
    def n_speakers(self) -> int:
        return count_distinct(joined(self.speakers))

    def join(self, later: Self) -> None:
        """Add the utterances that come next."""
        self.findings.join(later.findings)
        self.unreadable += later.unreadable
        self.sample_rates.update(later.sample_rates)
        self.channels.update(later.channels)
        self.n_words += later.n_words
        self.fates |= later.fates
        self.speakers += later.speakers
        self.n_lines += later.n_lines


def tokens_in(utterances: Spool[Utterance], engine: Engine) -> set[str]:
    """The distinct tokens of the transcripts."""
    tokens: set[str] = set()
    for some in map_shards(engine, _tokens, utterances.shards(least=LARGEST_SHARD), name="words"):
        tokens |= some
    return tokens


def inspect(
    utterances: Spool[Utterance],
    store: Store | None,
    lengths: Mapping[str, int],
    tokeniser: Tokeniser,
    engine: Engine,
) -> Inspection:
    """Read all the audio, or all the frames if the utterances are those of a ``store``."""
    if store is None:
        require_some_audio_visible(utterances, engine)
    durations = None if store is None else _durations(store, engine)
    shards = shard_rows(len(utterances), least=_FEWEST_A_TASK)
    tasks = (
        (rows, utterances.packed(rows), None if durations is None else durations[rows])
        for rows in shards
    )
    parts = engine.map(_inspect, Counted(tasks, len(shards)), (lengths, tokeniser), name="check")
    whole = Inspection()
    with progress.bar("Reading the audio", len(utterances), patience=2.0) as bar:
        for rows, part in zip(shards, parts, strict=True):
            whole.join(part)
            bar.advance(len(rows))
    return whole


def _tokens(utterances: Packed[Utterance], _: None) -> set[str]:
    return {token for each in utterances for token in each.words or ()}


def _durations(store: Store, engine: Engine) -> Array:
    engine.require_visible(store.location)
    shift = store.front_end.frame_shift
    return shift * np.concatenate(list(engine.map(_frame_counts, store.partitions, name="check")))


def _frame_counts(partition: Partition, _: None) -> Array:
    return np.diff(partition.read().offsets)


def _inspect(
    task: tuple[range, Packed[Utterance], Array | None], shared: tuple[Mapping[str, int], Tokeniser]
) -> Inspection:
    (rows, packed, durations), (lengths, tokeniser) = task, shared
    utterances = list(packed)
    found = examine(utterances) if durations is None else list(map(Examined, durations.tolist()))
    heard = [
        (row, utterance, each)
        for row, utterance, each in zip(rows, utterances, found, strict=True)
        if isinstance(each, Examined)
    ]
    sounds = [each for _, _, each in heard if each.sample_rate]
    speakers = {turn.speaker for _, each, _ in heard for turn in each.turns or [each]}
    return Inspection(
        Findings.of(heard, lengths, tokeniser),
        unreadable=[each for each in found if isinstance(each, Skipped)],
        sample_rates=Counter(each.sample_rate or 0 for each in sounds),
        channels=Counter(each.channels for each in sounds),
        n_words=sum(len(each.words or ()) for _, each, _ in heard),
        fates=fates_of_tokens(utterances, tokeniser),
        speakers=[keys_of(filter(None, speakers))],
        n_lines=[np.array([len(lines_of(each)) for each in utterances], np.int32)],
    )
