"""A partition's segments: where its phone labels lie or, without labels, its best paths."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array, owners_of
from dhmm.corpus.phone_maps import is_vowel
from dhmm.errors import InputError
from dhmm.methods.segmental.units import SEXES
from dhmm.models.durations import DurationStatistics
from dhmm.models.model import Model
from dhmm.search.best_paths import Spans
from dhmm.statistics import Additive
from dhmm.store.batch import Batch
from dhmm.store.partition import Partition
from dhmm.training.expectation import align_partition, features_of
from dhmm.training.stage import Run
from dhmm.training.targets import label_spans

#: The sex of a speaker of whom the corpus does not tell it.
UNTOLD = len(SEXES)


class Labelled(NamedTuple):
    """Frames as the emissions see them, and segments whose items are the model's units."""

    batch: Batch
    spans: Spans
    sex: Array  #: [segment]
    after_vowel: Array  #: [segment]: 0 or 1


@dataclass(frozen=True)
class Census(Additive):
    """How many segments there are, how long they last and what they follow."""

    lengths: DurationStatistics  #: Its units are [sex or UNTOLD, after a vowel, phone], flattened.
    pairs: Array  #: [phone + 1, phone + 1]; the last is an utterance's edge
    n_utterances: int
    skipped: tuple[tuple[str, str], ...]

    @property
    def by_context(self) -> Array:
        """Counts [sex or UNTOLD, after a vowel, phone, frames - 1]."""
        return self.lengths.counts.reshape(UNTOLD + 1, 2, len(self.pairs) - 1, -1)

    @property
    def by_phone(self) -> Array:
        """Counts [phone, frames - 1]."""
        return self.by_context.sum(axis=(0, 1))


def labelled(partition: Partition, model: Model) -> Labelled:
    """Every segment has a frame: one that is shorter shares its neighbour's."""
    if model.lexicon.of_labels:
        batch = features_of(partition, model)
        spans = label_spans(partition, batch.offsets, model.lexicon, model.front_end)
    else:
        batch, alignment = align_partition(partition, model)
        spans = alignment.phones
    sexes = np.array([(*SEXES, None).index(each.sex) for each in batch.utterances])
    owner = owners_of(spans.offsets)
    after_vowel = np.roll(vowels_of(model)[spans.item], 1) & (np.diff(owner, prepend=-1) == 0)
    return Labelled(batch, spans, sexes[owner], after_vowel.astype(np.int64))


def vowels_of(model: Model) -> Array:
    """Whether each of a model's units is a vowel."""
    return np.array([is_vowel(name) for name in model.topology.units])


def take_census(model: Model, run: Run) -> Census:
    """Count the segments of the whole corpus."""
    census = run.gather(_census, model, name="segments")
    if not census.n_utterances:
        raise InputError("there are no labelled segments to train on")
    return census


def _census(partition: Partition, model: Model) -> Census:
    (batch, spans, sex, after_vowel), n = labelled(partition, model), len(model.topology.units)
    contexts = (2 * sex + after_vowel) * n + spans.item
    lengths = DurationStatistics.of(contexts, spans.stop - spans.start, 2 * (UNTOLD + 1) * n)
    string, pairs = np.insert(spans.item, spans.offsets, n), np.zeros((n + 1, n + 1))
    np.add.at(pairs, (string[:-1], string[1:]), 1.0)
    pairs[n, n] = 0.0
    labels = model.lexicon.of_labels
    reason = "it has no phone labels" if labels else "its transcript does not fit its audio"
    empty = np.flatnonzero(np.diff(spans.offsets) == 0)
    skipped = tuple((batch.utterances[row].id, reason) for row in empty)
    return Census(lengths, pairs, len(batch) - len(empty), skipped)
