"""Learn how words are pronounced, where pauses fall, and which phones follow which."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from dhmm.arrays import Array, owners_of
from dhmm.graphs.graph import PAUSE
from dhmm.models.model import Model
from dhmm.models.phone_bigram import PhoneBigram
from dhmm.statistics import Additive
from dhmm.store.partition import Partition
from dhmm.training.expectation import align_partition
from dhmm.training.stage import Run, Stage

_PAUSE_SMOOTHING = 10.0
_RAREST = 0.05


@dataclass(frozen=True)
class _Counts(Additive):
    pronunciations: Array
    junctions: Array  #: [word, whether a pause follows], between words only
    phone_pairs: dict[int, int]


class Pronunciations(Stage, frozen=True, tag="pronunciations"):
    """Counts on the best paths. A word's commonest pronunciation costs nothing."""

    def apply(self, model: Model, run: Run) -> Model:
        counts, lexicon = run.gather(_count, model, name="pronunciations"), model.lexicon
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
        keys, times = np.array(sorted(counts.phone_pairs.items()), np.int64).reshape(-1, 2).T
        bigram = PhoneBigram(np.stack(np.divmod(keys, len(lexicon.units)), axis=1), times.copy())
        return replace(model, lexicon=lexicon).with_parts(phone_bigram=bigram)


def _count(partition: Partition, model: Model) -> _Counts:
    lexicon, (_, alignment) = model.lexicon, align_partition(partition, model)
    word, owner = alignment.words.item, owners_of(alignment.words.offsets)
    spoken = np.flatnonzero(word != PAUSE)
    inner = spoken[:-1][owner[spoken[:-1]] == owner[spoken[1:]]]
    junctions = np.bincount(
        2 * word[inner] + (word[inner + 1] == PAUSE), None, 2 * len(lexicon.words)
    )
    said = np.bincount(alignment.pronunciation[spoken], minlength=len(lexicon.probability))
    phones = alignment.phones
    units = np.insert(np.where(phones.item == 0, -1, phones.item), phones.offsets, 0)
    units = units[units >= 0]
    pairs = units[:-1] * len(lexicon.units) + units[1:]
    return _Counts(said, junctions.reshape(-1, 2), dict(Counter(pairs[pairs > 0].tolist())))
