"""Growing a forest of decision trees over contexts, by the gain in likelihood of one Gaussian."""

import heapq
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from dhmm.arrays import Array
from dhmm.graphs.tying import CENTRE, LEAF, LEFT, POSITION, POSITIONS, RIGHT, Tying
from dhmm.training.questions import gaussian_fit


@dataclass(frozen=True)
class ContextSums:
    """The sums of terms in each context that was seen. They add."""

    contexts: Array  #: [context, 5], as ``Tying.emissions_of`` takes them; sorted
    sums: Array  #: [context, term]

    def __add__(self, other: Self) -> Self:
        contexts, row = distinct_rows(np.concatenate([self.contexts, other.contexts]))
        sums = np.zeros((len(contexts), self.sums.shape[1]))
        sums[row[: len(self.sums)]] = self.sums
        sums[row[len(self.sums) :]] += other.sums
        return type(self)(contexts, sums)


class _Split(NamedTuple):
    loss: float  #: The gain, negated for the heap.
    node: int
    key: int
    question: int


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """The distinct rows of small integers, sorted, and the place of each row among them."""
    codes = np.ravel_multi_index(tuple(rows.T), tuple(rows.max(axis=0, initial=0) + 1))
    _, first, place = np.unique(codes, return_index=True, return_inverse=True)
    return rows[first], place


def grow_trees(
    seen: ContextSums, root: Array, sets: Array, splittable: Array, n_leaves: int, fewest: float
) -> Tying:
    """Split the leaf that gains most, until there are ``n_leaves`` or none has frames enough.

    ``root`` numbers each state's tree from 0, ``sets`` is bool [question, unit], and
    ``splittable`` is bool [state]. No leaf is made with fewer than ``fewest`` frames.
    """
    questions, asked = _questions(sets)
    trees = root[seen.contexts[:, 0]]
    order = np.argsort(trees, kind="stable")
    rows = dict(
        enumerate(np.split(order, np.searchsorted(trees[order], np.arange(root.max()) + 1)))
    )
    nodes = [[LEAF, 0, LEAF, LEAF] for _ in rows]
    heap: list[_Split] = []

    def consider(node: int) -> None:
        contexts, sums = seen.contexts[rows[node]], seen.sums[rows[node]]
        if len(sums) > 1 and sums[:, -1].sum() >= 2 * fewest:
            tried = [_best(contexts[:, 1 + k], sums, questions, asked[k], fewest) for k in asked]
            (gain, question), key = max(zip(tried, asked, strict=True))
            if gain > 0:
                heapq.heappush(heap, _Split(-gain, node, key, question))

    for node in np.unique(root[splittable]).tolist():
        consider(node)
    while heap and len(rows) < n_leaves:
        split = heapq.heappop(heap)
        parent, yes, no = rows.pop(split.node), len(nodes), len(nodes) + 1
        answers = questions[split.question, seen.contexts[parent, 1 + split.key]]
        nodes[split.node] = [split.key, split.question, yes, no]
        for child, chosen in ((yes, answers), (no, ~answers)):
            nodes.append([LEAF, 0, LEAF, LEAF])
            rows[child] = parent[chosen]
            consider(child)
    key, value, yes_of, no_of = np.array(nodes, np.int64).T.copy()
    used = np.unique(np.append(value[key != LEAF], 0))
    value[key != LEAF] = np.searchsorted(used, value[key != LEAF])
    value[key == LEAF] = np.arange(len(rows))
    return Tying(root, key, value, yes_of, no_of, questions[used])


def _questions(sets: Array) -> tuple[Array, dict[int, Array]]:
    """One table of sets of positions and of units, and the rows that each key may be asked."""
    positions = (np.arange(1, 1 << POSITIONS - 1)[:, None] >> np.arange(POSITIONS)) & 1
    sets = np.unique(sets[sets.any(axis=1)], axis=0)
    table = np.zeros((len(positions) + len(sets), max(sets.shape[1], POSITIONS)), bool)
    table[: len(positions), :POSITIONS] = positions
    table[len(positions) :, : sets.shape[1]] = sets
    of_units = np.arange(len(positions), len(table))
    return table, {POSITION: np.arange(len(positions))} | dict.fromkeys(
        (LEFT, RIGHT, CENTRE), of_units
    )


def _best(
    values: Array, sums: Array, questions: Array, asked: Array, fewest: float
) -> tuple[float, int]:
    """The greatest gain from asking about these values, and its question."""
    present, place = np.unique(values, return_inverse=True)
    if len(present) < 2:
        return 0.0, 0
    by_value = (place == np.arange(len(present))[:, None]) @ sums
    answers, total = questions[:, present][asked], by_value.sum(axis=0)
    n_yes = answers @ by_value[:, -1]
    allowed = np.flatnonzero((n_yes >= fewest) & (total[-1] - n_yes >= fewest))
    if not len(allowed):
        return 0.0, 0
    yes = answers[allowed] @ by_value
    gains = gaussian_fit(yes) + gaussian_fit(total - yes) - gaussian_fit(total)
    return float(gains.max()), int(asked[allowed[gains.argmax()]])
