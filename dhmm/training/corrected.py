"""What a corpus's corrected TextGrids change about a run: its model, its stages and its store."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from msgspec import structs

from dhmm import locations
from dhmm.arrays import Array
from dhmm.corpus.corrections import Times, is_corrected, spoken_labels, times_key
from dhmm.corpus.utterance import Utterance
from dhmm.engine import Engine
from dhmm.extraction.deriving import derive_store
from dhmm.formats.intervals import Interval
from dhmm.graphs.lexicon import Lexicon
from dhmm.models.corrections import Corrections, HeldTimes
from dhmm.models.model import Model
from dhmm.statistics import Additive
from dhmm.store.batch import Batch
from dhmm.store.partition import Partition
from dhmm.store.store import Store
from dhmm.training.held_times import HeldWord, held_words
from dhmm.training.stage import Stage
from dhmm.training.stages.adapt import Adapt
from dhmm.training.stages.habits import LearnHabits

_NAME = "corrections"
# A piece ends in the first pause after the shorter time, or at any word after the longer.
_SHORT_PIECE, _LONG_PIECE, _PAUSE = 10.0, 25.0, 0.1


class Plan(NamedTuple):
    """What ``run_stages`` is given."""

    stages: Sequence[Stage]
    model: Model
    store: Store


@dataclass(frozen=True)
class _Census(Additive):
    keys: tuple[int, ...]  #: Of the utterances that can be held.
    n_words: int
    n_by_edges: int  #: Words whose phones are not marked, or fit no pronunciation.
    n_long: int
    n_unmatched: int
    n_untouched: int

    def notes(self, n_utterances: int) -> Iterator[str]:
        if self.keys:
            yield (
                f"{len(self.keys):,} of {n_utterances:,} utterances are held to the times of their "
                f"TextGrids, with {self.n_words:,} words"
            )
        if self.n_by_edges:
            yield (
                f"{self.n_by_edges:,} of those words are held at their edges alone: their phones "
                "are not marked, or are more or fewer than the lexicon's"
            )
        if self.n_unmatched:
            yield (
                f"{self.n_unmatched:,} utterances are not held: they have no tier of words, and "
                "their phones are not the lexicon's"
            )
        if self.n_untouched:
            yield f"{self.n_untouched:,} utterances are not held: their times are still dhmm's own"


def with_corrections(plan: Plan, times: Times, engine: Engine, work: str) -> Plan:
    """The plan itself, unless TextGrids time the corpus's words or phones.

    A model of phone labels has its own use for times, and one of whole words has no boundaries.
    """
    stages, model, store = plan
    if times == "ignore" or model.lexicon.kind not in ("phones", "letters"):
        return plan
    census = engine.map_reduce(_census, store.partitions, model.lexicon, name=_NAME)
    for note in census.notes(store.n_utterances):
        model = model.noted(_NAME, note)
    if not census.keys:
        return plan._replace(model=model)
    if census.n_long:
        shared, location = (model.lexicon, store.front_end.frame_shift), locations.join(work, _NAME)
        store = derive_store(store, _in_pieces, shared, engine, location, front_end=store.front_end)
    known = [part.keys for part in model.parts_like(Corrections)]
    keys = np.unique(np.concatenate([np.array(census.keys, np.int64), *known]))
    # A model that has been fitted to the corrected files errs less on them than it will on others.
    # So where there is a model from the start, its habits are first learned before it has.
    before = [LearnHabits()] if isinstance(stages[0], Adapt) else []
    model = model.with_parts(HeldTimes(), Corrections(keys))
    return Plan([*before, *stages, LearnHabits()], model, store)


def _census(partition: Partition, lexicon: Lexicon) -> _Census:
    utterances = partition.utterances()
    corrected = [(each, held_words(each, lexicon)) for each in utterances if is_corrected(each)]
    held = [(utterance, words) for utterance, words in corrected if words]
    return _Census(
        keys=tuple(times_key(utterance) for utterance, _ in held),
        n_words=sum(len(words) for _, words in held),
        n_by_edges=sum(not word.phones for _, words in held for word in words),
        n_long=sum(_is_long(words) for _, words in held),
        n_unmatched=len(corrected) - len(held),
        n_untouched=sum(each.seal == "intact" for each in utterances),
    )


def _is_long(words: list[HeldWord]) -> bool:
    """Were their utterance left whole, a model would cut it, and its times would be lost."""
    return bool(words) and words[-1].time.end > _LONG_PIECE


def _in_pieces(partition: Partition, shared: tuple[Lexicon, float]) -> Batch:
    batch, (lexicon, frame_shift) = partition.read(), shared
    pieces: list[tuple[Utterance, Array]] = []
    for row, utterance in enumerate(batch.utterances):
        if _is_long(words := held_words(utterance, lexicon)):
            timed = structs.replace(utterance, word_times=tuple(word.time for word in words))
            pieces += _cut(timed, batch.frames_of(row), frame_shift)
        else:
            pieces.append((utterance, batch.frames_of(row)))
    return Batch.of([frames for _, frames in pieces], (piece for piece, _ in pieces))


def _cut(utterance: Utterance, frames: Array, shift: float) -> Iterator[tuple[Utterance, Array]]:
    cuts = [0]
    for word, following in pairwise(spoken_labels(utterance.word_times)):
        middle = (word.end + following.start) / 2
        is_pause = following.start - word.end >= _PAUSE
        if middle - cuts[-1] * shift >= (_SHORT_PIECE if is_pause else _LONG_PIECE):
            cuts.append(min(round(middle / shift), len(frames) - 1))
    for number, (first, stop) in enumerate(pairwise([*cuts, len(frames)]), 1):
        start, end = first * shift, stop * shift
        words = _within(utterance.word_times, start, end)
        piece = structs.replace(
            utterance,
            id=f"{utterance.id}#{number}",
            speaker=utterance.speaker or utterance.id,
            start=round(utterance.start + start, 6),
            end=round(utterance.start + end, 6),
            words=tuple(each.label for each in words),
            word_times=words,
            phones=_within(utterance.phones, start, end) or None,
        )
        yield piece, frames[first:stop]


def _within(labels: Sequence[Interval] | None, start: float, end: float) -> tuple[Interval, ...]:
    return tuple(
        Interval(max(each.start, start) - start, min(each.end, end) - start, each.label)
        for each in labels or ()
        if start <= (each.start + each.end) / 2 < end
    )
