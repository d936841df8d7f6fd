"""The steps from a network of words to a graph of states.

A *symbol* is a unit with its position in the word: ``unit * POSITIONS + position``.

1. ``merge_prefixes`` spells the words that leave each node as a tree of symbols.
2. ``apply_contexts`` gives each symbol its HMM. That depends on the next unit, so a symbol waits in
   a *context*, (node after it, unit before it, symbol), until the arcs that follow are seen.
3. ``lay_out`` writes states and arcs.

The last two stop when their output is full, and are called again with more room.
"""

from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf, subroutine

# These numbers are part of the model's format; graphs/tying.py and topology.py explain them.
POSITIONS, SILENCE, EXIT = 4, 0, -1
LEAF, LEFT, RIGHT, POSITION = -1, 0, 1, 2

# Contexts with no symbol are null states: a hub, which fans out to words, and an end.
_HUB, _END = -1, -2
# A context with more HMMs than this gets a null state; so does a node with more arcs.
_FAN = 4
UNREACHABLE = 1 << 30


class SymbolArcs(NamedTuple):
    """A network of symbols. ``first`` is [node + 1], ``final`` [node], and the rest [arc]."""

    first: Array
    target: Array
    symbol: Array
    weight: Array
    label: Array
    final: Array


class UnitTables(NamedTuple):
    """A topology and its tying trees."""

    entry: Array
    contextual: Array  #: [unit]: whether its trees ask about neighbours
    questions: Array
    first_state: Array
    first_transition: Array
    transition_target: Array
    root: Array
    key: Array
    value: Array
    yes: Array
    no: Array


class Contexts(NamedTuple):
    """Contexts own HMMs, which own emissions and exits. Tables have a row an item."""

    slots: Array  #: A hash table of contexts.
    context: Array  #: node, left unit, symbol, first HMM
    hmm: Array  #: first emission, first exit
    hmm_weight: Array
    emission: Array
    exit: Array  #: context, label
    exit_weight: Array
    size: Array  #: contexts, HMMs, emissions, exits


@kernel
def merge_prefixes(
    source: Array,
    target: Array,
    weight: Array,
    begin: Array,
    length: Array,
    symbols: Array,
    order: Array,
    n_nodes: int,
    arcs: Array,
    arc_weight: Array,
    path: Array,
) -> tuple[int, int]:
    """Spell labels, taken in an ``order`` that sorts them by source and then by symbols.

    Fills ``arcs`` (source, target, symbol, label, parent arc), and gives the numbers of arcs and
    nodes. Weights move towards the root, so a prefix carries its best word's weight.
    """
    n, last = 0, -1
    for label in order:
        shared = last >= 0 and source[last] == source[label]
        for j in range(length[label]):
            symbol, is_last = symbols[begin[label] + j], j == length[label] - 1
            shared = shared and not is_last and j < length[last] and arcs[path[j], 2] == symbol
            if shared:
                arc_weight[path[j]] = max(arc_weight[path[j]], weight[label])
                continue
            arcs[n, 0] = arcs[path[j - 1], 1] if j else source[label]
            arcs[n, 1] = target[label] if is_last else n_nodes
            arcs[n, 2], arcs[n, 3] = symbol, label if is_last else -1
            arcs[n, 4], arc_weight[n], path[j] = path[j - 1] if j else -1, weight[label], n
            n, n_nodes = n + 1, n_nodes + (not is_last)
        last = label
    for arc in range(n - 1, -1, -1):
        if arcs[arc, 4] >= 0:
            arc_weight[arc] -= arc_weight[arcs[arc, 4]]
    return n, n_nodes


@leaf
def _tied(units: UnitTables, state: int, left: int, right: int, position: int, unit: int) -> int:
    node = units.root[state]
    while units.key[node] != LEAF:
        key = units.key[node]
        about = (
            left
            if key == LEFT
            else right
            if key == RIGHT
            else position
            if key == POSITION
            else unit
        )
        node = units.yes[node] if units.questions[units.value[node], about] else units.no[node]
    return units.value[node]


@leaf
def _context(into: Contexts, node: int, left: int, symbol: int) -> int:
    """Find a context, or add it."""
    mask = len(into.slots) - 1
    slot = (node * 5 + left * 2654435761 + symbol * 40503) & mask
    while into.slots[slot] >= 0:
        at = into.slots[slot]
        if (
            into.context[at, 0] == node
            and into.context[at, 1] == left
            and into.context[at, 2] == symbol
        ):
            return at
        slot = (slot + 7919) & mask
    at = into.size[0]
    into.slots[slot], into.size[0] = at, at + 1
    into.context[at, 0], into.context[at, 1], into.context[at, 2] = node, left, symbol
    return at


@leaf
def _add_exit(into: Contexts, context: int, label: int, weight: float) -> None:
    at = into.size[3]
    into.exit[at, 0], into.exit[at, 1], into.exit_weight[at] = context, label, weight
    into.size[3] = at + 1


@leaf
def _choose_hmm(units: UnitTables, into: Contexts, context: int, right: int) -> int:
    """The context's HMM before ``right``: one that it has with the same emissions, or a new one."""
    left, symbol, first_hmm = (
        into.context[context, 1],
        into.context[context, 2],
        into.context[context, 3],
    )
    unit, at = symbol // POSITIONS, into.size[2]
    n_states = units.first_state[unit + 1] - units.first_state[unit] if symbol >= 0 else 0
    for i in range(n_states):
        state = units.first_state[unit] + i
        into.emission[at + i] = _tied(units, state, left, right, symbol % POSITIONS, unit)
    for hmm in range(first_hmm, into.size[1]):
        same = True
        for i in range(n_states):
            same = same and into.emission[into.hmm[hmm, 0] + i] == into.emission[at + i]
        if same:
            return hmm
    hmm = into.size[1]
    into.hmm[hmm, 0], into.size[1], into.size[2] = at, hmm + 1, at + n_states
    return hmm


@kernel
def apply_contexts(
    network: SymbolArcs,
    units: UnitTables,
    starts: Array,
    hubs: bool,
    into: Contexts,
    chosen: Array,
    ends: Array,
) -> bool:
    """Fill ``into``, and ``ends`` with each start's end context; its start is the one after.

    ``hubs`` lets all words that reach a node share one fan of arcs, which only a model without
    contexts allows. Gives whether there was room.
    """
    longest, context = 0, 0
    for unit in range(len(units.contextual)):
        longest = max(longest, units.first_state[unit + 1] - units.first_state[unit])
    for i in range(len(starts)):
        if into.size[0] + 3 > len(into.context):
            return False
        end = ends[i] = _context(into, -1 - i, 0, _END)
        _context(into, starts[i], -1 - i, _HUB)
        while context < into.size[0]:
            node, symbol = into.context[context, 0], into.context[context, 2]
            into.context[context, 3] = first_hmm = into.size[1]
            context += 1
            if symbol == _END:
                continue
            first, n_arcs = network.first[node], network.first[node + 1] - network.first[node]
            room = n_arcs + 3
            if (
                into.size[0] + room > len(into.context)
                or into.size[1] + room > len(into.hmm)
                or into.size[2] + min(room, len(units.contextual) + 2) * longest
                > len(into.emission)
                or into.size[3] + room > len(into.exit)
            ):
                return False
            unit = symbol // POSITIONS if symbol >= 0 else SILENCE
            ending = symbol >= 0 and network.final[node] > -np.inf
            to_hub = hubs and symbol >= 0 and n_arcs > _FAN
            n_arcs = 1 if to_hub else n_arcs
            for j in range(n_arcs + ending):
                right = network.symbol[first + j] // POSITIONS if j < n_arcs else SILENCE
                repeat = j > 0 and (symbol < 0 or not units.contextual[unit])
                chosen[j] = first_hmm if repeat else _choose_hmm(units, into, context - 1, right)
            for hmm in range(first_hmm, into.size[1]):
                into.hmm[hmm, 1] = into.size[3]
                for j in range(n_arcs + ending):
                    if chosen[j] != hmm:
                        continue
                    if j == n_arcs:
                        after, label, weight = end, -1, network.final[node]
                    elif to_hub:
                        after, label, weight = _context(into, node, 0, _HUB), -1, np.float32(0)
                    else:
                        following = network.symbol[first + j]
                        left = unit if units.contextual[following // POSITIONS] else 0
                        after = _context(into, network.target[first + j], left, following)
                        label, weight = network.label[first + j], network.weight[first + j]
                    _add_exit(into, after, label, weight)
                best = np.float32(0) if symbol < 0 else np.float32(-np.inf)
                for j in range(into.hmm[hmm, 1], into.size[3] if symbol >= 0 else 0):
                    best = max(best, into.exit_weight[j])
                for j in range(into.hmm[hmm, 1], into.size[3]):
                    into.exit_weight[j] -= best
                into.hmm_weight[hmm] = best
    into.context[into.size[0], 3] = into.size[1]
    into.hmm[into.size[1], 0], into.hmm[into.size[1], 1] = into.size[2], into.size[3]
    return True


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
    first_hmm, stop_hmm = made.context[context, 3], made.context[context + 1, 3]
    symbol, at = made.context[context, 2], first_of[context]
    has_null = symbol < 0 or stop_hmm - first_hmm > _FAN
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
    n, none, yes, no = np.int64(0), np.int64(-1), len(first_of) > 0, len(first_of) < 0
    for context in range(made.size[0]):
        first_hmm, stop_hmm = made.context[context, 3], made.context[context + 1, 3]
        symbol, at = made.context[context, 2], first_of[context]
        if symbol < 0 or stop_hmm - first_hmm > _FAN:
            out.emission[at], out.state[at], out.first_arc[at] = -1, -1, n
            at += 1
            if symbol >= 0:
                n = _enter(units, made, first_of, context, yes, 0.0, none, none, out, n)
        unit = symbol // POSITIONS
        for hmm in range(first_hmm, stop_hmm):
            exits = range(made.hmm[hmm, 1], made.hmm[hmm + 1, 1])
            if symbol < 0:
                for j in exits:
                    after, label = np.int64(made.exit[j, 0]), np.int64(made.exit[j, 1])
                    weight = np.float64(made.exit_weight[j])
                    n = _enter(units, made, first_of, after, yes, weight, label, none, out, n)
                continue
            shift = at - units.first_state[unit]
            for state in range(units.first_state[unit], units.first_state[unit + 1]):
                out.emission[at] = made.emission[made.hmm[hmm, 0] + state - units.first_state[unit]]
                out.state[at], out.first_arc[at] = state, n
                at += 1
                for t in range(units.first_transition[state], units.first_transition[state + 1]):
                    target = units.transition_target[t]
                    if target != EXIT:
                        n = _add_arc(out, n, shift + target, 0.0, -1, t)
                        continue
                    for j in exits:
                        after, label = np.int64(made.exit[j, 0]), np.int64(made.exit[j, 1])
                        weight = np.float64(made.exit_weight[j])
                        n = _enter(units, made, first_of, after, no, weight, label, t, out, n)
    out.first_arc[len(out.emission)] = n
    return int(n)


def first_states(made: Contexts) -> Array:
    """Each context's first state, and the number of states at the end."""
    rows = made.context[: made.size[0] + 1]
    has_null = (rows[:-1, 2] < 0) | (np.diff(rows[:, 3]) > _FAN)
    return made.hmm[rows[:, 3], 0] + np.concatenate([[0], np.cumsum(has_null)])


@kernel
def measure_distances(emission: Array, first_arc: Array, target: Array, distance: Array) -> None:
    """The fewest frames from each state to an end, its own included; given 0 at the ends."""
    changed = True
    while changed:
        changed = False
        for state in range(len(emission) - 1, -1, -1):
            nearest = UNREACHABLE
            for arc in range(first_arc[state], first_arc[state + 1]):
                nearest = min(nearest, distance[target[arc]])
            nearest += emission[state] >= 0
            if nearest < distance[state]:
                distance[state], changed = nearest, True
