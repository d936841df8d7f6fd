"""Networks of words: what may be said, before it is spelled in units and states."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from dhmm.arrays import Array, offsets_of, owners_of
from dhmm.errors import InputError
from dhmm.formats.slf import Slf
from dhmm.graphs.lexicon import Lexicon

_MOST_GRAMMAR_ARCS = 5_000_000


@dataclass(frozen=True)
class Network:
    """Every arc is a word of a lexicon, and every node may hold a pause.

    There is one start for each utterance of a batch, or one for all. What two starts reach is
    disjoint. Weights are natural logarithms.
    """

    source: Array  #: [arc]
    target: Array  #: [arc]
    word: Array  #: [arc]
    weight: Array  #: [arc]
    final: Array  #: [node]: the weight of ending here, or -inf
    pause: Array  #: [node]: the probability of a pause
    starts: Array


def word_strings(strings: Sequence[Sequence[int]], lexicon: Lexicon) -> Network:
    """One string of words for each utterance. Arc ``i`` is the ``i``-th word of them all."""
    offsets = offsets_of([len(string) for string in strings])
    word = np.fromiter(chain.from_iterable(strings), np.int64, offsets[-1])
    source = np.arange(len(word)) + owners_of(offsets)
    nodes = offsets + np.arange(len(offsets))
    starts, ends = nodes[:-1], nodes[1:] - 1
    final, pause = np.full(nodes[-1], -np.inf), np.empty(nodes[-1])
    final[ends] = 0.0
    pause[source + 1] = lexicon.pause_after[word]
    pause[starts] = pause[ends] = lexicon.edge_pause
    return Network(source, source + 1, word, np.zeros(len(word)), final, pause, starts)


def word_loop(words: Array, weights: Array, lexicon: Lexicon) -> Network:
    """Any number of the words, none included."""
    here, pause = np.zeros(len(words), np.int64), np.array([lexicon.pause])
    return Network(here, here, words, weights, np.zeros(1), pause, np.zeros(1, np.int64))


def one_word(words: Array, lexicon: Lexicon) -> Network:
    """Exactly one of the words."""
    start, weights = np.zeros(len(words), np.int64), np.zeros(len(words))
    final, pause = np.array([-np.inf, 0.0]), np.full(2, lexicon.edge_pause)
    return Network(start, start + 1, words, weights, final, pause, np.zeros(1, np.int64))


def from_slf(grammar: Slf, words: Sequence[int | None], lexicon: Lexicon) -> Network:
    """A grammar without its empty arcs. ``words`` has each arc's word, or None if it is empty."""
    empty: list[list[tuple[int, float]]] = [[] for _ in range(grammar.n_nodes)]
    full: list[list[tuple[int, int, float]]] = [[] for _ in range(grammar.n_nodes)]
    for arc, word in zip(grammar.arcs, words, strict=True):
        if arc.language > -np.inf and word is None:
            empty[arc.source].append((arc.target, arc.language))
        elif arc.language > -np.inf and word is not None:
            full[arc.source].append((arc.target, word, arc.language))

    def settled(node: int, weight: float) -> tuple[int, float]:
        """Follow empty arcs while there is no choice, so that a loop's words share one node."""
        seen = {grammar.end}
        while len(empty[node]) == 1 and not full[node] and node not in seen:
            seen.add(node)
            node, weight = empty[node][0][0], weight + empty[node][0][1]
        return node, weight

    numbers, queue, rows, final = {grammar.start: 0}, [grammar.start], [], []
    for number, node in enumerate(queue):
        reached = _reached_in_silence(node, empty)
        final.append(reached.get(grammar.end, -np.inf))
        for near, before in reached.items():
            for after, word, weight in full[near]:
                after, weight = settled(after, before + weight)
                if numbers.setdefault(after, len(queue)) == len(queue):
                    queue.append(after)
                rows.append((number, numbers[after], word, weight))
        if len(rows) > _MOST_GRAMMAR_ARCS:
            cause = f"without its empty links, the grammar has over {_MOST_GRAMMAR_ARCS:,} links"
            raise InputError(cause, remedy="Use a smaller grammar, or an n-gram model.")
    if not rows or max(final) == -np.inf:
        raise InputError("no string of words leads through the grammar", remedy="Check its links.")
    source, target, word_of, weights = map(np.array, zip(*rows, strict=True))
    pause = np.full(len(queue), lexicon.pause)
    return Network(source, target, word_of, weights, np.array(final), pause, np.zeros(1, np.int64))


def _reached_in_silence(node: int, empty: list[list[tuple[int, float]]]) -> dict[int, float]:
    """The nodes that empty arcs reach, each with the weight of its best way."""
    reached: dict[int, float] = {}
    heap = [(0.0, node)]
    while heap:
        cost, node = heapq.heappop(heap)
        if node not in reached:
            reached[node] = -cost
            for after, weight in empty[node]:
                heapq.heappush(heap, (cost - weight, after))
    return reached
