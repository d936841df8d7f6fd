"""Scoring a frame's candidates from ``ScoresAhead``, for a search that looks ahead acoustically.

Every emission has been scored already. So a candidate's prospect is judged first, which spares
most of them the n-grams.
"""

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import leaf
from dhmm.kernels.search.acoustic_look_ahead import ScoresAhead
from dhmm.kernels.search.arcs import Arcs
from dhmm.kernels.search.candidates import END, INDEX, NULL, SLOW, Candidates, Tokens, apply_ngrams
from dhmm.kernels.search.look_ahead import LanguageModel
from dhmm.kernels.search.recombination import Survivors
from dhmm.kernels.simd.lanes import choose

_NEVER = np.float32(-np.inf)


@leaf
def score_prospects(
    graph: Arcs,
    language: LanguageModel,
    prospect: Array,
    best: np.float32,
    cutoff: float,
    tokens: Tokens,
    candidates: Candidates,
    survivors: Survivors,
    begin: int,
    stop: int,
    spare: int,
) -> tuple[np.float32, int, int]:
    """Add the n-grams' scores and the prospects, and list as survivors those to null states.

    Gives the best score in an emitting state, which was ``best`` so far; one more than the last
    survivor; and the next spare token.
    """
    # Finish the fast path's candidates, and set the others aside. These two are not yet in use.
    waiting, unscored, n_waiting = survivors.slot, survivors.score, np.uintp(1)
    for i in range(np.uintp(begin), np.uintp(stop)):
        code, score = candidates.code[i], candidates.score[i]
        slow = code & candidates.parent[i] & SLOW != 0
        waiting[n_waiting], unscored[n_waiting] = i, score
        n_waiting += np.uintp(slow)
        candidates.score[i] = choose(slow, _NEVER, score + prospect[np.uintp(code & INDEX)])
        best = max(best, candidates.score[i])

    # An n-gram may lift a candidate above what the graph's weight says, but not above its token.
    lowest, n_hopeful = np.float32(best + cutoff), np.uintp(1)
    for j in range(np.uintp(1), n_waiting):
        i, score = waiting[j], unscored[j]
        code, token = candidates.code[i], np.uintp(candidates.parent[i] & INDEX)
        most = max(score, tokens.score[token] - tokens.acoustic_look_ahead[token])
        most += prospect[np.uintp(code & INDEX)]
        waiting[n_hopeful], unscored[n_hopeful] = i, score
        n_hopeful += np.uintp((most > lowest) & (score > _NEVER) & (code & END == 0))

    n_survivors = 1
    for j in range(np.uintp(1), n_hopeful):
        i, score = waiting[j], unscored[j]
        code = candidates.code[i]
        ahead = prospect[np.uintp(code & INDEX)]
        floor = np.float32(best + cutoff - ahead)
        if len(language.ngrams.word):
            candidates.score[i] = score
            score = apply_ngrams(graph, language, floor, tokens, candidates, i, spare)
            spare += 1
        if not score > floor:
            score = _NEVER
        elif code & NULL:
            survivors.candidate[np.uintp(n_survivors)] = i
            n_survivors += 1
        else:
            score += ahead
            best = max(best, score)
        candidates.score[i] = score
    return best, n_survivors, spare


@leaf
def note_look_ahead(
    graph: Arcs,
    future: ScoresAhead,
    row: int,
    emitting: bool,
    tokens: Tokens,
    begin: int,
    stop: int,
) -> None:
    """How much of each new token's score is look-ahead. One in a null state has none."""
    if not emitting:
        for token in range(np.uintp(begin), np.uintp(stop)):
            tokens.acoustic_look_ahead[token] = 0.0
        return
    score, prospect = future.score[row], future.prospect[row]
    for token in range(np.uintp(begin), np.uintp(stop)):
        emission = np.uintp(graph.emission[tokens.state[token]])
        tokens.acoustic_look_ahead[token] = prospect[emission] - score[emission]
