"""The last step from words to a graph: the states and arcs of ``expansion``'s contexts.

A context's states lie together: its null state, if it has one, and then each of its HMMs.
"""

from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf, subroutine
from dhmm.kernels.graphs.expansion import (
    CONTEXTS,
    EXIT,
    EXIT_LABEL,
    FAN,
    FIRST_EMISSION,
    FIRST_EXIT,
    FIRST_HMM,
    NEXT_CONTEXT,
    POSITIONS,
    SYMBOL,
    Contexts,
    UnitTables,
)

UNREACHABLE = 1 << 30


class Layout(NamedTuple):
    """The arrays of a graph under construction."""

    emission: Array
    state: Array
    first_arc: Array
    target: Array
    weight: Array
    label: Array
    transition: Array


@leaf
def _add_arc(out: Layout, n: int, target: int, weight: float, label: int, transition: int) -> int:
    """Arc ``n`` is counted even where it does not fit."""
    if n < len(out.target):
        out.target[n], out.weight[n], out.label[n] = target, weight, label
        out.transition[n] = transition
    return n + 1


@subroutine
def _enter(
    units: UnitTables,
    made: Contexts,
    first_of: Array,
    context: int,
    direct: bool,
    weight: float,
    label: int,
    transition: int,
    out: Layout,
    n: int,
) -> int:
    """Add the arcs into a context: to its null state or, if ``direct``, past it."""
    first_hmm, stop_hmm = made.context[context, FIRST_HMM], made.context[context + 1, FIRST_HMM]
    symbol, at = made.context[context, SYMBOL], first_of[context]
    has_null = symbol < 0 or stop_hmm - first_hmm > FAN
    if symbol < 0 or (has_null and not direct):
        return _add_arc(out, n, at, weight, label, transition)
    at += has_null
    for hmm in range(first_hmm, stop_hmm):
        unit = symbol // POSITIONS
        for state in range(units.first_state[unit], units.first_state[unit + 1]):
            if units.entry[state] > -np.inf:
                entering = weight + made.hmm_weight[hmm] + units.entry[state]
                n = _add_arc(out, n, at, entering, label, transition)
            at += 1
    return n


@kernel
def lay_out(units: UnitTables, made: Contexts, first_of: Array, out: Layout) -> int:
    """Write the states, and the arcs that fit. Gives the number of arcs.

    ``first_of`` is each context's first state. No arc joins two null states.
    """
    n, none = np.int64(0), np.int64(-1)
    for context in range(made.size[CONTEXTS]):
        first_hmm, stop_hmm = made.context[context, FIRST_HMM], made.context[context + 1, FIRST_HMM]
        symbol, at = made.context[context, SYMBOL], first_of[context]
        if symbol < 0 or stop_hmm - first_hmm > FAN:
            out.emission[at], out.state[at], out.first_arc[at] = -1, -1, n
            at += 1
            if symbol >= 0:
                n = _enter(units, made, first_of, context, True, 0.0, none, none, out, n)
        unit = symbol // POSITIONS
        for hmm in range(first_hmm, stop_hmm):
            exits = range(made.hmm[hmm, FIRST_EXIT], made.hmm[hmm + 1, FIRST_EXIT])
            if symbol < 0:  # A hub has no states but its null one, which its exits leave.
                for j in exits:
                    after, label = (
                        np.int64(made.exit[j, NEXT_CONTEXT]),
                        np.int64(made.exit[j, EXIT_LABEL]),
                    )
                    weight = np.float64(made.exit_weight[j])
                    n = _enter(units, made, first_of, after, True, weight, label, none, out, n)
                continue
            shift = at - units.first_state[unit]  # From the topology's states to the graph's.
            for state in range(units.first_state[unit], units.first_state[unit + 1]):
                out.emission[at] = made.emission[
                    made.hmm[hmm, FIRST_EMISSION] + state - units.first_state[unit]
                ]
                out.state[at], out.first_arc[at] = state, n
                at += 1
                for t in range(units.first_transition[state], units.first_transition[state + 1]):
                    target = units.transition_target[t]
                    if target != EXIT:
                        n = _add_arc(out, n, shift + target, 0.0, -1, t)
                        continue
                    for j in exits:
                        after, label = (
                            np.int64(made.exit[j, NEXT_CONTEXT]),
                            np.int64(made.exit[j, EXIT_LABEL]),
                        )
                        weight = np.float64(made.exit_weight[j])
                        n = _enter(units, made, first_of, after, False, weight, label, t, out, n)
    out.first_arc[len(out.emission)] = n
    return int(n)


def first_states(made: Contexts) -> Array:
    """Each context's first state, and the number of states at the end."""
    rows = made.context[: made.size[CONTEXTS] + 1]
    has_null = (rows[:-1, SYMBOL] < 0) | (np.diff(rows[:, FIRST_HMM]) > FAN)
    return made.hmm[rows[:, FIRST_HMM], FIRST_EMISSION] + np.concatenate([[0], np.cumsum(has_null)])


@kernel
def measure_distances(emission: Array, first_arc: Array, target: Array, distance: Array) -> None:
    """The fewest frames from each state to an end, its own included; given 0 at the ends."""
    changed = True  # Bellman and Ford. Most arcs lead to later states, so it sweeps backwards.
    while changed:
        changed = False
        for state in range(len(emission) - 1, -1, -1):
            nearest = UNREACHABLE
            for arc in range(first_arc[state], first_arc[state + 1]):
                nearest = min(nearest, distance[target[arc]])
            nearest += emission[state] >= 0
            if nearest < distance[state]:
                distance[state], changed = nearest, True
