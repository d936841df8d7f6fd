"""Finding the states of a graph that no path can tell apart."""

from typing import Any

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf

_ITSELF = -1
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_MOST_SWEEPS = 4


@leaf
def _mixed(key: Any, value: int) -> Any:
    return (key >> np.uint64(29) ^ key) * _MIXER + np.uint64(value)


@leaf
def _neighbour(other: Array, twin: Array, arc: int, state: int) -> int:
    found = other[arc]
    while twin[found] != found:
        found = twin[found]
    return _ITSELF if found == state else found


@kernel
def _sweep(
    kind: Array, first: Array, other: Array, marks: Array, step: int, slots: Array, twin: Array
) -> int:
    """Merge each state into an earlier one of the sweep, if it can be. Gives how many were."""
    merged, mask = 0, np.uint64(len(slots) - 1)
    for i in range(len(kind)):
        state = i if step > 0 else len(kind) - 1 - i
        if twin[state] != state or kind[state] < 0:
            continue
        begin, n_arcs = first[state], first[state + 1] - first[state]
        key = np.uint64(kind[state])
        for arc in range(begin, begin + n_arcs):
            key = _mixed(key, _neighbour(other, twin, arc, state))
            for m in range(marks.shape[1]):
                key = _mixed(key, marks[arc, m])
        slot = (key * _MIXER >> np.uint64(32)) & mask
        while slots[slot] >= 0:
            rival = slots[slot]
            same = kind[rival] == kind[state] and first[rival + 1] - first[rival] == n_arcs
            for j in range(n_arcs if same else 0):
                own, its = begin + j, first[rival] + j
                same &= _neighbour(other, twin, own, state) == _neighbour(other, twin, its, rival)
                for m in range(marks.shape[1]):
                    same &= marks[own, m] == marks[its, m]
            if same:
                twin[state], merged = rival, merged + 1
                break
            slot = (slot + np.uint64(1)) & mask
        if twin[state] == state:
            slots[slot] = state
    return merged


def twins(kind: Array, first: Array, other: Array, marks: Array, *, backwards: bool) -> Array:
    """For each state, the one that can stand for it: itself, or its *twin*.

    Twins are of one ``kind``, which is not negative. Their arcs, from ``first``, have the same
    int32 ``marks`` [arc, mark] in the same order, and twins at their ``other`` ends. The states
    are swept in order, or ``backwards``, so that most neighbours have been settled before them.
    """
    kind, first, other = kind.astype(np.int64), first.astype(np.int64), other.astype(np.int32)
    twin = np.arange(len(kind), dtype=np.int32)
    slots = np.empty(2 << len(kind).bit_length(), np.int32)
    for _ in range(_MOST_SWEEPS):
        slots[:] = -1
        if _sweep(kind, first, other, marks, -1 if backwards else 1, slots, twin) < len(kind) / 100:
            break
    while (twin != (further := twin[twin])).any():
        twin = further
    return twin
