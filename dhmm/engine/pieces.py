"""Sums that are too large to hold one for each level of the tree.

A function yields its result in pieces, whose sums must be exact, so that their bits do not depend
on how the additions are grouped. A thread then keeps a single running sum, and each piece is
gathered by other workers than the next, so that none receives more than a few.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.engine.tree import Span

FAN_IN = 4  # More would need fewer tasks, but a worker must hold all that a task adds.
#: Multiples of this add exactly while their sum is under 2**33, which is 24,000 hours of frames.
GRID = 2.0**-20


class Held(NamedTuple):
    """A sum that lies on a worker. As an item of ``map``, it stands for its value."""

    future: Any


def on_grid(sums: Array, grid: float = GRID) -> Array:
    """A copy, rounded so that sums of its like are exact."""
    large = 1.5 * 2.0**52 * grid  # Beside this, float64 has no digit finer than the grid.
    rounded = np.add(sums, large, order="C")
    rounded -= large
    return rounded


def add_pieces(
    function: Callable[[Any, Any], Iterable[Any]], sums: list[Any], item: Any, shared: Any
) -> None:
    """Add an item's pieces to the running ``sums``, in place. The first item's become them."""
    is_first, index = not sums, 0
    for piece in function(item, shared):  # enumerate() would hold a piece while the next is made.
        if is_first:
            sums.append(piece)
        else:
            sums[index] += piece
        index += 1  # noqa: SIM113
        del piece


def stretches(n_items: int, threads: int) -> list[Span]:
    """Each thread's items; there are fewer stretches than threads if the items run out."""
    count = min(threads, n_items)
    return list(map(Span._make, pairwise(-(-i * n_items // count) for i in range(count + 1))))


class Merge(NamedTuple):
    """The sum of one piece over the stretches of ``span``, from its sums over ``parts``."""

    span: Span
    parts: list[Span]
    home: int  #: The stretch whose worker should add them.


def merges(n_stretches: int, piece: int) -> Iterator[Merge]:
    """How a piece is added up, parts first. The last merge has all the stretches."""
    homes = {Span(index, index + 1): index for index in range(n_stretches)}
    while len(homes) > 1:
        spans = list(homes)
        for first in range(0, len(spans), FAN_IN):
            parts = spans[first : first + FAN_IN]
            if len(parts) > 1:
                whole, at = Span(parts[0].start, parts[-1].stop), [homes.pop(p) for p in parts]
                homes[whole] = at[piece % len(at)]
                yield Merge(whole, parts, homes[whole])
        homes = dict(sorted(homes.items()))
