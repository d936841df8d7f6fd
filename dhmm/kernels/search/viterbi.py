"""Beam Viterbi search over a graph, by token passing: alignment and decoding both.

``token_passing`` takes one frame; here are the loops over frames and utterances, and the memory.
The n-gram model is applied as words are passed, so the graph holds each word once, weighted by its
unigram probability, and ``look_ahead`` anticipates the rest. Paths leave records in a ``Lattice``.
"""

from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array, offsets_of
from dhmm.errors import InputError
from dhmm.kernels.compiler import kernel
from dhmm.kernels.mixtures.scoring import new_tile
from dhmm.kernels.search import outcomes
from dhmm.kernels.search.acoustic_look_ahead import (
    NO_SCORES_AHEAD,
    Outline,
    ScoresAhead,
    scores_ahead_at,
)
from dhmm.kernels.search.arcs import Arcs
from dhmm.kernels.search.candidates import (
    INDEX,
    ArcTable,
    WordEnds,
    arc_table,
    new_candidates,
    new_tokens,
)
from dhmm.kernels.search.decodable import Block, Decodable
from dhmm.kernels.search.lattice import Lattice, append_record, new_lattice
from dhmm.kernels.search.look_ahead import (
    NO_LOOK_AHEAD,
    LanguageModel,
    LookAhead,
    new_language_model,
)
from dhmm.kernels.search.ngrams import NO_NGRAMS, NgramTables
from dhmm.kernels.search.recombination import new_survivors
from dhmm.kernels.search.token_passing import (
    PROGRESS,
    SearchSettings,
    Work,
    pass_tokens,
    start_utterance,
)

_FIRST_RECORDS = 1 << 19
_MOST_RECORDS = 1 << 21  # An utterance that needs more gets a narrower lattice.
_WIDEST_NARROWED = 100.0  # nats: the lattice beam after that, at the most
_FIRST_CANDIDATES, _MOST_CANDIDATES = 1 << 14, INDEX // 6


class Traces(NamedTuple):
    """The lattices of a batch, end to end. Without a lattice beam, each is the best path."""

    lattice: Lattice
    offsets: Array  #: [utterance + 1]; an utterance with no path has no records
    score: Array  #: [utterance]; -inf where there is no path


def _new_work(decodable: Decodable, n_candidates: int, n_records: int) -> Work:
    """A candidate may need three tokens: its source, one for a new history, and a null state's."""
    if n_candidates > _MOST_CANDIDATES:
        cause = f"the search has over {n_candidates // 2:,} paths in one frame"
        raise InputError(cause, remedy="Narrow it with --beam or --max-active.")
    return Work(
        new_tile(decodable.form), new_tokens(3 * n_candidates), new_candidates(n_candidates),
        new_survivors(2 * n_candidates), new_lattice(n_records), new_lattice(n_records),
    )  # fmt: skip


@kernel
def _search(
    graph: Arcs,
    table: ArcTable,
    language: LanguageModel,
    block: Block,
    future: ScoresAhead,
    spans: Array,
    settings: SearchSettings,
    work: Work,
    progress: np.record,
    out: Lattice,
    lengths: Array,
    scores: Array,
) -> int:
    """Go on from ``progress`` through the utterances' ``spans`` of frames. Gives the outcome."""
    lattice = work.lattice
    while progress.utterance < len(spans):
        utterance, beam = progress.utterance, progress.beam
        first, n_frames = spans[utterance, 0], spans[utterance, 1] - spans[utterance, 0]
        if 0 < graph.distance[graph.start[utterance]] <= n_frames:
            if progress.frame == 0:
                start_utterance(graph.start[utterance], language.ngrams.begin, work, progress)
            outcome = outcomes.GOING
            while outcome == outcomes.GOING:
                outcome = pass_tokens(
                    graph,
                    table,
                    language,
                    block,
                    future,
                    first,
                    n_frames,
                    settings,
                    work,
                    progress,
                )
            if outcome >= outcomes.PAUSED:
                return outcome
            progress.frame = 0
            too_narrow = outcomes.beam_too_narrow(outcome, progress.trailed, beam)
            if too_narrow and beam < settings.widest_beam:
                progress.beam = min(beam * outcomes.BEAM_GROWTH, settings.widest_beam)
                continue
            if outcome == outcomes.DONE:
                if out.size[0] + lattice.size[0] > len(out.arc):
                    return outcomes.NO_ROOM_FOR_RESULTS
                for i in range(lattice.size[0]):
                    previous, arc, frame = lattice.previous[i], lattice.arc[i], lattice.frame[i]
                    append_record(out, previous, arc, frame, lattice.margin[i])
                lengths[utterance], scores[utterance] = lattice.size[0], progress.score
        progress.utterance, progress.beam = utterance + 1, settings.beam
    return outcomes.DONE


def viterbi(
    graph: Arcs,
    decodable: Decodable,
    settings: SearchSettings,
    ngrams: NgramTables = NO_NGRAMS,
    ahead: LookAhead = NO_LOOK_AHEAD,
    *,
    utterances: Array | None = None,
    outline: Outline | None = None,
    word_ends: WordEnds | None = None,
) -> Traces:
    """Search a batch, or these of its ``utterances``, which may repeat.

    The graph has a start and an end for each. N-grams beyond unigrams need their look-ahead.
    With an ``outline`` of the graph, pruning looks ahead acoustically too.
    """
    if len(ngrams.backoff) > 1 and len(ahead.hmm) != len(graph.emission):
        raise ValueError("the look-ahead tables are those of another graph")
    kinds = SearchSettings.__annotations__.values()  # An int for a float would compile it again.
    settings = SearchSettings(*(kind(value) for kind, value in zip(kinds, settings, strict=True)))
    language = new_language_model(ngrams, ahead, settings.lm_weight)
    node = graph.emission if outline is None else outline.node
    table = arc_table(graph, language, node, settings.trace_states, word_ends)
    spans = np.column_stack([decodable.offsets[:-1], decodable.offsets[1:]])
    spans = spans if utterances is None else spans[utterances]
    lengths, scores = np.zeros(len(spans), np.int64), np.full(len(spans), -np.inf)
    n_candidates, n_records = _FIRST_CANDIDATES, _FIRST_RECORDS
    progress, block = np.zeros(1, PROGRESS).view(np.recarray)[0], decodable.first_block()
    future = NO_SCORES_AHEAD
    if outline is not None:  # Look-ahead has the scores; the block only says how far they go.
        block = block._replace(stop=0)
    pieces, own = [new_lattice(0)], settings
    while progress.utterance < len(spans):  # Begin, or begin an utterance again with more room.
        work = _new_work(decodable, n_candidates, n_records)
        pieces.append(new_lattice(max(2 * len(decodable.inputs) + _FIRST_RECORDS, n_records)))
        progress.frame, progress.beam, progress.allowance = 0, settings.beam, outcomes.PATHS_A_CALL
        some = spans if own is settings else spans[: progress.utterance + 1]
        rest = some, own, work, progress, pieces[-1], lengths, scores
        while (outcome := _search(graph, table, language, block, future, *rest)) == outcomes.PAUSED:
            frame = spans[progress.utterance, 0] + progress.frame
            if outline is None:
                block = decodable.next_block(block, frame)
            elif not future.begin <= frame < future.stop:
                future = scores_ahead_at(decodable, outline, frame)
                block = block._replace(begin=future.begin, stop=future.stop)
            progress.allowance = outcomes.PATHS_A_CALL
        if outcome == outcomes.DONE:
            own = settings
        elif outcome == outcomes.NO_ROOM_FOR_PATHS:
            n_candidates *= 2
        elif outcome == outcomes.NO_ROOM_FOR_RECORDS:
            if n_records >= _MOST_RECORDS and own.lattice_beam:
                own = own._replace(lattice_beam=min(own.lattice_beam, 3 * _WIDEST_NARROWED) // 3)
            else:
                n_records *= 4
    columns = (np.concatenate([piece[i][: piece.size[0]] for piece in pieces]) for i in range(5))
    lattice = Lattice._make([*columns, np.array([lengths.sum()])])
    return Traces(lattice, offsets_of(lengths), scores)
