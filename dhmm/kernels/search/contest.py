"""How the offers of a search compete to become tokens.

Whether an offer wins is as good as random, so these loops avoid branching on it.
"""

from typing import Any, NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import leaf
from dhmm.kernels.search.lattice import MERGE, Lattice, append_record
from dhmm.kernels.search.offers import INDEX, SLACK, TRACED, Offers, Tokens
from dhmm.kernels.simd.lanes import LANES, bits_above, choose, load, lowest_bit, splat

_BINS = 128


class Contest(NamedTuple):
    """Working memory. An *entry* is an offer that competes; entry 0 stands for none."""

    offer: Array  #: [entry]
    key: Array  #: [entry]: its history in the high 32 bits, and its state in the low
    score: Array  #: [entry]
    record: Array  #: [entry]
    slot: Array  #: [entry]: its key's place in ``holder``
    taken: Array  #: The slots in use.
    holder: Array  #: A hash table of the best entry for each key.
    histogram: Array


def new_contest(capacity: int) -> Contest:
    """Room for so many entries, a power of two."""
    offer, record, slot, taken = np.zeros((4, capacity), np.uint32)
    key, score = np.zeros(capacity, np.int64), np.full(capacity, -np.inf, np.float32)
    holder, histogram = np.zeros(2 * capacity, np.uint32), np.zeros(_BINS, np.int64)
    return Contest(offer, key, score, record, slot, taken, holder, histogram)


@leaf
def cutoff_of(
    scores: Array, begin: int, stop: int, width: float, max_active: int, histogram: Array
) -> float:
    """The lowest score kept, when the best is zero."""
    if stop - begin <= max_active:
        return -width
    span = min(width, 1e4)
    for i in range(_BINS):
        histogram[i] = 0
    for i in range(np.uintp(begin), np.uintp(stop)):
        histogram[np.uintp(min(-scores[i] / span * _BINS, _BINS - 1))] += 1
    count = 0
    for i in range(_BINS):
        count += histogram[i]
        if count > max_active:
            return -span * (i + 1) / _BINS
    return -width


@leaf
def enter_above(offers: Offers, n_offers: int, lowest: float, contest: Contest) -> int:
    """Enter the offers that score above ``lowest``. Gives one more than the last entry."""
    n = 1
    for first in range(0, n_offers, SLACK):
        bits = 0
        for lane in range(0, SLACK, LANES):
            bits |= bits_above(load(offers.score, first + lane), splat(lowest)) << lane
        if n_offers - first < SLACK:
            bits &= (1 << n_offers - first) - 1
        while bits:
            contest.offer[np.uintp(n)] = first + lowest_bit(bits)
            n, bits = n + 1, bits & bits - 1
    return n


@leaf
def compete(
    graph: Any,
    tokens: Tokens,
    offers: Offers,
    contest: Contest,
    n_entries: int,
    t: int,
    lattice: Lattice,
) -> int:
    """Find the best entry for each state and history. Gives the number of winners."""
    holder, size, n_winners = contest.holder, 2048, 0
    while size < 8 * n_entries:
        size *= 2
    mask = np.uintp(min(size, len(holder)) - 1)
    for entry in range(np.uintp(1), np.uintp(n_entries)):
        offer = contest.offer[entry]
        parent, score = np.uintp(offers.parent[offer] & INDEX), offers.score[offer]
        arc = np.uintp(np.intp(offer) + tokens.shift[parent])
        state, history = np.intp(graph.target[arc]), np.intp(tokens.history[parent])
        key, slot = history << 32 | state, np.uintp(state + history * 40503) & mask
        while min(np.uintp(holder[slot]), np.uintp(contest.key[holder[slot]] ^ key)):
            slot = (slot + np.uintp(1237)) & mask
        rival = np.uintp(holder[slot])
        holder[slot] = choose(score > contest.score[rival], entry, rival)
        contest.key[entry], contest.score[entry], contest.slot[entry] = key, score, slot
        contest.record[entry] = tokens.record[parent]
        if offers.code[offer] & TRACED:
            contest.record[entry] = append_record(lattice, tokens.record[parent], arc, t, 0.0)
        contest.taken[np.uintp(n_winners)] = slot
        n_winners += rival == 0
    return n_winners


@leaf
def keep_losers(contest: Contest, n_entries: int, lattice: Lattice, beam: float) -> None:
    """Merge into each winner the entries that lost to it narrowly, and came another way."""
    record, score, n = contest.record, contest.score, 0
    losers = contest.taken[len(contest.taken) // 2 :]
    for entry in range(np.uintp(1), np.uintp(n_entries)):
        winner, losers[np.uintp(n)] = contest.holder[contest.slot[entry]], entry
        n += (record[entry] != record[winner]) & (score[winner] - score[entry] < beam)
    for i in range(np.uintp(n)):
        entry = losers[i]
        winner = contest.holder[contest.slot[entry]]
        margin = score[winner] - score[entry]
        record[winner] = append_record(lattice, record[winner], MERGE, record[entry], margin)


@leaf
def promote(
    contest: Contest, n_winners: int, offers: Offers, best: float, tokens: Tokens, begin: int
) -> Any:
    """Make tokens of the winners, from ``begin``, less ``best``. Gives the one that scored it."""
    leader = np.uintp(begin)
    for i in range(np.uintp(n_winners)):
        slot, token = contest.taken[i], np.uintp(begin) + i
        entry, contest.holder[slot] = contest.holder[slot], 0
        key, score = contest.key[entry], contest.score[entry]
        tokens.state[token], tokens.history[token] = key, key >> 32
        tokens.score[token], tokens.record[token] = score - best, contest.record[entry]
        tokens.promise[token] = tokens.promise[
            np.uintp(offers.parent[contest.offer[entry]] & INDEX)
        ]
        leader = choose(score == best, token, leader)
    return leader
