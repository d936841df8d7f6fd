"""The best distinct strings of words in a lattice.

The search goes back from the end, cheapest first, and a path costs the margins that it lost by.
An *ending* is a word and the ending after it. Two paths with one ending at one record have the same
strings ahead of them, so the dearer one is dropped.
"""

from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf
from dhmm.kernels.search.lattice import MERGE, Lattice

_STEPS_A_STRING = 20_000  # Then it gives up: a lattice may have few strings and very many paths.
_LOW = (1 << 32) - 1  # The second of a packed pair.


class _Work(NamedTuple):
    """Pairs are packed in 64 bits. Ending 0 has no words; any other is a slot, plus one."""

    seen: Array  #: A hash table of records and endings.
    endings: Array  #: A hash table of words and endings.
    waiting: Array  #: A heap of records and endings.
    cost: Array  #: Of each that waits.


@leaf
def _slot(table: Array, pair: int) -> int:
    """Where a pair is in a hash table, or else the free place for it."""
    slot = ((pair >> 32) * 0x9E3779B1 + (pair & _LOW) * 0x85EBCA77 >> 9) & (len(table) - 1)
    while table[slot] >= 0 and table[slot] != pair:
        slot = (slot + 1) & (len(table) - 1)
    return slot


@leaf
def _rise(work: _Work, hole: int, pair: int, cost: float) -> None:
    """Put a pair into the heap, at the free place ``hole`` or as far above as it belongs."""
    while hole:
        parent = hole - 1 >> 1
        if work.cost[parent] <= cost:
            break
        work.waiting[hole], work.cost[hole] = work.waiting[parent], work.cost[parent]
        hole = parent
    work.waiting[hole], work.cost[hole] = pair, cost


@leaf
def _drop_first(work: _Work, last: int) -> None:
    """Take the cheapest off the heap: its place sinks to a leaf, and the ``last`` fills it."""
    hole = 0
    while 2 * hole + 1 < last:
        child = 2 * hole + 1
        child += child + 1 < last and work.cost[child + 1] < work.cost[child]
        work.waiting[hole], work.cost[hole] = work.waiting[child], work.cost[child]
        hole = child
    _rise(work, hole, work.waiting[last], work.cost[last])


@kernel
def _search(
    lattice: Lattice, word: Array, n: int, within: float, work: _Work, found: Array, costs: Array
) -> int:
    """Fill in endings and their costs. Gives how many, or -1 for lack of room."""
    work.waiting[0], work.cost[0] = len(word) - 1 << 32, 0.0
    n_waiting, n_seen, n_found = 1, 0, 0
    while n_waiting and n_found < n and n_seen < n * (_STEPS_A_STRING + len(word)):
        if n_seen + len(word) > len(work.waiting):
            return -1
        at, ending, cost = work.waiting[0] >> 32, work.waiting[0] & _LOW, work.cost[0]
        n_waiting -= 1
        _drop_first(work, n_waiting)
        while True:  # Follow the best path back, which is free. Each merge on it leaves a detour.
            slot = _slot(work.seen, at << 32 | ending)
            if work.seen[slot] >= 0:
                break
            work.seen[slot], n_seen = at << 32 | ending, n_seen + 1
            if at == 0:
                found[n_found], costs[n_found] = ending, cost
                n_found += 1
            elif lattice.arc[at] == MERGE and n > 1 and cost + lattice.margin[at] < within:
                _rise(work, n_waiting, lattice.frame[at] << 32 | ending, cost + lattice.margin[at])
                n_waiting += 1
            elif word[at] >= 0:
                slot = _slot(work.endings, word[at] << 32 | ending)
                work.endings[slot], ending = word[at] << 32 | ending, slot + 1
            at = lattice.previous[at]
    return n_found


def cheapest_strings(
    lattice: Lattice, word: Array, n: int, within: float
) -> list[tuple[tuple[int, ...], float]]:
    """Up to ``n`` strings that cost less than ``within``, with their costs, the cheapest first.

    ``word`` is each record's, or -1.
    """
    word = word.astype(np.int64)
    size, count = 1 << len(word).bit_length(), -1
    while count < 0:
        size *= 2
        seen, endings = np.full((2, 2 * size), -1)
        work = _Work(seen, endings, np.empty(size, np.int64), np.empty(size))
        found, costs = np.empty(size, np.int64), np.empty(size)
        count = _search(lattice, word, min(n, 1 << 30), float(within), work, found, costs)
    strings = []
    for ending in found[:count].tolist():
        words = []
        while ending:
            first, ending = divmod(int(endings[ending - 1]), 1 << 32)
            words.append(first)
        strings.append(tuple(words))
    return list(zip(strings, costs[:count].tolist(), strict=True))
