"""Token passing, second half: pruning and recombination.

Of the candidates inside the beam that have one state and one n-gram history, only the best
becomes a token. Which one wins is as good as random, so these loops avoid branching on it: they
write in any case, and count the write only if it was wanted.
"""

from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import leaf
from dhmm.kernels.search.arcs import Arcs
from dhmm.kernels.search.candidates import INDEX, SLACK, TRACED, Candidates, Tokens, origin_of
from dhmm.kernels.search.lattice import MERGE, Lattice, add_word, append_record
from dhmm.kernels.search.look_ahead import HASH_FACTOR
from dhmm.kernels.simd.lanes import LANES, bits_above, choose, load, lowest_bit, splat

_BINS, _WIDEST_HISTOGRAM = 128, 1e4
_FEWEST_SLOTS, _SLOTS_A_SURVIVOR = 2048, 8  # A table this empty has few collisions.
_PROBE_STEP = 1237  # Odd, to reach every slot; long, to leave a run of neighbouring states.


class Survivors(NamedTuple):
    """The candidates that pruning has left. Survivor 0 stands for none, and scores -inf."""

    candidate: Array  #: [survivor]
    key: Array  #: [survivor]: its history in the high 32 bits, and its state in the low
    score: Array  #: [survivor]
    record: Array  #: [survivor]
    slot: Array  #: [survivor]: its key's place in ``best``
    taken: Array  #: The slots in use.
    best: Array  #: A hash table of the best survivor for each key.
    histogram: Array


def new_survivors(capacity: int) -> Survivors:
    """Room for so many, a power of two."""
    candidate, record, slot, taken = np.zeros((4, capacity), np.uint32)
    key, score = np.zeros(capacity, np.int64), np.full(capacity, -np.inf, np.float32)
    best, histogram = np.zeros(2 * capacity, np.uint32), np.zeros(_BINS, np.int64)
    return Survivors(candidate, key, score, record, slot, taken, best, histogram)


@leaf
def cutoff_of(
    scores: Array, begin: int, stop: int, beam: float, max_active: int, histogram: Array
) -> float:
    """Histogram pruning: the score that about ``max_active`` tokens pass, when the best is zero."""
    if stop - begin <= max_active:
        return -beam
    span = min(beam, _WIDEST_HISTOGRAM)
    for i in range(_BINS):
        histogram[i] = 0
    for i in range(np.uintp(begin), np.uintp(stop)):
        histogram[np.uintp(min(-scores[i] / span * _BINS, _BINS - 1))] += 1
    count = 0
    for i in range(_BINS):
        count += histogram[i]
        if count > max_active:
            return -span * (i + 1) / _BINS
    return -beam


@leaf
def prune(candidates: Candidates, n_candidates: int, lowest: float, survivors: Survivors) -> int:
    """List the candidates that score above ``lowest``. Gives one more than the last survivor."""
    n = 1
    for first in range(0, n_candidates, SLACK):
        bits = 0  # One for each of 64 candidates.
        for lane in range(0, SLACK, LANES):
            bits |= bits_above(load(candidates.score, first + lane), splat(lowest)) << lane
        if n_candidates - first < SLACK:
            bits &= (1 << n_candidates - first) - 1
        while bits:
            survivors.candidate[np.uintp(n)] = first + lowest_bit(bits)
            bits &= bits - 1
            n += 1
    return n


@leaf
def recombine(
    graph: Arcs,
    tokens: Tokens,
    candidates: Candidates,
    survivors: Survivors,
    n_survivors: int,
    t: int,
    lattice: Lattice,
) -> int:
    """Find the best survivor for each state and history. Gives the number of these winners."""
    best, n_winners = survivors.best, 0
    size = _FEWEST_SLOTS  # Only as much of the table is used as is needed, to stay in the cache.
    while size < _SLOTS_A_SURVIVOR * n_survivors:
        size *= 2
    mask = np.uintp(min(size, len(best)) - 1)
    for own in range(np.uintp(1), np.uintp(n_survivors)):
        candidate = survivors.candidate[own]
        score = candidates.score[candidate]
        parent, arc = origin_of(tokens, candidates, candidate)
        state, history = np.intp(graph.target[arc]), np.intp(tokens.history[parent])
        key = history << 32 | state
        slot = np.uintp(state + history * HASH_FACTOR) & mask
        # One test for both: the slot is taken, and by another key.
        while min(np.uintp(best[slot]), np.uintp(survivors.key[best[slot]] ^ key)):
            slot = (slot + np.uintp(_PROBE_STEP)) & mask
        rival = np.uintp(best[slot])
        best[slot] = choose(score > survivors.score[rival], own, rival)
        survivors.key[own], survivors.score[own], survivors.slot[own] = key, score, slot
        survivors.record[own] = tokens.record[parent]
        if candidates.code[candidate] & TRACED:
            record = append_record(lattice, tokens.record[parent], arc, t, tokens.acoustic[parent])
            survivors.record[own], label = record, graph.label[arc]
            if label >= 0 and graph.word[label] >= 0:
                add_word(lattice, record, graph.word[label])
        survivors.taken[np.uintp(n_winners)] = slot
        n_winners += rival == 0
    return n_winners


@leaf
def keep_losers(
    survivors: Survivors, n_survivors: int, lattice: Lattice, beam: float, every_way: bool
) -> None:
    """Merge into each winner's lattice the paths that lost to it narrowly, and came another way.

    Most of them have the winner's words at other times, and are kept only for ``every_way``.
    """
    record, score, n_losers = survivors.record, survivors.score, 0
    losers = survivors.taken[len(survivors.taken) // 2 :]  # Winners never fill more than half.
    for own in range(np.uintp(1), np.uintp(n_survivors)):
        winner = survivors.best[survivors.slot[own]]
        losers[np.uintp(n_losers)] = own
        n_losers += (record[own] != record[winner]) & (score[winner] - score[own] < beam)
    for i in range(np.uintp(n_losers)):
        loser = losers[i]
        winner = survivors.best[survivors.slot[loser]]
        margin = score[winner] - score[loser]
        if every_way or lattice.string[record[loser]] != lattice.string[record[winner]]:
            record[winner] = append_record(lattice, record[winner], MERGE, record[loser], margin)


@leaf
def make_tokens(
    survivors: Survivors,
    n_winners: int,
    candidates: Candidates,
    best: float,
    tokens: Tokens,
    begin: int,
) -> np.uintp:
    """The winners become the tokens from ``begin``, less ``best``. Gives the one that scored it."""
    leader = np.uintp(begin)
    for i in range(np.uintp(n_winners)):
        slot, token = survivors.taken[i], np.uintp(begin) + i
        winner = survivors.best[slot]
        survivors.best[slot] = 0  # The table is left empty.
        key, score = survivors.key[winner], survivors.score[winner]
        parent = np.uintp(candidates.parent[survivors.candidate[winner]] & INDEX)
        tokens.state[token], tokens.history[token] = key, key >> 32
        tokens.score[token], tokens.look_ahead[token] = score - best, tokens.look_ahead[parent]
        tokens.record[token] = survivors.record[winner]
        leader = choose(score == best, token, leader)
    return leader
