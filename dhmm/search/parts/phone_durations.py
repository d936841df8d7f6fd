"""Rescoring by how long each phone lasts in its word."""

from collections.abc import Mapping

import numpy as np

from dhmm.arrays import Array, owners_of
from dhmm.graphs.graph import PAUSE
from dhmm.graphs.lexicon import Lexicon
from dhmm.models.model import Model
from dhmm.search.beam import Hypothesis
from dhmm.search.best_paths import Alignment
from dhmm.search.rescoring import rescored
from dhmm.search.task import Task
from dhmm.store.batch import Batch

_N_BEST = 5


def n_best(model: Model, task: Task) -> int:
    return 1 if task.grammar == "phones" else _N_BEST


def rescore(
    model: Model, batch: Batch, task: Task, candidates: list[list[Hypothesis]]
) -> list[list[Hypothesis]]:
    part = model.parts["phone_durations"]

    def bonus(some: Batch, alignment: Alignment) -> Array:
        contexts, frames, owners = spoken_phones(alignment, model.lexicon, part.numbers)
        return np.bincount(owners, part.scores(contexts, frames, owners), len(some))

    return candidates if task.grammar == "phones" else rescored(model, batch, candidates, bonus)


def are_spoken(alignment: Alignment, lexicon: Lexicon) -> Array:
    """Whether each phone belongs to a word, and not to a pause or a noise."""
    words, token = alignment.words.item, owners_of(alignment.first_phone)
    return ((words != PAUSE) & lexicon.spoken[words])[token] & (alignment.phones.item > 0)


def spoken_phones(
    alignment: Alignment, lexicon: Lexicon, numbers: Mapping[str, int]
) -> tuple[Array, Array, Array]:
    """The contexts, frames and utterances of the phones of words, pauses and noises apart."""
    words, phones, token = alignment.words, alignment.phones, owners_of(alignment.first_phone)
    pausing = np.roll(words.item == PAUSE, -1)
    pausing[words.offsets[owners_of(words.offsets) + 1] - 1] = True
    number = np.array([numbers.get(lexicon.words[word], 0) for word in words.item], np.int64)
    place = np.arange(len(token)) - alignment.first_phone[token]
    contexts = np.stack([phones.item, alignment.position, pausing[token], number[token], place], 1)
    said = are_spoken(alignment, lexicon)
    return contexts[said], (phones.stop - phones.start)[said], owners_of(phones.offsets)[said]
