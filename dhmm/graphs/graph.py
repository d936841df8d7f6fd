"""The one graph that forward-backward and Viterbi run on, and its compiler."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dhmm.arrays import Array, offsets_of, owners_of, take_rows
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.network import Network
from dhmm.graphs.topology import Topology
from dhmm.graphs.tying import SINGLE, Tying
from dhmm.kernels.graphs import expansion, layout
from dhmm.kernels.search.arcs import Arcs

#: The word, pronunciation and network arc of a pause's label.
PAUSE = -1
_DEEPEST_SORTED = 12


@dataclass(frozen=True)
class Graph:
    """Arcs, and what they stand for."""

    arcs: Arcs
    state: Array  #: [state of the graph]: the topology's state, or -1
    transition: Array  #: [arc]: the topology's transition, or -1
    fixed_weight: Array  #: [arc]: its weight without its transition's
    pronunciation: Array  #: [label]
    network_arc: Array  #: [label]

    def weighted(self, topology: Topology) -> Self:
        """With these transition probabilities. It takes far less time than compiling."""
        weights = np.log(np.append(topology.probability, 1.0)).astype(np.float32)
        weight = self.fixed_weight + weights.take(self.transition)
        return replace(self, arcs=self.arcs._replace(weight=weight))

    def arcs_for(self, n_utterances: int) -> Arcs:
        """The arcs, with a network's only start given to every utterance."""
        start, end = (np.resize(each, n_utterances) for each in (self.arcs.start, self.arcs.end))
        return self.arcs._replace(start=start, end=end)


def compile_graph(network: Network, lexicon: Lexicon, topology: Topology, tying: Tying) -> Graph:
    """Spell a network in states, with shared prefixes and contexts across words and pauses."""
    pronunciation, first_label = take_rows(lexicon.first_pronunciation, network.word)
    network_arc = owners_of(first_label)
    symbols = _spell(network, lexicon, network_arc, pronunciation)
    units = _unit_tables(topology, tying)
    contexts, ends = _contexts(symbols, units, network.starts.astype(np.int64))
    first_of = layout.first_states(contexts).astype(np.int64)
    out = _lay_out(units, contexts, first_of)
    distance = np.full(len(out.emission), layout.UNREACHABLE, np.int32)
    distance[first_of[ends]] = 0
    layout.measure_distances(out.emission, out.first_arc, out.target, distance)
    word = np.append(network.word[network_arc], PAUSE).astype(np.int32)
    arcs = Arcs(
        out.emission, out.first_arc, out.target, out.weight, out.label, word, distance,
        first_of[ends + 1], first_of[ends],
    )  # fmt: skip
    labels = np.append(pronunciation, PAUSE), np.append(network_arc, PAUSE)
    return Graph(arcs, out.state, out.transition, out.weight, *labels).weighted(topology)


def tree_order(lexicon: Lexicon, pronunciation: Array, *groups: Array) -> Array:
    """The order in which pronunciations of a group with a common prefix lie side by side."""
    begin, stop = lexicon.first_symbol[pronunciation], lexicon.first_symbol[pronunciation + 1]
    depth = min((stop - begin).max(initial=1), _DEEPEST_SORTED)
    columns = [lexicon.symbols[np.minimum(begin + i, stop - 1)] for i in range(depth)]
    return np.lexsort([*columns[::-1], *groups])


def _spell(
    network: Network, lexicon: Lexicon, arc: Array, pronunciation: Array
) -> expansion.SymbolArcs:
    """A tree of symbols from each node, whose first arcs are repeated after the node's pause."""
    begin = lexicon.first_symbol[pronunciation]
    length = lexicon.first_symbol[pronunciation + 1] - begin
    source, spelled = network.source[arc].astype(np.int64), lexicon.symbols.astype(np.int32)
    weight = network.weight[arc] + np.log(lexicon.probability[pronunciation])
    order = tree_order(lexicon, pronunciation, source)
    rows, weights = np.empty((length.sum(), 5), np.int32), np.empty(length.sum())
    n_word_nodes = len(network.final)
    n, n_nodes = expansion.merge_prefixes(
        source, network.target[arc].astype(np.int64), weight, begin, length, spelled, order,
        n_word_nodes, rows, weights, np.empty(length.max(initial=0), np.int64),
    )  # fmt: skip
    rows, weights = rows[:n], weights[:n]
    with np.errstate(divide="ignore"):
        pausing, going_on = np.log(network.pause), np.log1p(-network.pause)
    first, nodes = rows[:, 4] < 0, np.arange(n_word_nodes)
    repeated, repeated_weights = rows[first], weights[first]
    weights[first] += going_on[repeated[:, 0]]
    repeated[:, 0] += n_nodes
    pauses = np.stack(np.broadcast_arrays(nodes, n_nodes + nodes, SINGLE, len(arc), -1), axis=1)
    rows = np.concatenate([rows, repeated, pauses], dtype=np.int32)
    weights = np.concatenate([weights, repeated_weights, pausing], dtype=np.float32)
    kept = np.flatnonzero(weights > -np.inf)
    kept = kept[np.argsort(rows[kept, 0], kind="stable")]
    inner = np.full(n_nodes - n_word_nodes, -np.inf)
    final = np.concatenate([network.final + going_on, inner, network.final], dtype=np.float32)
    first_arc = offsets_of(np.bincount(rows[kept, 0], minlength=len(final)))
    target, symbol, label = (rows[kept, column] for column in (1, 2, 3))
    return expansion.SymbolArcs(first_arc, target, symbol, weights[kept], label, final)


def _unit_tables(topology: Topology, tying: Tying) -> expansion.UnitTables:
    def integers(*arrays: Array) -> list[Array]:
        return [np.array(array, np.int64) for array in arrays]

    with np.errstate(divide="ignore"):
        entry = np.log(topology.entry, dtype=np.float64)
    return expansion.UnitTables(
        entry,
        np.logical_or.reduceat(tying.contextual, topology.first_state[:-1]),
        np.array(tying.questions, bool, order="C"),
        *integers(topology.first_state, topology.first_transition, topology.target),
        *integers(tying.root, tying.key, tying.value, tying.yes, tying.no),
    )


def _contexts(
    symbols: expansion.SymbolArcs, units: expansion.UnitTables, starts: Array
) -> tuple[expansion.Contexts, Array]:
    longest, fan = np.diff(units.first_state).max(), np.diff(symbols.first).max()
    size = 2 * len(symbols.target) + 3 * len(starts) + 2 * len(units.contextual) + 1024
    ends, chosen = np.empty(len(starts), np.int64), np.empty(fan + 2, np.int64)
    while True:
        made = expansion.Contexts(
            np.full(2 << int(size).bit_length(), -1, np.int32),
            np.empty((size, 4), np.int32),
            np.empty((2 * size, 2), np.int32),
            np.empty(2 * size, np.float32),
            np.empty(2 * size * longest, np.int32),
            np.empty((4 * size, 2), np.int32),
            np.empty(4 * size, np.float32),
            np.zeros(4, np.int64),
        )
        hubs = not units.contextual.any()
        if expansion.apply_contexts(symbols, units, starts, hubs, made, chosen, ends):
            return made, ends
        size *= 4


def _lay_out(
    units: expansion.UnitTables, contexts: expansion.Contexts, first_of: Array
) -> layout.Layout:
    emission, state = np.empty((2, first_of[-1]), np.int32)
    first_arc, n_arcs = np.empty(first_of[-1] + 1, np.uint32), 0
    for _ in ("count", "write"):
        target, weight = np.empty(n_arcs, np.uint32), np.empty(n_arcs, np.float32)
        label, transition = np.empty((2, n_arcs), np.int32)
        out = layout.Layout(emission, state, first_arc, target, weight, label, transition)
        n_arcs = layout.lay_out(units, contexts, first_of, out)
    return out
