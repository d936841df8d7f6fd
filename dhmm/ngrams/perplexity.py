"""How well a language model predicts a text."""

import math
from array import array
from collections.abc import Iterable, Sequence

import msgspec
import numpy as np

from dhmm.kernels.ngrams.scoring import log_probability_of
from dhmm.kernels.search.ngrams import NgramTables
from dhmm.ngrams.estimation import UNKNOWN


class Perplexity(msgspec.Struct, frozen=True):
    """How well a language model predicts a text.

    Attributes
    ----------
    perplexity : float
        Over the ends of sentences and the words that the model knows.
    sentences, words : int
        The size of the text.
    unknown_words : int
        How many of its words the model lacks.
    """

    perplexity: float
    sentences: int
    words: int
    unknown_words: int

    def __str__(self) -> str:
        return (
            f"Perplexity {self.perplexity:,.1f} on {self.words:,} words in {self.sentences:,} "
            f"sentences, leaving out {self.unknown_words:,} unknown words "
            f"({self.unknown_words / self.words:.1%})."
        )


def perplexity_of(
    words: Sequence[str], tables: NgramTables, sentences: Iterable[Sequence[str]]
) -> Perplexity:
    """Under the model of these ``words`` and ``tables``. There must be a sentence."""
    index = {word: number for number, word in enumerate(words)}
    unknown = index.pop(UNKNOWN, index.pop(UNKNOWN.upper(), -1))
    numbers, n_sentences = array("i"), 0
    for sentence in sentences:
        numbers.extend([*(index.get(word, -1) for word in sentence), tables.end])
        n_sentences += 1
    text = np.array(numbers, np.int32)
    n_unknown = int((text < 0).sum())
    nats = -log_probability_of(tables, text, unknown) / (len(text) - n_unknown)
    return Perplexity(math.exp(nats), n_sentences, len(text) - n_sentences, n_unknown)
