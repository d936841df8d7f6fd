"""Learn how words are pronounced, where pauses fall, and which phones follow which."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from dhmm.arrays import Array, owners_of
from dhmm.graphs.graph import PAUSE
from dhmm.graphs.tying import POSITION, POSITIONS
from dhmm.models.model import Model
from dhmm.models.phone_bigram import PhoneNgrams
from dhmm.search.best_paths import Spans
from dhmm.statistics import Additive
from dhmm.store.partition import Partition
from dhmm.training.expectation import align_partition
from dhmm.training.passes import for_workers
from dhmm.training.settings import (
    within,
)
from dhmm.training.stage import Contract, Run, Stage

_PAUSE_SMOOTHING = 10.0
_RAREST = 0.05


@dataclass(frozen=True)
class _Counts(Additive):
    pronunciations: Array
    junctions: Array  #: [word, whether a pause follows], between words only
    phone_ngrams: dict[tuple[int, ...], int]


class Pronunciations(Stage, frozen=True, tag="pronunciations"):
    """Learns the probabilities of pronunciations and of pauses, and n-grams of phones.

    They are counted on the best paths. A word's commonest pronunciation costs nothing. If the trees
    ask where a phone stands in its word, the n-grams tell those positions apart too.

    Parameters
    ----------
    phone_order
        The order of the n-grams.
    """

    CONTRACT = Contract(makes=(PhoneNgrams,))

    phone_order: Annotated[int, within(2, 5)] = 2

    def apply(self, model: Model, run: Run) -> Model:
        lexicon, of_symbols = model.lexicon, POSITION in model.tying.key
        shared = (for_workers(model), self.phone_order, of_symbols)
        counts = run.gather(_count, shared, name="pronunciations")
        said = counts.pronunciations + lexicon.probability
        most = np.maximum.reduceat(said, lexicon.first_pronunciation[:-1])
        paused, met = counts.junctions[:, 1], counts.junctions.sum(axis=1)
        pause = float(np.clip((paused.sum() + 1) / (met.sum() + 2), _RAREST, 1 - _RAREST))
        after = (paused + _PAUSE_SMOOTHING * pause) / (met + _PAUSE_SMOOTHING)
        lexicon = replace(
            lexicon,
            probability=said / most[owners_of(lexicon.first_pronunciation)],
            pause=pause,
            pause_after=np.clip(after, _RAREST, 1 - _RAREST),
        )
        rows = sorted((*ngram, times) for ngram, times in counts.phone_ngrams.items())
        table = np.array(rows, np.int64).reshape(-1, self.phone_order + 1)
        ngrams = PhoneNgrams(table[:, :-1].copy(), table[:, -1].copy(), of_symbols)
        return replace(model, lexicon=lexicon).with_parts(ngrams)


def _count(partition: Partition, shared: tuple[Model, int, bool]) -> _Counts:
    model, order, of_symbols = shared
    lexicon, (_, alignment) = model.lexicon, align_partition(partition, model)
    word, owner = alignment.words.item, owners_of(alignment.words.offsets)
    spoken = np.flatnonzero(word != PAUSE)
    inner = spoken[:-1][owner[spoken[:-1]] == owner[spoken[1:]]]
    junctions = np.bincount(
        2 * word[inner] + (word[inner + 1] == PAUSE), None, 2 * len(lexicon.words)
    )
    said = np.bincount(alignment.pronunciation[spoken], minlength=len(lexicon.probability))
    phones = alignment.phones
    tokens = phones.item * POSITIONS + alignment.position if of_symbols else phones.item
    return _Counts(said, junctions.reshape(-1, 2), _ngrams(phones, tokens, order))


def _ngrams(phones: Spans, tokens: Array, order: int) -> dict[tuple[int, ...], int]:
    counts = Counter[tuple[int, ...]]()
    for own in map(slice, phones.offsets, phones.offsets[1:]):
        if spoken := tokens[own][phones.item[own] > 0].tolist():
            padded = [0] * (order - 1) + spoken + [0]
            counts.update(zip(*(padded[i:] for i in range(order)), strict=False))
    return dict(counts)
