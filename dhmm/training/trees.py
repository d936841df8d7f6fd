"""Growing a forest of decision trees over contexts, by the gain in likelihood of one Gaussian.

The forest always splits the leaf that gains most. No tree's gains depend on another's, so groups
of trees grow apart, each a little further than it is likely to be needed, and their splits are then
merged in order of gain. The forest is the same however the trees are grouped.
"""

import heapq
from collections.abc import Sequence
from itertools import islice, repeat
from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.graphs.tying import CENTRE, LEAF, LEFT, POSITION, POSITIONS, RIGHT, Tying
from dhmm.kernels.mixtures.splits import best_split, new_questions
from dhmm.training.contexts import ContextSums


class Rules(NamedTuple):
    """How a forest may grow."""

    root: Array  #: [state]: its tree, numbered from 0
    splittable: Array  #: bool [state]
    table: Array  #: bool [question, unit or position]
    asked: Array  #: [key, 2]: the range of questions of each key
    fewest: float  #: No leaf is made with fewer frames.

    @classmethod
    def of(cls, root: Array, splittable: Array, sets: Array, fewest: float) -> "Rules":
        """With questions about every set of positions, and about ``sets``, bool [set, unit]."""
        positions = (np.arange(1, 1 << POSITIONS - 1)[:, None] >> np.arange(POSITIONS)) & 1
        sets = np.unique(sets[sets.any(axis=1)], axis=0)
        table = np.zeros((len(positions) + len(sets), max(sets.shape[1], POSITIONS)), bool)
        table[: len(positions), :POSITIONS] = positions
        table[len(positions) :, : sets.shape[1]] = sets
        asked = np.empty((4, 2), np.int64)
        asked[POSITION] = 0, len(positions)
        asked[[LEFT, RIGHT, CENTRE]] = len(positions), len(table)
        return cls(root, splittable, table, asked, float(fewest))

    @property
    def n_trees(self) -> int:
        return int(self.root.max()) + 1


class Split(NamedTuple):
    """Ordered from the best. A group numbers the roots first, and then two nodes for each split."""

    loss: float  #: The gain, negated.
    tree: int
    node: int
    key: int
    question: int


class Growth(NamedTuple):
    """A group's splits in the order of their making, and the sums of each of its nodes."""

    splits: list[Split]
    sums: Array  #: [node, term]; zeros for the roots of other groups
    is_finished: bool  #: Whether no leaf could be split any more.


def grow(seen: ContextSums, shared: tuple[Rules, int]) -> Growth:
    """Make up to so many splits in the trees that these contexts belong to."""
    rules, most = shared
    contexts = np.require(seen.contexts, np.int64, ("C", "A", "W"))
    sums = np.require(seen.sums, np.float64, ("C", "A", "W"))
    questions = new_questions(rules.table, rules.asked, sums.shape[1])
    trees = rules.root[contexts[:, 0]]
    order = np.argsort(trees, kind="stable")
    rows = np.split(order, trees[order].searchsorted(np.arange(1, rules.n_trees)))
    totals = [sums[own].sum(axis=0) for own in rows]
    heap, splits = list[Split](), list[Split]()

    def consider(tree: int, node: int) -> None:
        if len(rows[node]) > 1 and totals[node][-1] >= 2 * rules.fewest:
            gain, question, key = best_split(contexts, sums, rows[node], questions, rules.fewest)
            if gain > 0:
                heapq.heappush(heap, Split(-gain, tree, node, key, question))

    for tree in np.unique(rules.root[rules.splittable]).tolist():
        consider(tree, tree)
    while heap and len(splits) < most:
        splits.append(split := heapq.heappop(heap))
        parent = rows[split.node]
        answers = rules.table[split.question, contexts[parent, 1 + split.key]]
        rows += [parent[answers], parent[~answers]]
        totals.append(sums[rows[-2]].sum(axis=0))
        totals.append(totals[split.node] - totals[-1])
        consider(split.tree, len(rows) - 2)
        consider(split.tree, len(rows) - 1)
    return Growth(splits, np.array(totals), is_finished=not heap)


def joined(groups: Sequence[Growth], rules: Rules, n_leaves: int) -> tuple[Tying, Array] | None:
    """The forest with up to ``n_leaves``, and their sums; None if a group must grow further."""
    nodes = [[LEAF, 0, LEAF, LEAF] for _ in range(rules.n_trees)]
    sums = list(np.sum([group.sums[: len(nodes)] for group in groups], axis=0))
    numbers = [list(range(len(nodes))) for _ in groups]  # Of each group's nodes, in the forest.
    queues = (zip(group.splits, repeat(index)) for index, group in enumerate(groups))
    is_spent = False
    for split, index in islice(heapq.merge(*queues), max(n_leaves - len(nodes), 0)):
        if is_spent:
            return None
        group, own, yes, no = groups[index], numbers[index], len(nodes), len(nodes) + 1
        nodes[own[split.node]] = [split.key, split.question, yes, no]
        nodes += [[LEAF, 0, LEAF, LEAF], [LEAF, 0, LEAF, LEAF]]
        sums += list(group.sums[len(own) : len(own) + 2])
        own += [yes, no]
        is_spent = split is group.splits[-1] and not group.is_finished
    key, value, yes_of, no_of = np.array(nodes, np.int64).T.copy()
    is_leaf = key == LEAF
    if is_leaf.sum() < n_leaves and not all(group.is_finished for group in groups):
        return None
    used = np.unique(np.append(value[~is_leaf], 0))
    value[~is_leaf] = np.searchsorted(used, value[~is_leaf])
    value[is_leaf] = np.arange(is_leaf.sum())
    return Tying(rules.root, key, value, yes_of, no_of, rules.table[used]), np.array(sums)[is_leaf]
