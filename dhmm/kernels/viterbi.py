"""Beam Viterbi search over a graph: alignment and decoding both.

A *token* is the best path into one state with one n-gram history. The n-gram model is applied as
words are passed, so the graph holds each word once, weighted by its unigram probability, and
``look_ahead`` anticipates the rest. Paths leave their trace in a ``Lattice``.
"""

from typing import Any, NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf
from dhmm.kernels.forward_backward import BEAM_GROWTH, STRAIN_LIMIT
from dhmm.kernels.lanes import LANES
from dhmm.kernels.lattice import MERGE, Lattice, append_record, collect, new_lattice
from dhmm.kernels.look_ahead import NO_OUTLOOK, Memo, Outlook, look_ahead, new_memo
from dhmm.kernels.mixtures import Tile, checked_inputs, fill_tile, new_tile, score_of
from dhmm.kernels.ngrams import NO_NGRAMS, NgramTables, follow

_BINS = 128
_MOST_RECORDS = 1 << 21  # An utterance that needs more gets a narrower lattice.
_WIDENING = 0.03  # The share of the beam that is given back in a frame, after a crowded one.
_NO_PATH, _NO_TOKENS, _NO_RECORDS = -1.0, -2.0, -3.0


class SearchSettings(NamedTuple):
    """How wide to search, and what to trace."""

    beam: float
    widest_beam: float  #: An utterance that fails, or nearly fails, is tried again up to this.
    max_active: int = 1 << 30
    lattice_beam: float = 0.0  #: Paths this close to the best are kept beside it.
    lm_weight: float = 1.0
    trace_states: bool = False  #: Record every change of state, and not labelled arcs alone.


class Traces(NamedTuple):
    """The lattices of a batch, end to end. Without a lattice beam, each is the best path."""

    lattice: Lattice
    offsets: Array  #: [utterance + 1]; an utterance with no path has no records
    score: Array  #: [utterance]; -inf where there is no path


class _Tokens(NamedTuple):
    """Two frames' tokens: each frame has half of each array. ``head`` is [2, state]."""

    state: Array
    history: Array
    record: Array
    sibling: Array  #: The next token of the same state, or -1.
    score: Array
    promise: Array  #: The part of the score that is look-ahead.
    head: Array
    histogram: Array


@leaf
def _cutoff(tokens: _Tokens, begin: int, stop: int, beam: float, max_active: int) -> float:
    """The lowest score kept, when the best is zero."""
    if stop - begin <= max_active:
        return -beam
    span = min(beam, 1e4)
    for i in range(_BINS):
        tokens.histogram[i] = 0
    for i in range(begin, stop):
        tokens.histogram[int(min(-tokens.score[i] / span * _BINS, _BINS - 1))] += 1
    count = 0
    for i in range(_BINS):
        count += tokens.histogram[i]
        if count > max_active:
            return -span * (i + 1) / _BINS
    return -beam


@leaf
def _arrive(
    tokens: _Tokens,
    side: int,
    size: int,
    state: int,
    history: int,
    score: float,
    promise: float,
    record: int,
    arc: int,
    t: int,
    lattice: Lattice,
    lattice_beam: float,
) -> int:
    """Offer a path to a state, tracing ``arc`` unless it is -1. Gives the side's new size."""
    token = tokens.head[side, state]
    while token >= 0 and tokens.history[np.uintp(token)] != history:
        token = tokens.sibling[np.uintp(token)]
    at = np.uintp(size if token < 0 else token)
    margin = np.inf if token < 0 else score - tokens.score[at]
    if margin <= -lattice_beam:
        return size
    if arc >= 0:
        record = append_record(lattice, record, arc, t, 0.0)
    if token < 0:
        tokens.state[at], tokens.history[at], tokens.promise[at] = state, history, promise
        tokens.sibling[at], tokens.head[side, state] = tokens.head[side, state], size
        size += 1
    elif margin < lattice_beam and record != tokens.record[at]:
        other = tokens.record[at]
        winner, loser = (record, other) if margin > 0 else (other, record)
        record = append_record(lattice, winner, MERGE, loser, abs(margin))
    tokens.record[at] = record
    if margin > 0:
        tokens.score[at] = score
    return size


@leaf
def _search(
    graph: Any,
    farthest: int,
    ngrams: NgramTables,
    outlook: Outlook,
    memo: Memo,
    form: Any,
    inputs: Array,
    first: int,
    n_frames: int,
    start: int,
    end: int,
    beam: float,
    settings: SearchSettings,
    tile: Tile,
    tokens: _Tokens,
    lattice: Lattice,
    spare: Lattice,
) -> tuple[float, float]:
    """The best score, and the nats lost to paths that could not end in time (or a failure)."""
    half, has_ngrams = len(tokens.state) // 2, len(ngrams.word) > 0
    lattice.size[0] = 0
    tokens.state[0], tokens.history[0], tokens.score[0] = start, ngrams.begin, 0.0
    tokens.record[0], tokens.promise[0] = append_record(lattice, 0, 0, 0, 0.0), 0.0
    side, stop, leader, total, forced, cutoff = 0, 1, 0, 0.0, 0.0, -beam
    for t in range(n_frames + 1):
        begin, other, lane = side * half, 1 - side, t % LANES
        if lane == 0 and t < n_frames:
            fill_tile(form, inputs, first + t, first + n_frames, tile.terms)
        width = min(beam, _WIDENING * beam - cutoff)
        cutoff, floor = _cutoff(tokens, begin, stop, width, settings.max_active), -np.inf
        size, best, feasible, infeasible = other * half, -np.inf, -np.inf, -np.inf
        # The leader goes first, to set a tight threshold. Null states join the end of the queue.
        turn, n_emitting = begin - 1, stop
        while turn < stop:
            token: Any = np.uintp(leader if turn < begin else turn)
            skip = turn == leader or (turn < n_emitting and tokens.score[token] < cutoff)
            turn += 1
            if skip:
                continue
            state = np.uintp(tokens.state[token])
            arcs = range(graph.first_arc[state], graph.first_arc[state + np.uintp(1)])
            if max(stop - begin, size - other * half) + np.intp(arcs.stop - arcs.start) > half:
                return -np.inf, _NO_TOKENS
            base = tokens.score[token]
            own_history: Any = np.int64(tokens.history[token])
            for arc in arcs:
                score = base + graph.weight[arc]
                if score < floor and own_history == 0:
                    continue
                target, label = graph.target[arc], graph.label[arc]
                if target == end and t < n_frames:
                    continue
                if n_frames - t < farthest and graph.distance[target] > n_frames - t:
                    infeasible = max(infeasible, score)
                    continue
                feasible = max(feasible, score)
                history, promise = own_history, tokens.promise[token]
                is_word = has_ngrams and label >= 0 and graph.word[label] >= 0
                if has_ngrams and target == end:
                    score += settings.lm_weight * follow(ngrams, history, ngrams.end)[0] - promise
                    history, promise = 0, 0.0
                elif is_word:
                    word = ngrams.of_word[graph.word[label]]
                    log_probability, history = follow(ngrams, history, word)
                    score += settings.lm_weight * (log_probability - ngrams.score[word]) - promise
                    promise = 0.0
                    if score < floor:
                        continue
                if history != 0 and (is_word or outlook.hmm[target] != outlook.hmm[state]):
                    hmm = np.int64(outlook.hmm[target])
                    history, paid, ahead = look_ahead(graph, ngrams, outlook, memo, history, hmm)
                    score += settings.lm_weight * (paid + ahead) - promise
                    promise = settings.lm_weight * ahead
                if score < floor:
                    continue
                traced = label >= 0 or target == end or (settings.trace_states and target != state)
                emission = graph.emission[target]
                if emission >= 0:
                    score += score_of(form, tile, emission, first + t - lane, lane)
                    if score < best + cutoff:
                        continue
                    best, floor = max(best, score), cutoff
                filled = _arrive(
                    tokens, other if emission >= 0 else side, size if emission >= 0 else stop,
                    target, history, score, promise, tokens.record[token],
                    np.int64(arc) if traced else -1, t, lattice, settings.lattice_beam,
                )  # fmt: skip
                if emission >= 0:
                    size = filled
                else:
                    stop = filled
        final = tokens.head[side, end]
        for token in range(begin, stop):
            tokens.head[side, tokens.state[token]] = -1
        if lattice.size[0] >= len(lattice.arc):
            return -np.inf, _NO_RECORDS
        forced += max(infeasible - feasible, 0.0)
        if t == n_frames and final >= 0:
            collect(lattice, tokens.record[final : final + 1], settings.lattice_beam, spare)
            return total + tokens.score[final], forced
        if best == -np.inf:
            break
        side, stop, total, top = other, size, total + best, -np.inf
        for token in range(side * half, stop):
            tokens.score[token] -= best
            if tokens.score[token] > top:
                top, leader = tokens.score[token], token
        if lattice.size[0] > 0.75 * len(lattice.arc):
            collect(lattice, tokens.record[side * half : stop], settings.lattice_beam, spare)
            if lattice.size[0] > 0.5 * len(lattice.arc):
                return -np.inf, _NO_RECORDS
    return -np.inf, _NO_PATH


@kernel
def _search_batch(
    graph: Any,
    farthest: int,
    ngrams: NgramTables,
    outlook: Outlook,
    memo: Memo,
    form: Any,
    inputs: Array,
    offsets: Array,
    utterance: int,
    settings: SearchSettings,
    tile: Tile,
    tokens: _Tokens,
    lattice: Lattice,
    spare: Lattice,
    out: Lattice,
    lengths: Array,
    scores: Array,
) -> tuple[int, float]:
    """Go on from ``utterance``. Gives the first not done, and what lacked room."""
    beam = settings.beam
    while utterance < len(scores):
        first, n_frames = offsets[utterance], offsets[utterance + 1] - offsets[utterance]
        start, end = np.int64(graph.start[utterance]), np.int64(graph.end[utterance])
        if 0 < graph.distance[start] <= n_frames:
            score, strain = _search(
                graph, farthest, ngrams, outlook, memo, form, inputs, first, n_frames, start, end,
                beam, settings, tile, tokens, lattice, spare,
            )  # fmt: skip
            if strain < _NO_PATH:
                return utterance, strain
            if beam < settings.widest_beam and (strain < 0 or strain > STRAIN_LIMIT * beam):
                beam = min(beam * BEAM_GROWTH, settings.widest_beam)
                continue
            if strain >= 0:
                if out.size[0] + lattice.size[0] > len(out.arc):
                    return utterance, 0.0
                for i in range(lattice.size[0]):
                    previous, arc, frame = lattice.previous[i], lattice.arc[i], lattice.frame[i]
                    append_record(out, previous, arc, frame, lattice.margin[i])
                lengths[utterance], scores[utterance] = lattice.size[0], score
        utterance, beam = utterance + 1, settings.beam
    return utterance, 0.0


def viterbi(
    graph: Any,
    form: Any,
    inputs: Array,
    offsets: Array,
    settings: SearchSettings,
    ngrams: NgramTables = NO_NGRAMS,
    outlook: Outlook = NO_OUTLOOK,
) -> Traces:
    """Search a batch, given a graph's ``Arcs`` with a start and an end for each utterance.

    N-grams beyond unigrams need their ``outlook``.
    """
    assert len(ngrams.backoff) < 2 or len(outlook.hmm) == len(graph.emission)
    farthest, memo = int(graph.distance.max(initial=0)), new_memo(outlook)
    inputs, offsets = checked_inputs(form, inputs), np.require(offsets, np.int64, ("C", "W"))
    kinds = SearchSettings.__annotations__.values()
    settings = SearchSettings(*(kind(value) for kind, value in zip(kinds, settings, strict=True)))
    tile, n_utterances = new_tile(form), len(offsets) - 1
    lengths, scores = np.zeros(n_utterances, np.int64), np.full(n_utterances, -np.inf)
    n_tokens, n_records, n_out = 1 << 17, 1 << 19, 2 * len(inputs) + (1 << 19)
    done, pieces, own = 0, [new_lattice(0)], settings
    while done < n_utterances:
        state, history, record, sibling = (np.empty(n_tokens, np.int32) for _ in range(4))
        head, histogram = np.full((2, len(graph.emission)), -1, np.int32), np.empty(_BINS, np.int64)
        score, promise = np.empty((2, n_tokens))
        tokens = _Tokens(state, history, record, sibling, score, promise, head, histogram)
        pieces.append(new_lattice(max(n_out, n_records)))
        stop = n_utterances if own is settings else done + 1
        done, lacking = _search_batch(
            graph, farthest, ngrams, outlook, memo, form, inputs, offsets, done, own,
            tile, tokens, new_lattice(n_records), new_lattice(n_records),
            pieces[-1], lengths, scores[:stop],
        )  # fmt: skip
        n_tokens *= 4 if lacking == _NO_TOKENS else 1
        if done == stop:
            own = settings
        elif lacking == _NO_RECORDS and n_records >= _MOST_RECORDS and own.lattice_beam:
            own = own._replace(lattice_beam=min(own.lattice_beam, 300.0) // 3)
        elif lacking == _NO_RECORDS:
            n_records *= 4
    columns = (np.concatenate([piece[i][: piece.size[0]] for piece in pieces]) for i in range(4))
    previous, arc, frame, margin = columns
    lattice = Lattice(previous, arc, frame, margin, np.array([len(arc)]))
    return Traces(lattice, np.concatenate([[0], np.cumsum(lengths)]), scores)
