"""The statistics that decision trees are grown from."""

from typing import Any, Self

import numpy as np

from dhmm.arrays import Array

_UNIT_BITS, _POSITION_BITS = 19, 2


def codes_of(contexts: Array) -> Array:
    """A number for each row, in the order of the rows. The state implies the last column."""
    state, left, right, position = contexts[:, :4].astype(np.int64).T
    return (((state << _UNIT_BITS | left) << _UNIT_BITS) | right) << _POSITION_BITS | position


class ContextSums:
    """The sums of terms in each context that was seen, in no order. They add, also in place.

    A large corpus has hundreds of megabytes of them, and a partition brings few new contexts, so
    there is spare room for those.
    """

    def __init__(self, contexts: Array, sums: Array) -> None:
        self.contexts = contexts  #: [context, 5], as ``Tying.emissions_of`` takes them
        self._room = sums

    @property
    def sums(self) -> Array:
        """[context, term]."""
        return self._room[: len(self.contexts)]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.contexts, self.sums)

    def __add__(self, other: Self) -> Self:
        both = type(self)(self.contexts, self.sums)
        both._take_in(other, in_place=False)
        return both

    def __iadd__(self, other: Self) -> Self:
        self._take_in(other, in_place=True)
        return self

    def _take_in(self, other: Self, *, in_place: bool) -> None:
        own, theirs = codes_of(self.contexts), codes_of(other.contexts)
        _, own_rows, known = np.intersect1d(own, theirs, assume_unique=True, return_indices=True)
        new = np.delete(np.arange(len(theirs)), known)
        size = len(own) + len(new)
        if size > len(self._room) or not in_place:
            room = np.empty((size + in_place * size // 2, self._room.shape[1]))
            room[: len(own)] = self.sums
            self._room = room
        self._room[own_rows] += other.sums[known]
        self._room[len(own) : size] = other.sums[new]
        self.contexts = np.concatenate([self.contexts, other.contexts[new]])
