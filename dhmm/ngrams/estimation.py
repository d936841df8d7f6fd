"""Back-off n-gram models from text, by interpolated modified Kneser-Ney (Chen and Goodman)."""

from array import array
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.formats.arpa import Arpa, Ngrams

START, END = 0, 1
UNKNOWN = "<unk>"  #: Stands for every word outside a limited vocabulary.
_NEVER = -99.0  # What ARPA files write for the logarithm of zero.
_FALLBACK_DISCOUNTS = (0.0, 0.5, 1.0, 1.5)


class Level(NamedTuple):
    """The n-grams of one order, sorted, and where each is found one order below."""

    ngrams: Ngrams
    prefix: Array  # its row without its last word
    suffix: Array  # its row without its first word
    seen: Array  # its count in the text


class _Counts(NamedTuple):
    ids: Array
    seen: Array
    prefix: Array
    suffix: Array


def estimate_ngrams(
    sentences: Iterable[Sequence[str]], *, order: int = 3, vocabulary: Iterable[str] = ()
) -> Arpa:
    """A smoothed model of the sentences, over their words, ``vocabulary``, ``<s>`` and ``</s>``.

    Words are taken as spelled. An order too sparse to estimate its discounts from gets fixed
    ones, and orders longer than every sentence are left out.
    """
    words, levels = estimate_levels(sentences, order, vocabulary)
    return Arpa(words, tuple(level.ngrams for level in levels))


def estimate_levels(
    sentences: Iterable[Sequence[str]], order: int, vocabulary: Iterable[str] = ()
) -> tuple[tuple[str, ...], list[Level]]:
    """The words and the n-grams of ``estimate_ngrams``, with what pruning needs to know."""
    if order < 1:
        raise InputError(f"the order of an n-gram model must be 1 or more, not {order}")
    words, text = _encoded(sentences, vocabulary)
    return words, kneser_ney(text, len(words), order)


def kneser_ney(text: Array, n_words: int, order: int) -> list[Level]:
    """The sorted n-grams of ``text`` [tokens], whose sentences run from START to END."""
    levels = _count(text, n_words, order)
    below = np.full(1, 1 / (n_words - 1))
    probabilities, backoffs = [], []
    for level, count in zip(levels, _continuation_counts(levels), strict=True):
        discount = _discounts(count)[np.minimum(count, 3)]
        total = np.bincount(level.prefix, count, len(below))
        reserved = np.bincount(level.prefix, discount, len(below))
        backoff = np.divide(reserved, total, out=np.ones(len(below)), where=total > 0)
        own = (count - discount) / total[level.prefix]
        below = own + backoff[level.prefix] * below[level.suffix]
        probabilities.append(np.log10(below).astype(np.float32))
        backoffs.append(np.log10(backoff).astype(np.float32))
    probabilities[0][START] = _NEVER
    backoffs = [*backoffs[1:], np.zeros(len(below), np.float32)]
    rows = zip(levels, probabilities, backoffs, strict=True)
    return [Level(Ngrams(c.ids, *weights), c.prefix, c.suffix, c.seen) for c, *weights in rows]


def _encoded(
    sentences: Iterable[Sequence[str]], vocabulary: Iterable[str]
) -> tuple[tuple[str, ...], Array]:
    """The words, sorted after the two sentence marks, and the whole text as their indices."""
    index = {"<s>": START, "</s>": END}
    text = array("i")
    for sentence in sentences:
        ids = [index.setdefault(word, len(index)) for word in sentence]
        text.extend([START, *(i for i in ids if i > END), END])
    if not text:
        raise InputError("there are no sentences to estimate a language model from")
    for word in vocabulary:
        index.setdefault(word, len(index))
    words = ("<s>", "</s>", *sorted(list(index)[2:]))
    rank = np.empty(len(words), np.int32)
    rank[[index[word] for word in words]] = np.arange(len(words))
    return words, rank[np.frombuffer(text, np.int32)]


def _count(text: Array, n_words: int, order: int) -> list[_Counts]:
    root = np.zeros(n_words, np.int64)
    unigrams = np.arange(n_words, dtype=np.int32)[:, None]
    levels = [_Counts(unigrams, np.bincount(text, minlength=n_words), root, root)]
    ending_at = text.astype(np.int64)  # The row of the n-gram that ends here; -1 if none does.
    while len(levels) < order:
        ends = 1 + np.flatnonzero((ending_at[:-1] >= 0) & (text[1:] != START))
        if not len(ends):
            break
        codes, rows, count = np.unique(
            ending_at[ends - 1] * n_words + text[ends], return_inverse=True, return_counts=True
        )
        prefix, word = np.divmod(codes, n_words)
        suffix = np.empty(len(codes), np.int64)
        suffix[rows] = ending_at[ends]
        ids = np.column_stack([levels[-1].ids[prefix], word.astype(np.int32)])
        levels.append(_Counts(ids, count, prefix, suffix))
        ending_at.fill(-1)
        ending_at[ends] = rows
    return levels


def _continuation_counts(levels: list[_Counts]) -> list[Array]:
    """Below the top order, how many distinct words precede each n-gram that any can precede."""
    counts = [level.seen.copy() for level in levels]
    for count, level, above in zip(counts, levels, levels[1:], strict=False):
        inner = level.ids[:, 0] != START
        count[inner] = np.bincount(above.suffix, minlength=len(count))[inner]
    counts[0][START] = 0
    return counts


def _discounts(count: Array) -> Array:
    """What is taken from n-grams seen 0, 1, 2, and 3 or more times."""
    seen = np.bincount(np.minimum(count, 5), minlength=6)[1:5].astype(np.float64)
    if seen.all():
        times = np.arange(1, 4)
        discounts = times - (times + 1) * seen[0] / (seen[0] + 2 * seen[1]) * seen[1:] / seen[:-1]
        if (discounts > 0).all():
            return np.concatenate([[0.0], discounts])
    return np.array(_FALLBACK_DISCOUNTS)
