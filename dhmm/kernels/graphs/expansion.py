"""The steps from a network of words to a graph of states.

A *symbol* is a unit with its position in the word: ``unit * POSITIONS + position``.

1. ``merge_prefixes`` spells the words that leave each node as a tree of symbols.
2. ``apply_contexts`` gives each symbol its HMM. That depends on the next unit, so a symbol waits in
   a *context*, (node after it, unit before it, symbol), until the arcs that follow are seen.
3. ``layout.lay_out`` writes states and arcs.

The last two stop when their output is full, and are called again with more room.
"""

from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf

# These numbers are part of the model's format; graphs/tying.py and topology.py explain them.
POSITIONS, SILENCE, EXIT = 4, 0, -1
LEAF = -1  # Any other key of a tree's node asks about the left, right, position or unit: 0 to 3.

# Contexts with no symbol are null states: a hub, which fans out to words, and an end.
_HUB, _END = -1, -2
# A context with more HMMs than this gets a null state; so does a node with more arcs.
FAN = 4
# The columns of the tables in ``Contexts``, and the places in its ``size``.
NODE, BEFORE, SYMBOL, FIRST_HMM = range(4)
FIRST_EMISSION, FIRST_EXIT = range(2)
NEXT_CONTEXT, EXIT_LABEL = range(2)
CONTEXTS, HMMS, EMISSIONS, EXITS = range(4)
# The columns of the arcs that ``merge_prefixes`` makes.
_SOURCE, _TARGET, _SYMBOL, _LABEL, _PARENT = range(5)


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
        # ``path`` has the arcs of the last word, which this one follows as far as they agree. Its
        # own last arc is never shared, since that carries its label.
        shared = last >= 0 and source[last] == source[label]
        for j in range(length[label]):
            symbol, is_last = symbols[begin[label] + j], j == length[label] - 1
            shared = shared and not is_last and j < length[last]
            shared = shared and arcs[path[j], _SYMBOL] == symbol
            if shared:
                arc_weight[path[j]] = max(arc_weight[path[j]], weight[label])
                continue
            arcs[n, _SOURCE] = arcs[path[j - 1], _TARGET] if j else source[label]
            arcs[n, _TARGET] = target[label] if is_last else n_nodes
            arcs[n, _SYMBOL], arcs[n, _LABEL] = symbol, label if is_last else -1
            arcs[n, _PARENT] = path[j - 1] if j else -1
            arc_weight[n], path[j] = weight[label], n
            n, n_nodes = n + 1, n_nodes + (not is_last)
        last = label
    for arc in range(n - 1, -1, -1):  # An arc keeps what its parent has not already charged.
        if arcs[arc, _PARENT] >= 0:
            arc_weight[arc] -= arc_weight[arcs[arc, _PARENT]]
    return n, n_nodes


@leaf
def _tied(units: UnitTables, state: int, left: int, right: int, position: int, unit: int) -> int:
    """A state's emission in a context: the leaf that its tree's questions lead to."""
    node, answers = units.root[state], (np.int64(left), np.int64(right), position, unit)
    while units.key[node] != LEAF:
        about = answers[units.key[node]]
        node = units.yes[node] if units.questions[units.value[node], about] else units.no[node]
    return units.value[node]


@leaf
def _context(into: Contexts, node: int, left: int, symbol: int) -> int:
    """Find a context, or add it."""
    mask = len(into.slots) - 1
    slot = (node * 5 + left * 2654435761 + symbol * 40503) & mask
    while into.slots[slot] >= 0:
        at = into.slots[slot]
        row = into.context[at]
        if row[NODE] == node and row[BEFORE] == left and row[SYMBOL] == symbol:
            return at
        slot = (slot + 7919) & mask
    at = into.size[CONTEXTS]
    into.slots[slot], into.size[CONTEXTS] = at, at + 1
    into.context[at, NODE], into.context[at, BEFORE], into.context[at, SYMBOL] = node, left, symbol
    return at


@leaf
def _add_exit(into: Contexts, context: int, label: int, weight: float) -> None:
    at = into.size[EXITS]
    into.exit[at, NEXT_CONTEXT], into.exit[at, EXIT_LABEL] = context, label
    into.exit_weight[at] = weight
    into.size[EXITS] = at + 1


@leaf
def _choose_hmm(units: UnitTables, into: Contexts, context: int, right: int) -> int:
    """The context's HMM before ``right``: one that it has with the same emissions, or a new one."""
    left, symbol = into.context[context, BEFORE], into.context[context, SYMBOL]
    unit, at = symbol // POSITIONS, into.size[EMISSIONS]
    n_states = units.first_state[unit + 1] - units.first_state[unit] if symbol >= 0 else 0
    for i in range(n_states):
        state = units.first_state[unit] + i
        into.emission[at + i] = _tied(units, state, left, right, symbol % POSITIONS, unit)
    for hmm in range(into.context[context, FIRST_HMM], into.size[HMMS]):
        same = True
        for i in range(n_states):
            same = (
                same and into.emission[into.hmm[hmm, FIRST_EMISSION] + i] == into.emission[at + i]
            )
        if same:
            return hmm
    hmm = into.size[HMMS]
    into.hmm[hmm, FIRST_EMISSION] = at
    into.size[HMMS], into.size[EMISSIONS] = hmm + 1, at + n_states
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
        if into.size[CONTEXTS] + 3 > len(into.context):
            return False
        # Each start has an end and a hub of its own, told apart by a negative node or unit.
        end = ends[i] = _context(into, -1 - i, 0, _END)
        _context(into, starts[i], -1 - i, _HUB)
        while context < into.size[CONTEXTS]:  # Breadth first: the table of contexts is the queue.
            node, symbol = into.context[context, NODE], into.context[context, SYMBOL]
            into.context[context, FIRST_HMM] = first_hmm = into.size[HMMS]
            context += 1
            if symbol == _END:
                continue
            first, n_arcs = network.first[node], network.first[node + 1] - network.first[node]
            room = n_arcs + 3
            if (
                into.size[CONTEXTS] + room > len(into.context)
                or into.size[HMMS] + room > len(into.hmm)
                or into.size[EMISSIONS] + min(room, len(units.contextual) + 2) * longest
                > len(into.emission)
                or into.size[EXITS] + room > len(into.exit)
            ):
                return False
            unit = symbol // POSITIONS if symbol >= 0 else SILENCE
            ending = symbol >= 0 and network.final[node] > -np.inf
            to_hub = hubs and symbol >= 0 and n_arcs > FAN
            n_arcs = 1 if to_hub else n_arcs
            # Choose an HMM for each way on: an arc or, last, the end.
            for j in range(n_arcs + ending):
                right = network.symbol[first + j] // POSITIONS if j < n_arcs else SILENCE
                repeat = j > 0 and (symbol < 0 or not units.contextual[unit])
                chosen[j] = first_hmm if repeat else _choose_hmm(units, into, context - 1, right)
            # An HMM has an exit for each way that chose it.
            for hmm in range(first_hmm, into.size[HMMS]):
                into.hmm[hmm, FIRST_EXIT] = into.size[EXITS]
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
                # Push the best exit's weight to the HMM's entry, where pruning sees it sooner.
                best = np.float32(0) if symbol < 0 else np.float32(-np.inf)
                for j in range(into.hmm[hmm, FIRST_EXIT], into.size[EXITS] if symbol >= 0 else 0):
                    best = max(best, into.exit_weight[j])
                for j in range(into.hmm[hmm, FIRST_EXIT], into.size[EXITS]):
                    into.exit_weight[j] -= best
                into.hmm_weight[hmm] = best
    into.context[into.size[CONTEXTS], FIRST_HMM] = into.size[HMMS]
    into.hmm[into.size[HMMS], FIRST_EMISSION], into.hmm[into.size[HMMS], FIRST_EXIT] = (
        into.size[EMISSIONS],
        into.size[EXITS],
    )
    return True
