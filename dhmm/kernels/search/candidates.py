"""Token passing, first half: how the paths of a search go one arc further.

A *token* is the best path into one state with one n-gram history. It yields a *candidate* along
each of the state's arcs. Most candidates need the arc's weight and an emission's score and no
more, so they are copied from a table a vector at a time. Flags pick out the few that take the slow
path: those that reach a null state, and those that the language model has a say in.
"""

from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf
from dhmm.kernels.search.arcs import Arcs
from dhmm.kernels.search.look_ahead import LanguageModel, look_ahead
from dhmm.kernels.search.ngrams import follow
from dhmm.kernels.simd.lanes import LANES, load, splat, splat_bits, store

# An arc's *code* is its target's emission, or its node in an outline, under these flags.
ALWAYS = 1 << 30  #: It takes the slow path from any token.
WITH_HISTORY = 1 << 29  #: It does so from a token that has an n-gram history.
TRACED = 1 << 28  #: It leaves a record in the lattice.
NULL = 1 << 27  #: Its target is a null state.
END = 1 << 26  #: Its target is the end.
SLOW, INDEX = ALWAYS | WITH_HISTORY, END - 1
#: Spare room after the candidates, for whole vectors.
SLACK = 4 * LANES


class Tokens(NamedTuple):
    """Two frames' tokens: each frame has half of each array."""

    state: Array
    history: Array
    record: Array  #: The last of its path in the lattice.
    score: Array  #: Relative to the best of its frame.
    look_ahead: Array  #: The part of the score that words yet to come have lent it.
    acoustic_look_ahead: Array  #: The part that frames yet to come have lent it.
    acoustic: Array  #: The sum of its emissions and transitions, if the ends of words are traced.
    shift: Array  #: From the index of one of its candidates to that of the arc.


class Candidates(NamedTuple):
    """One frame's. Candidate 0 stands for none."""

    score: Array
    code: Array
    #: The token that has its history, look-ahead and record, under the flags that apply to that
    #: token. So ``code & parent & SLOW`` is the whole test for the slow path.
    parent: Array


class WordEnds(NamedTuple):
    """What it takes to trace where words end, and their acoustic scores."""

    leaves_word: Array  #: bool [arc]: whether it leaves the last unit of a word or a pause
    transition: Array  #: float32 [arc]: the part of its weight that is an HMM's transition


class ArcTable(NamedTuple):
    """Padded, so that a vector can be read from any arc."""

    weight: Array
    code: Array
    transition: (
        Array  #: The acoustic part of each weight; empty unless the ends of words are traced.
    )
    farthest: int  #: With so many frames left, every state can end in time.


@kernel
def _encode(
    graph: Arcs, language: LanguageModel, node: Array, trace_states: bool, codes: Array
) -> None:
    ngrams, hmm = language.ngrams, language.ahead.hmm
    for state in range(len(graph.emission)):
        for arc in range(graph.first_arc[state], graph.first_arc[state + 1]):
            target, label = graph.target[arc], graph.label[arc]
            code = max(node[target], 0) | (0 if graph.emission[target] >= 0 else NULL | ALWAYS)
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


def arc_table(
    graph: Arcs, language: LanguageModel, node: Array, trace_states: bool, ends: WordEnds | None
) -> ArcTable:
    """With ``trace_states``, every change of state is traced, and not labelled arcs alone."""
    codes = np.zeros(len(graph.target) + LANES, np.int32)
    _encode(graph, language, node, trace_states, codes)
    if ends is not None:
        codes[: len(graph.target)][ends.leaves_word] |= TRACED
    transitions = np.zeros(0, np.float32) if ends is None else ends.transition
    weights = np.concatenate([graph.weight, np.zeros(LANES, np.float32)])
    return ArcTable(weights, codes, transitions, int(graph.distance.max(initial=0)))


def new_tokens(capacity: int) -> Tokens:
    """Room for so many in each frame."""
    state, history, record = np.empty((3, 2 * capacity), np.uint32)
    score, ahead, acoustic_look_ahead, acoustic = np.zeros((4, 2 * capacity), np.float32)
    shift = np.empty(2 * capacity, np.int32)
    return Tokens(state, history, record, score, ahead, acoustic_look_ahead, acoustic, shift)


def new_candidates(capacity: int) -> Candidates:
    """Room for so many."""
    code, parent = np.zeros((2, capacity + SLACK), np.int32)
    return Candidates(np.full(capacity + SLACK, -np.inf, np.float32), code, parent)


@leaf
def propagate(
    graph: Arcs,
    table: ArcTable,
    tokens: Tokens,
    begin: int,
    stop: int,
    lowest: float,
    candidates: Candidates,
    size: int,
) -> int:
    """Add the candidates of the tokens not under ``lowest``. Gives the new size, or -1 if full."""
    for token in range(np.uintp(begin), np.uintp(stop)):
        score, state = tokens.score[token], np.uintp(tokens.state[token])
        if score < lowest:
            continue
        score -= tokens.acoustic_look_ahead[token]
        arc, last = np.intp(graph.first_arc[state]), np.intp(graph.first_arc[state + np.uintp(1)])
        tokens.shift[token] = shift = arc - size
        size = last - shift  # type: ignore[assignment]
        if size > len(candidates.score) - SLACK:
            return -1
        parent = splat_bits(np.intp(token) | (SLOW if tokens.history[token] else ALWAYS))
        while True:  # What is written past the state's last arc, the next token overwrites.
            store(candidates.score, arc - shift, load(table.weight, arc) + splat(score))
            store(candidates.code, arc - shift, load(table.code, arc))
            store(candidates.parent, arc - shift, parent)
            arc += LANES
            if arc >= last:
                break
    return size


@leaf
def origin_of(tokens: Tokens, candidates: Candidates, candidate: int) -> tuple[np.uintp, np.uintp]:
    """The token that a candidate comes from, and the arc that it takes."""
    parent = np.uintp(candidates.parent[candidate] & INDEX)
    return parent, np.uintp(np.intp(candidate) + tokens.shift[parent])


@leaf
def apply_ngrams(
    graph: Arcs,
    language: LanguageModel,
    floor: float,
    tokens: Tokens,
    candidates: Candidates,
    candidate: int,
    spare: int,
) -> np.float32:
    """A candidate's score after the word that it passes, with the look-ahead to those to come.

    Its new history goes into the token ``spare``, which becomes its parent.
    """
    ngrams, weight = language.ngrams, language.weight
    parent, arc = origin_of(tokens, candidates, candidate)
    label, target = graph.label[arc], graph.target[arc]
    history = np.int64(tokens.history[parent])
    score, lent = np.float64(candidates.score[candidate] - tokens.look_ahead[parent]), 0.0
    if label >= 0 and graph.word[label] >= 0:
        word = ngrams.of_word[graph.word[label]]
        log_probability, history = follow(ngrams, history, word)
        score += weight * (log_probability - ngrams.score[word])  # The graph has the unigram.
        if not score > floor:
            return np.float32(-np.inf)
    if graph.distance[target] == 0:
        score += weight * follow(ngrams, history, ngrams.end)[0]
        history = np.int64(0)  # All paths recombine at the end.
    elif history != 0:
        hmm = np.int64(language.ahead.hmm[target])
        history, paid, ahead = look_ahead(graph, language, history, hmm)
        score += weight * (paid + ahead)
        lent = weight * ahead
    at, candidates.parent[candidate] = np.uintp(spare), spare
    tokens.history[at], tokens.look_ahead[at] = history, lent
    tokens.record[at], tokens.shift[at] = tokens.record[parent], tokens.shift[parent]
    tokens.acoustic[at] = tokens.acoustic[parent]
    return np.float32(score)
