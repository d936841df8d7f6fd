"""One frame of the Viterbi search.

The tokens inside the beam yield ``candidates``, which are scored. Those that reach null states
recombine at once, and yield candidates in their turn. Then all that reach emitting states are
pruned and recombined (``recombination``), and the winners are the next frame's tokens.

A search of a large vocabulary has ``ScoresAhead``, and scores its candidates in ``prospects``.
"""

from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import leaf
from dhmm.kernels.mixtures.scoring import Tile
from dhmm.kernels.search import recombination
from dhmm.kernels.search.acoustic_look_ahead import ScoresAhead
from dhmm.kernels.search.arcs import Arcs
from dhmm.kernels.search.candidates import (
    END,
    INDEX,
    NULL,
    SLOW,
    WITH_HISTORY,
    ArcTable,
    Candidates,
    Tokens,
    apply_ngrams,
    origin_of,
    propagate,
)
from dhmm.kernels.search.decodable import Block, load_tile, score_of
from dhmm.kernels.search.lattice import Lattice, append_record, collect
from dhmm.kernels.search.look_ahead import LanguageModel
from dhmm.kernels.search.outcomes import (
    DONE,
    GOING,
    NO_PATH,
    NO_ROOM_FOR_PATHS,
    NO_ROOM_FOR_RECORDS,
    PAUSED,
)
from dhmm.kernels.search.prospects import note_look_ahead, score_prospects
from dhmm.kernels.simd.lanes import LANES

_WIDENING = 0.03  # The share of the beam that is given back in a frame, after a crowded one.
_COLLECT_AT, _FULL_AT = 0.75, 0.5  # shares of the lattice in use, before and after collecting
_NEVER = np.float32(-np.inf)

#: Where the search of a batch stands between two frames.
PROGRESS = np.dtype(
    [
        ("utterance", np.int64),
        ("beam", np.float64),
        ("frame", np.int64),  # of the utterance: the next to be taken
        ("begin", np.int64),  # the first of the live tokens
        ("stop", np.int64),
        ("leader", np.uintp),  # the best of them
        ("cutoff", np.float64),  # the last frame's
        ("score", np.float64),  # the leader's
        ("allowance", np.int64),  # paths to extend before the next pause
        ("trailed", np.float64),  # nats lost to paths that could not end in time
    ]
)


class SearchSettings(NamedTuple):
    """How wide to search, and what to trace."""

    beam: float
    widest_beam: float  #: An utterance that fails, or nearly fails, is tried again up to this.
    max_active: int = 1 << 30
    lattice_beam: float = 0.0  #: Paths this close to the best are kept beside it.
    lm_weight: float = 1.0
    trace_states: bool = False  #: Record every change of state, and not labelled arcs alone.
    every_way: bool = True  #: Keep in the lattice even the paths that differ only in their times.


class Work(NamedTuple):
    """A search's working memory."""

    tile: Tile
    tokens: Tokens
    candidates: Candidates
    survivors: recombination.Survivors
    lattice: Lattice
    spare_lattice: Lattice


@leaf
def start_utterance(state: int, history: int, work: Work, progress: np.record) -> None:
    """One token, in the start state, with the lattice's first record."""
    tokens, work.lattice.size[0] = work.tokens, 0
    tokens.state[0], tokens.history[0] = state, history
    tokens.score[0] = tokens.acoustic[0] = 0.0
    tokens.look_ahead[0] = tokens.acoustic_look_ahead[0] = 0.0
    tokens.record[0] = append_record(work.lattice, 0, 0, 0, 0.0)
    progress.begin, progress.stop, progress.leader = 0, 1, 0
    progress.cutoff, progress.score, progress.trailed = -progress.beam, 0.0, 0.0


@leaf
def _best_weight(graph: Arcs, state: int, frames_left: int) -> float:
    """Among a state's arcs that can end in time, and not too soon."""
    best = -np.inf
    for arc in range(graph.first_arc[state], graph.first_arc[state + 1]):
        if 0 < graph.distance[graph.target[arc]] <= frames_left:
            best = max(best, graph.weight[arc])
    return best


@leaf
def _drop_late(
    graph: Arcs, tokens: Tokens, candidates: Candidates, begin: int, stop: int, frames_left: int
) -> tuple[np.float32, np.float32]:
    """Drop the candidates that cannot end in time. Gives the best of them, and of the others."""
    late = timely = _NEVER
    for i in range(np.uintp(begin), np.uintp(stop)):
        distance = graph.distance[graph.target[origin_of(tokens, candidates, i)[1]]]
        if distance > frames_left:
            late = max(late, candidates.score[i])
            candidates.score[i] = _NEVER
        elif distance or not frames_left:
            timely = max(timely, candidates.score[i])
    return late, timely


@leaf
def _score_candidates(
    graph: Arcs,
    language: LanguageModel,
    block: Block,
    tile_at: int,
    lane: int,
    last: bool,
    floor: np.float32,
    work: Work,
    begin: int,
    stop: int,
    spare: int,
) -> tuple[np.float32, int, int]:
    """Add the n-grams' scores and the emissions', and list as survivors those to null states.

    A candidate under ``floor`` is not worth scoring an emission for. Gives the best score in an
    emitting state, one more than the last survivor, and the next spare token.
    """
    tile, tokens, candidates = work.tile, work.tokens, work.candidates
    best, n_survivors, i = _NEVER, 1, np.uintp(begin)
    while True:
        while i < np.uintp(stop):  # The fast path: an emission that this tile has scored already.
            code = candidates.code[i]
            emission = np.uintp(code & INDEX)
            if code & candidates.parent[i] & SLOW or tile.scored_at[emission] != tile_at:
                break
            candidates.score[i] += tile.scores[emission * np.uintp(LANES) + np.uintp(lane)]
            best = max(best, candidates.score[i])
            i += np.uintp(1)
        if i == np.uintp(stop):
            return best, n_survivors, spare
        score, parent = candidates.score[i], candidates.parent[i]
        if code & NULL and (code & END != 0) != last:  # The end is for after the last frame.
            score = _NEVER
        hopeful = score > (-np.inf if parent & WITH_HISTORY else floor)  # An n-gram may lift it.
        if hopeful and code & parent & SLOW and len(language.ngrams.word):
            score = apply_ngrams(graph, language, floor, tokens, candidates, i, spare)
            spare += 1
        if not score > floor:
            score = _NEVER
        elif code & NULL:
            work.survivors.candidate[np.uintp(n_survivors)] = i
            n_survivors += 1
        else:
            score += score_of(block, tile, np.intp(emission), tile_at, lane)
            best = max(best, score)
        candidates.score[i] = score
        i += np.uintp(1)


@leaf
def _carry_acoustics(
    graph: Arcs, table: ArcTable, scores: Array, stride: int, work: Work, n_winners: int, begin: int
) -> None:
    """For the tokens that the winners will be. Emission ``e`` scores ``scores[e * stride]``."""
    tokens, survivors = work.tokens, work.survivors
    for i in range(n_winners):
        winner = survivors.best[survivors.taken[i]]
        parent, arc = origin_of(tokens, work.candidates, survivors.candidate[winner])
        emission = graph.emission[graph.target[arc]]
        emitted = scores[emission * stride] if emission >= 0 else 0.0
        tokens.acoustic[begin + i] = tokens.acoustic[parent] + table.transition[arc] + emitted


@leaf
def pass_tokens(
    graph: Arcs,
    table: ArcTable,
    language: LanguageModel,
    block: Block,
    future: ScoresAhead,
    first: int,
    n_frames: int,
    settings: SearchSettings,
    work: Work,
    progress: np.record,
) -> int:
    """Take the frame ``progress.frame`` or, after the last, the step to the end state."""
    tile, tokens, candidates, survivors, lattice, spare_lattice = work
    t, begin, stop, beam = progress.frame, progress.begin, progress.stop, progress.beam
    lane, left = t % LANES, n_frames - t
    row, foreseen = first + t - future.begin, len(future.score) > 0 and left > 0
    if lane == 0 and left:
        if not load_tile(block, tile, first + t, first + n_frames) or progress.allowance < 0:
            return PAUSED
        progress.allowance -= LANES * (stop - begin)  # About the tile's.

    width = min(beam, _WIDENING * beam - progress.cutoff)
    cutoff = progress.cutoff = recombination.cutoff_of(
        tokens.score, begin, stop, width, settings.max_active, survivors.histogram
    )
    # The leader is sure to yield a candidate, which bounds the beam before any emission is scored.
    leading = _best_weight(graph, tokens.state[progress.leader], left)
    floor = np.float32(cutoff + leading - tokens.acoustic_look_ahead[progress.leader])
    lowest, other_half = np.float32(cutoff), len(tokens.state) // 2 - begin
    best = timely = late = _NEVER
    n_candidates, to_null = 1, True
    while to_null:  # Once for the emitting states, and once for the null states that they reach.
        made = n_candidates
        n_candidates = propagate(graph, table, tokens, begin, stop, lowest, candidates, made)
        if n_candidates < 0:
            return NO_ROOM_FOR_PATHS
        if left < table.farthest:
            too_late, in_time = _drop_late(graph, tokens, candidates, made, n_candidates, left)
            late, timely = max(late, too_late), max(timely, in_time)
        if foreseen:
            top, n_survivors, begin = score_prospects(
                graph, language, future.prospect[row], best, cutoff, tokens, candidates, survivors,
                made, n_candidates, stop,
            )  # fmt: skip
        else:
            top, n_survivors, begin = _score_candidates(
                graph, language, block, first + t - lane, lane, left == 0, floor, work,
                made, n_candidates, stop,
            )  # fmt: skip
        best = max(best, top)
        to_null = n_survivors > 1
        if not to_null:  # Tokens in null states follow this frame's; the next frame's lie apart.
            begin = other_half
            n_survivors = recombination.prune(candidates, n_candidates, best + cutoff, survivors)
        n = recombination.recombine(graph, tokens, candidates, survivors, n_survivors, t, lattice)
        if settings.lattice_beam > 0:
            recombination.keep_losers(
                survivors, n_survivors, lattice, settings.lattice_beam, settings.every_way
            )
        if len(table.transition):
            scores, stride = (future.score[row], 1) if foreseen else (tile.scores[lane:], LANES)
            _carry_acoustics(graph, table, scores, stride, work, n, begin)
        zero = np.float32(0) if to_null else best
        progress.leader = recombination.make_tokens(survivors, n, candidates, zero, tokens, begin)
        for i in range(1, n_survivors if to_null else 0):
            candidates.score[survivors.candidate[i]] = _NEVER  # They have had their turn.
        stop, lowest = begin + n, _NEVER
        if len(future.score):
            note_look_ahead(graph, future, row, foreseen and not to_null, tokens, begin, stop)
        to_null = to_null and left > 0

    if lattice.size[0] >= len(lattice.arc):
        return NO_ROOM_FOR_RECORDS
    if stop == begin:
        return NO_PATH
    progress.frame, progress.begin, progress.stop = t + 1, begin, stop
    progress.score += np.float64(best if left else tokens.score[begin])
    if late > -np.inf:
        progress.trailed += max(np.float64(late - timely), 0.0)
    if left == 0 or lattice.size[0] > _COLLECT_AT * len(lattice.arc):
        collect(lattice, tokens.record[begin:stop], settings.lattice_beam, spare_lattice)
        if left and lattice.size[0] > _FULL_AT * len(lattice.arc):
            return NO_ROOM_FOR_RECORDS
    return GOING if left else DONE
