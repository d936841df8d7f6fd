"""From the records of a search that traced the ends of words, to links between those ends.

Going forward, each record gets a list of the ways to reach it: the last end of a word before it,
the label that has been passed since, and the margins lost on the way. A merge unites two lists. At
the next end of a word each way becomes a link.
"""

from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf
from dhmm.kernels.search.lattice import MERGE, Lattice

_LOW = (1 << 32) - 1
_AFTER_ALL = 1 << 62


class _Ways(NamedTuple):
    """Record ``r`` has the ways ``begin[r]:stop[r]``, in the order of their keys."""

    begin: Array
    stop: Array
    key: Array  #: Its first node in the high 32 bits, and its label plus one in the low.
    cost: Array


class Links(NamedTuple):
    """In the order of their targets. Nodes count the ends of words, from the start as node 0."""

    source: Array
    target: Array
    label: Array  #: Or -1.
    cost: Array  #: Nats by which it falls short of the best way into its target.


@leaf
def _unite(ways: _Ways, winner: int, loser: int, margin: float, most: float, size: int) -> int:
    """Write from ``size`` the cheapest way with each key, if under ``most``. Gives the new size."""
    i, j = ways.begin[winner], ways.begin[loser]
    while i < ways.stop[winner] or j < ways.stop[loser]:
        first = ways.key[i] if i < ways.stop[winner] else _AFTER_ALL
        second = ways.key[j] if j < ways.stop[loser] else _AFTER_ALL
        key, cost = min(first, second), np.inf
        if first == key:
            cost, i = ways.cost[i], i + 1
        if second == key:
            cost, j = min(cost, ways.cost[j] + margin), j + 1
        ways.key[size], ways.cost[size] = key, cost
        size += cost < most or cost == 0
    return size


@kernel
def _link(
    records: Lattice, ends: Array, label: Array, beam: float, slack: Array, ways: _Ways, out: Links
) -> int:
    """Gives the number of links, or -1 for lack of room. ``slack`` is infinite but for the last."""
    for i in range(len(ends) - 1, 0, -1):  # The least that a path loses from here to the end.
        slack[records.previous[i]] = min(slack[records.previous[i]], slack[i])
        if records.arc[i] == MERGE:
            slack[records.frame[i]] = min(slack[records.frame[i]], slack[i] + records.margin[i])
    size, n_nodes, n_links = 1, 1, 0
    ways.begin[0], ways.stop[0], ways.key[0], ways.cost[0] = 0, 1, 0, 0.0
    for i in range(1, len(ends)):
        before, most = records.previous[i], beam - slack[i]
        begin, stop = ways.begin[before], ways.stop[before]
        loser = records.frame[i] if records.arc[i] == MERGE else before
        needed = stop - begin + ways.stop[loser] - ways.begin[loser] + 2
        if size + 2 * needed > len(ways.key) or n_links + needed > len(out.cost):
            return -1
        if records.arc[i] == MERGE:
            begin, size = size, _unite(ways, before, loser, records.margin[i], most, size)
            stop = size
        if ends[i]:
            for way in range(begin, stop):
                out.source[n_links], out.label[n_links] = ways.key[way] >> 32, ways.key[way] & _LOW
                out.label[n_links] -= 1
                out.target[n_links], out.cost[n_links] = n_nodes, ways.cost[way]
                n_links += ways.cost[way] < most or ways.cost[way] == 0
            ways.key[size], ways.cost[size] = n_nodes << 32, 0.0
            begin, stop, size, n_nodes = size, size + 1, size + 1, n_nodes + 1
        if label[i] >= 0:
            for way in range(begin, stop):
                ways.key[size] = ways.key[way] & ~_LOW | label[i] + 1
                ways.cost[size] = ways.cost[way]
                size += 1
            begin, stop = size - (stop - begin), size
        ways.begin[i], ways.stop[i] = begin, stop
    return n_links


def links_of(records: Lattice, ends: Array, label: Array, beam: float) -> Links:
    """The links on paths within ``beam`` of the best.

    ``ends`` says which records end a word; the last must. ``label`` is each one's, or -1.
    """
    room, count = len(ends) + 16, -1
    while count < 0:
        room *= 4
        begin, stop = np.empty((2, len(ends)), np.int64)
        ways = _Ways(begin, stop, np.empty(room, np.int64), np.empty(room))
        source, target, labels = np.empty((3, room), np.int64)
        out, slack = Links(source, target, labels, np.empty(room)), np.full(len(ends), np.inf)
        slack[-1] = 0.0
        count = _link(records, ends, label.astype(np.int64), float(beam), slack, ways, out)
    return Links._make(column[:count].copy() for column in out)
