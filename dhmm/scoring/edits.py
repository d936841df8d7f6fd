"""Substitutions, deletions and insertions, counted as NIST's sclite counts them."""

from collections.abc import Iterable, Sequence
from typing import Self, TypeAlias

import msgspec
import numpy as np

#: Positions in the reference and in the hypothesis. None is a deletion or an insertion.
Pair: TypeAlias = tuple[int | None, int | None]

_SUBSTITUTION, _GAP = 4, 3
_BOTH, _INSERTED, _DELETED = range(3)


class ErrorCounts(msgspec.Struct, frozen=True):
    """Errors in some sentences of words or phones. Counts add; rates are in per cent.

    Attributes
    ----------
    correct, substitutions, deletions, insertions : int
        Counts of labels. ``total``, ``errors`` and ``error_rate`` follow from them.
    sentences, sentence_errors : int
        The number of sentences, and of those with any error.
    """

    correct: int = 0
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0
    sentences: int = 0
    sentence_errors: int = 0

    @classmethod
    def of_pairs(cls, pairs: Iterable[tuple[str | None, str | None]]) -> Self:
        """Count one sentence, given what was said and what was found in its place."""
        pairs = list(pairs)
        correct = sum(said == found for said, found in pairs)
        deletions = sum(found is None for _, found in pairs)
        insertions = sum(said is None for said, _ in pairs)
        substitutions = len(pairs) - correct - deletions - insertions
        return cls(correct, substitutions, deletions, insertions, 1, int(correct < len(pairs)))

    def __add__(self, other: Self) -> Self:
        fields = zip(msgspec.structs.astuple(self), msgspec.structs.astuple(other), strict=True)
        return type(self)(*map(sum, fields))

    @property
    def total(self) -> int:
        """The length of the reference."""
        return self.correct + self.substitutions + self.deletions

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def error_rate(self) -> float:
        return 100 * self.errors / max(self.total, 1)


def count_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> ErrorCounts:
    """The errors of one sentence. Tokens are compared exactly.

    >>> count_errors("a b c".split(), "a x c d".split()).errors
    2
    """
    pairs = pair_up(reference, hypothesis)
    return ErrorCounts.of_pairs(tokens_of(pairs, reference, hypothesis))


def right_words(reference: Sequence[str], hypothesis: Sequence[str]) -> list[bool]:
    """Whether each token of the hypothesis is correct."""
    pairs = tokens_of(pair_up(reference, hypothesis), reference, hypothesis)
    return [said == found for said, found in pairs if found is not None]


def tokens_of(
    pairs: Iterable[Pair], reference: Sequence[str], hypothesis: Sequence[str]
) -> list[tuple[str | None, str | None]]:
    """Pairs of positions as pairs of tokens."""
    return [
        (None if i is None else reference[i], None if j is None else hypothesis[j])
        for i, j in pairs
    ]


def pair_up(reference: Sequence[str], hypothesis: Sequence[str]) -> list[Pair]:
    """The cheapest alignment, with sclite's costs and its way of breaking ties."""
    if list(reference) == list(hypothesis):
        return [(i, i) for i in range(len(reference))]
    numbers = {token: number for number, token in enumerate(hypothesis)}
    found = np.array([numbers[token] for token in hypothesis], np.int64)
    costs = gaps = _GAP * np.arange(len(found) + 1)
    moves = np.full((len(reference) + 1, len(found) + 1), _DELETED, np.int8)
    moves[0] = _INSERTED
    for row, token in zip(moves[1:], reference, strict=True):
        both = costs[:-1] + _SUBSTITUTION * (found != numbers.get(token, -1))
        costs = costs + _GAP
        np.minimum(costs[1:], both, out=costs[1:])
        costs = np.minimum.accumulate(costs - gaps) + gaps
        row[1:][costs[1:] == costs[:-1] + _GAP] = _INSERTED
        row[1:][costs[1:] == both] = _BOTH
    pairs: list[Pair] = []
    i, j = len(reference), len(found)
    while i or j:
        said, heard = bool(moves[i, j] != _INSERTED), bool(moves[i, j] != _DELETED)
        i, j = i - said, j - heard
        pairs.append((i if said else None, j if heard else None))
    return pairs[::-1]
