"""Beam Viterbi search over a graph: alignment and decoding both.

In each frame the tokens make ``offers`` along their arcs, the offers are scored, and those in the
beam go into a ``contest`` to become the next tokens. The n-gram model is applied as words are
passed, so the graph holds each word once, weighted by its unigram probability, and ``look_ahead``
anticipates the rest. Paths leave their trace in a ``Lattice``.
"""

from typing import Any, NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.kernels.compiler import kernel, leaf
from dhmm.kernels.mixtures.scoring import Tile, checked_inputs, fill_tile, new_tile, score_of
from dhmm.kernels.search.contest import (
    Contest,
    compete,
    cutoff_of,
    enter_above,
    keep_losers,
    new_contest,
    promote,
)
from dhmm.kernels.search.forward_backward import BEAM_GROWTH, STRAIN_LIMIT
from dhmm.kernels.search.lattice import Lattice, append_record, collect, new_lattice
from dhmm.kernels.search.look_ahead import NO_OUTLOOK, Memo, Outlook, new_memo
from dhmm.kernels.search.ngrams import NO_NGRAMS, NgramTables
from dhmm.kernels.search.offers import (
    CARE,
    END,
    INDEX,
    NULL,
    WITH_HISTORY,
    ArcTable,
    Offers,
    Tokens,
    apply_ngrams,
    arc_of,
    arc_table,
    make_offers,
    new_offers,
    new_tokens,
)
from dhmm.kernels.simd.lanes import LANES

_MOST_RECORDS = 1 << 21  # An utterance that needs more gets a narrower lattice.
_FIRST_OFFERS, _MOST_OFFERS = 1 << 14, INDEX // 6
_WIDENING = 0.03  # The share of the beam that is given back in a frame, after a crowded one.
_NO_PATH, _NO_ROOM, _NO_RECORDS = -1.0, -2.0, -3.0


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


class _Language(NamedTuple):
    ngrams: NgramTables
    outlook: Outlook
    memo: Memo


class _Work(NamedTuple):
    """A search's working memory."""

    tile: Tile
    tokens: Tokens
    offers: Offers
    contest: Contest
    lattice: Lattice
    spare: Lattice


def _new_work(form: Any, n_offers: int, n_records: int) -> _Work:
    """An offer may need three tokens: its source, one for a new history, and a null state's."""
    if n_offers > _MOST_OFFERS:
        cause = f"the search has over {n_offers // 2:,} paths in one frame"
        raise InputError(cause, remedy="Narrow it with --beam or --max-active.")
    return _Work(
        new_tile(form), new_tokens(3 * n_offers), new_offers(n_offers),
        new_contest(2 * n_offers), new_lattice(n_records), new_lattice(n_records),
    )  # fmt: skip


@leaf
def _lead(graph: Any, state: int, frames_left: int) -> float:
    """The best weight among a state's arcs that can end in time, and not too soon."""
    lead = -np.inf
    for arc in range(graph.first_arc[state], graph.first_arc[state + 1]):
        if 0 < graph.distance[graph.target[arc]] <= frames_left:
            lead = max(lead, graph.weight[arc])
    return lead


@leaf
def _void_late(
    graph: Any, tokens: Tokens, offers: Offers, begin: int, stop: int, frames_left: int
) -> tuple[Any, Any]:
    """Void the offers that cannot end in time. Gives the best of them, and of the others."""
    late = timely = np.float32(-np.inf)
    for offer in range(np.uintp(begin), np.uintp(stop)):
        distance = graph.distance[graph.target[arc_of(tokens, offers, offer)]]
        if distance > frames_left:
            late, offers.score[offer] = max(late, offers.score[offer]), -np.inf
        elif distance or not frames_left:
            timely = max(timely, offers.score[offer])
    return late, timely


@leaf
def _score_offers(
    graph: Any,
    language: _Language,
    lm_weight: float,
    form: Any,
    tile_at: int,
    lane: int,
    last: bool,
    floor: Any,
    work: _Work,
    begin: int,
    stop: int,
    spare: int,
) -> tuple[Any, int, int]:
    """Add the n-grams' scores and the emissions', and enter the offers to null states.

    Gives the best score of the others, one more than the last entry, and the next spare token.
    """
    tile, tokens, offers = work.tile, work.tokens, work.offers
    ngrams, outlook, memo = language
    best, n_entries, offer = np.float32(-np.inf), 1, np.uintp(begin)
    while True:
        while offer < np.uintp(stop):
            code = offers.code[offer]
            emission = np.uintp(code & INDEX)
            if code & offers.parent[offer] & CARE or tile.scored_at[emission] != tile_at:
                break
            offers.score[offer] += tile.scores[emission * np.uintp(LANES) + np.uintp(lane)]
            best, offer = max(best, offers.score[offer]), offer + np.uintp(1)
        if offer == np.uintp(stop):
            return best, n_entries, spare
        score, parent = offers.score[offer], offers.parent[offer]
        if code & NULL and (code & END != 0) != last:
            score = np.float32(-np.inf)
        hopeful = score > (-np.inf if parent & WITH_HISTORY else floor)
        if hopeful and code & parent & CARE and len(ngrams.word):
            score = apply_ngrams(
                graph, ngrams, outlook, memo, lm_weight, floor, tokens, offers, offer, spare
            )
            spare += 1
        if not score > floor:
            score = np.float32(-np.inf)
        elif code & NULL:
            work.contest.offer[np.uintp(n_entries)] = offer
            n_entries += 1
        else:
            score += score_of(form, tile, np.intp(emission), tile_at, lane)
            best = max(best, score)
        offers.score[offer], offer = score, offer + np.uintp(1)


@leaf
def _search(
    graph: Any,
    table: ArcTable,
    farthest: int,
    language: _Language,
    form: Any,
    inputs: Array,
    first: int,
    n_frames: int,
    start: int,
    beam: float,
    settings: SearchSettings,
    work: _Work,
) -> tuple[float, float]:
    """The best score, and the nats lost to paths that could not end in time (or a failure)."""
    tile, tokens, offers, contest, lattice, spare = work
    half, lattice.size[0] = len(tokens.state) // 2, 0
    tokens.state[0], tokens.history[0], tokens.score[0] = start, language.ngrams.begin, 0.0
    tokens.record[0], tokens.promise[0] = append_record(lattice, 0, 0, 0, 0.0), 0.0
    begin, stop, leader, total, forced, cutoff = 0, 1, np.uintp(0), 0.0, 0.0, -beam
    for t in range(n_frames + 1):
        lane, left = t % LANES, n_frames - t
        if lane == 0 and left:
            fill_tile(form, inputs, first + t, first + n_frames, tile.terms)
        width = min(beam, _WIDENING * beam - cutoff)
        cutoff = cutoff_of(tokens.score, begin, stop, width, settings.max_active, contest.histogram)
        floor = np.float32(cutoff + _lead(graph, tokens.state[leader], left))
        lowest, best = np.float32(cutoff), np.float32(-np.inf)
        n_offers, timely, late, other_side, null = 1, best, best, half - begin, True
        while null:  # Emitting states make offers, and then the null states that they reach.
            made = n_offers
            n_offers = make_offers(graph, table, tokens, begin, stop, lowest, offers, made)
            if n_offers < 0:
                return -np.inf, _NO_ROOM
            if left < farthest:
                too_late, in_time = _void_late(graph, tokens, offers, made, n_offers, left)
                late, timely = max(late, too_late), max(timely, in_time)
            top, n_entries, begin = _score_offers(
                graph, language, settings.lm_weight, form, first + t - lane, lane, left == 0,
                floor, work, made, n_offers, stop,
            )  # fmt: skip
            best, null = max(best, top), n_entries > 1
            if not null:
                begin = other_side
                n_entries = enter_above(offers, n_offers, best + cutoff, contest)
            n_winners = compete(graph, tokens, offers, contest, n_entries, t, lattice)
            if settings.lattice_beam > 0:
                keep_losers(contest, n_entries, lattice, settings.lattice_beam)
            zero = np.float32(0)
            leader = promote(contest, n_winners, offers, zero if null else best, tokens, begin)
            for entry in range(1, n_entries if null else 0):
                offers.score[contest.offer[entry]] = -np.inf
            stop, lowest, null = begin + n_winners, np.float32(-np.inf), null and left > 0
        if lattice.size[0] >= len(lattice.arc):
            return -np.inf, _NO_RECORDS
        if stop == begin:
            break
        forced += max(np.float64(late - timely), 0.0) if late > -np.inf else 0.0
        if left == 0:
            collect(lattice, tokens.record[begin:stop], settings.lattice_beam, spare)
            return total + tokens.score[begin], forced
        total += np.float64(best)
        if lattice.size[0] > 0.75 * len(lattice.arc):
            collect(lattice, tokens.record[begin:stop], settings.lattice_beam, spare)
            if lattice.size[0] > 0.5 * len(lattice.arc):
                return -np.inf, _NO_RECORDS
    return -np.inf, _NO_PATH


@kernel
def _search_batch(
    graph: Any,
    table: ArcTable,
    farthest: int,
    language: _Language,
    form: Any,
    inputs: Array,
    offsets: Array,
    utterance: int,
    settings: SearchSettings,
    work: _Work,
    out: Lattice,
    lengths: Array,
    scores: Array,
) -> tuple[int, float]:
    """Go on from ``utterance``. Gives the first not done, and what lacked room."""
    beam, lattice = settings.beam, work.lattice
    while utterance < len(scores):
        first, n_frames = offsets[utterance], offsets[utterance + 1] - offsets[utterance]
        start = np.int64(graph.start[utterance])
        if 0 < graph.distance[start] <= n_frames:
            score, strain = _search(
                graph, table, farthest, language, form, inputs, first, n_frames, start, beam,
                settings, work,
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
    farthest = int(graph.distance.max(initial=0))
    language = _Language(ngrams, outlook, new_memo(outlook))
    inputs, offsets = checked_inputs(form, inputs), np.require(offsets, np.int64, ("C", "W"))
    kinds = SearchSettings.__annotations__.values()
    settings = SearchSettings(*(kind(value) for kind, value in zip(kinds, settings, strict=True)))
    table = arc_table(graph, ngrams, outlook, settings.trace_states)
    n_utterances = len(offsets) - 1
    lengths, scores = np.zeros(n_utterances, np.int64), np.full(n_utterances, -np.inf)
    n_offers, n_records, n_out = _FIRST_OFFERS, 1 << 19, 2 * len(inputs) + (1 << 19)
    done, pieces, own = 0, [new_lattice(0)], settings
    while done < n_utterances:
        work = _new_work(form, n_offers, n_records)
        pieces.append(new_lattice(max(n_out, n_records)))
        stop = n_utterances if own is settings else done + 1
        done, lacking = _search_batch(
            graph, table, farthest, language, form, inputs, offsets, done, own, work,
            pieces[-1], lengths, scores[:stop],
        )  # fmt: skip
        n_offers *= 2 if lacking == _NO_ROOM else 1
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
