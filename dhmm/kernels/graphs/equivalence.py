"""Finding the states of a graph that no path can tell apart.

This is the minimisation of an automaton by hashing: a state's signature is its kind and its arcs,
with each neighbour replaced by its representative. States with one signature are equivalent. It
may miss states that are equivalent only by way of a cycle, which costs size and nothing else.
"""

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf

_ITSELF = -1  # The neighbour on a self-loop, so that all self-loops are alike.
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_MOST_SWEEPS = 4
_WORTH_ANOTHER = 0.01  # The share of the states that a sweep must merge, for another to follow.


@leaf
def _mixed(key: np.uint64, value: int) -> np.uint64:
    return (key >> np.uint64(29) ^ key) * _MIXER + np.uint64(value)


@leaf
def _neighbour(other: Array, kept_as: Array, arc: int, state: int) -> int:
    found = other[arc]
    while kept_as[found] != found:
        found = kept_as[found]
    return _ITSELF if found == state else found


@kernel
def _sweep(
    kind: Array, first: Array, other: Array, marks: Array, step: int, slots: Array, kept_as: Array
) -> int:
    """Merge each state into an earlier one of the sweep, if it can be. Gives how many were."""
    merged, mask = 0, np.uint64(len(slots) - 1)
    for i in range(len(kind)):
        state = i if step > 0 else len(kind) - 1 - i
        if kept_as[state] != state or kind[state] < 0:
            continue
        begin, n_arcs = first[state], first[state + 1] - first[state]
        key = np.uint64(kind[state])
        for arc in range(begin, begin + n_arcs):
            key = _mixed(key, _neighbour(other, kept_as, arc, state))
            for m in range(marks.shape[1]):
                key = _mixed(key, marks[arc, m])
        slot = (key * _MIXER >> np.uint64(32)) & mask
        while slots[slot] >= 0:
            earlier = slots[slot]
            same = kind[earlier] == kind[state] and first[earlier + 1] - first[earlier] == n_arcs
            for j in range(n_arcs if same else 0):
                own, its = begin + j, first[earlier] + j
                same &= _neighbour(other, kept_as, own, state) == _neighbour(
                    other, kept_as, its, earlier
                )
                for m in range(marks.shape[1]):
                    same &= marks[own, m] == marks[its, m]
            if same:
                kept_as[state], merged = earlier, merged + 1
                break
            slot = (slot + np.uint64(1)) & mask
        if kept_as[state] == state:
            slots[slot] = state
    return merged


def representatives(
    kind: Array, first: Array, other: Array, marks: Array, *, backwards: bool
) -> Array:
    """For each state, the equivalent one that stands for it, which may be itself.

    Equivalent states are of one ``kind``, which is not negative. Their arcs, from ``first``, have
    the same int32 ``marks`` [arc, mark] in the same order, and equivalent states at their ``other``
    ends. The states are swept in order, or ``backwards``, to settle most neighbours first.
    """
    kind, first, other = kind.astype(np.int64), first.astype(np.int64), other.astype(np.int32)
    kept_as = np.arange(len(kind), dtype=np.int32)
    slots = np.empty(2 << len(kind).bit_length(), np.int32)
    for _ in range(_MOST_SWEEPS):
        slots[:] = -1
        merged = _sweep(kind, first, other, marks, -1 if backwards else 1, slots, kept_as)
        if merged < _WORTH_ANOTHER * len(kind):
            break
    while (kept_as != (further := kept_as[kept_as])).any():  # Follow chains to their ends.
        kept_as = further
    return kept_as
