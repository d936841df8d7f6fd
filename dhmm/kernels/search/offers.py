"""How the paths of a search go one arc further.

A *token* is the best path into one state with one n-gram history. It makes an *offer* along each
of the state's arcs. Most offers need a weight and an emission's score and no more, so they are
copied from a table a vector at a time, and flags pick out those that need care.
"""

from typing import Any, NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf
from dhmm.kernels.search.look_ahead import Memo, Outlook, look_ahead
from dhmm.kernels.search.ngrams import NgramTables, follow
from dhmm.kernels.simd.lanes import LANES, load, splat, splat_bits, store

#: An arc's *code* is its target's emission, with flags. It needs care ALWAYS, or only from a token
#: WITH_HISTORY; an offer's ``parent`` has the flags that apply to it.
ALWAYS, WITH_HISTORY, TRACED, NULL, END = 1 << 30, 1 << 29, 1 << 28, 1 << 27, 1 << 26
CARE, INDEX = ALWAYS | WITH_HISTORY, END - 1
#: Spare room after the offers, for whole vectors.
SLACK = 4 * LANES


class Tokens(NamedTuple):
    """Two frames' tokens: each frame has half of each array."""

    state: Array
    history: Array
    record: Array
    score: Array
    promise: Array  #: The part of the score that is look-ahead.
    shift: Array  #: From the index of one of its offers to that of the arc.


class Offers(NamedTuple):
    """One frame's. Offer 0 stands for none."""

    score: Array
    code: Array
    parent: Array  #: The token that has its history, its promise and its record.


class ArcTable(NamedTuple):
    """Padded, so that a vector can be read from any arc."""

    weight: Array
    code: Array


@kernel
def _encode(graph: Any, ngrams: NgramTables, hmm: Array, trace_states: bool, codes: Array) -> None:
    for state in range(len(graph.emission)):
        for arc in range(graph.first_arc[state], graph.first_arc[state + 1]):
            target, label = graph.target[arc], graph.label[arc]
            code = graph.emission[target] if graph.emission[target] >= 0 else NULL | ALWAYS
            if graph.distance[target] == 0:
                code |= END | TRACED
            if label >= 0 or (trace_states and target != state):
                code |= TRACED
            if len(hmm) and hmm[target] != hmm[state]:
                code |= WITH_HISTORY
            if len(ngrams.word) and label >= 0 and graph.word[label] >= 0:
                begins_ngrams = ngrams.next_history[ngrams.of_word[graph.word[label]]] != 0
                code |= ALWAYS if begins_ngrams else WITH_HISTORY
            codes[arc] = code


def arc_table(graph: Any, ngrams: NgramTables, outlook: Outlook, trace_states: bool) -> ArcTable:
    """With ``trace_states``, every change of state is traced, and not labelled arcs alone."""
    codes = np.zeros(len(graph.target) + LANES, np.int32)
    _encode(graph, ngrams, outlook.hmm, trace_states, codes)
    return ArcTable(np.concatenate([graph.weight, np.zeros(LANES, np.float32)]), codes)


def new_tokens(capacity: int) -> Tokens:
    """Room for so many in each frame."""
    state, history, record = np.empty((3, 2 * capacity), np.uint32)
    score, promise = np.empty((2, 2 * capacity), np.float32)
    return Tokens(state, history, record, score, promise, np.empty(2 * capacity, np.int32))


def new_offers(capacity: int) -> Offers:
    """Room for so many."""
    code, parent = np.zeros((2, capacity + SLACK), np.int32)
    return Offers(np.full(capacity + SLACK, -np.inf, np.float32), code, parent)


@leaf
def make_offers(
    graph: Any,
    table: ArcTable,
    tokens: Tokens,
    begin: int,
    stop: int,
    lowest: float,
    offers: Offers,
    size: Any,
) -> int:
    """Add those of the tokens not under ``lowest``. Gives the new size, or -1 for lack of room."""
    for token in range(np.uintp(begin), np.uintp(stop)):
        score, state = tokens.score[token], np.uintp(tokens.state[token])
        if score < lowest:
            continue
        arc = np.intp(graph.first_arc[state])
        shift, last = arc - size, np.intp(graph.first_arc[state + np.uintp(1)])
        tokens.shift[token], size = shift, last - shift
        if size > len(offers.score) - SLACK:
            return -1
        parent = splat_bits(np.intp(token) | (CARE if tokens.history[token] else ALWAYS))
        while True:
            store(offers.score, arc - shift, load(table.weight, arc) + splat(score))
            store(offers.code, arc - shift, load(table.code, arc))
            store(offers.parent, arc - shift, parent)
            arc += LANES
            if arc >= last:
                break
    return size


@leaf
def arc_of(tokens: Tokens, offers: Offers, offer: Any) -> Any:
    """The arc that an offer takes."""
    return np.uintp(np.intp(offer) + tokens.shift[np.uintp(offers.parent[offer] & INDEX)])


@leaf
def apply_ngrams(
    graph: Any,
    ngrams: NgramTables,
    outlook: Outlook,
    memo: Memo,
    weight: float,
    floor: float,
    tokens: Tokens,
    offers: Offers,
    offer: int,
    spare: int,
) -> Any:
    """An offer's score after the word that it passes, and with the promise of those ahead.

    Its new history goes into the token ``spare``, which becomes its parent.
    """
    parent, arc = np.uintp(offers.parent[offer] & INDEX), arc_of(tokens, offers, offer)
    label, target = graph.label[arc], graph.target[arc]
    history: Any = np.int64(tokens.history[parent])
    score, promise = np.float64(offers.score[offer] - tokens.promise[parent]), 0.0
    if label >= 0 and graph.word[label] >= 0:
        word = ngrams.of_word[graph.word[label]]
        log_probability, history = follow(ngrams, history, word)
        score += weight * (log_probability - ngrams.score[word])
        if not score > floor:
            return np.float32(-np.inf)
    if graph.distance[target] == 0:
        score, history = score + weight * follow(ngrams, history, ngrams.end)[0], 0
    elif history != 0:
        hmm = np.int64(outlook.hmm[target])
        history, paid, ahead = look_ahead(graph, ngrams, outlook, memo, history, hmm)
        score, promise = score + weight * (paid + ahead), weight * ahead
    at = np.uintp(spare)
    tokens.history[at], tokens.promise[at], offers.parent[offer] = history, promise, spare
    tokens.record[at], tokens.shift[at] = tokens.record[parent], tokens.shift[parent]
    return np.float32(score)
