"""Forward-backward and Viterbi across the cuts in a long sequence, exactly.

At a cut, all that one side needs of the other is a vector: the *prior* of the state there given
the frames before, or the *evidence* of the frames from there on. Once the chain has forgotten, a
short margin of frames decides either vector, and pieces need no word with each other. That is
checked at every cut and on every pass. Where it fails, each piece reports its transfer matrix, and
the vectors are handed along those.

Either way a vector is found from the same frames in the same order, and so has the same bits.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.family import Emissions
from dhmm.estimators.data.sequences import MARGIN, Piece, Sequences
from dhmm.estimators.trellises.markov import MarkovTrellis
from dhmm.estimators.trellises.trellis import evaluate
from dhmm.kernels.dense import transfer


class Chain(NamedTuple):
    """A model, and whether only its ``best`` path counts."""

    trellis: MarkovTrellis
    emissions: Emissions
    best: bool


class Message(NamedTuple):
    """Logarithms [state] at the first frame after a cut, scaled so that the joint sums to 1."""

    prior: Array
    evidence: Array


class Transfer(NamedTuple):
    """The log-probability [from, to] of some frames and of the step after them, up to a factor.

    If it has ``forgotten``, only the distribution at the end from which it was multiplied holds.
    """

    matrix: Array
    forgotten: bool


class Report(NamedTuple):
    """A piece's transfers, multiplied from either end, and the scores of a last frame."""

    from_start: Transfer
    from_end: Transfer
    last: Array | None


def _transfer(chain: Chain, frames: Sequences, rows: range, backwards: bool) -> Transfer:
    n = len(chain.trellis.start)
    product, heights = np.where(np.eye(n), 0.0, -np.inf), np.zeros(n)
    order, forgotten = -1 if backwards else 1, False
    for done in range(0, len(rows), MARGIN):
        block = rows[::order][done : done + MARGIN][::order]
        scores = evaluate(chain.emissions, frames, slice(block.start, block.stop)).scores
        steps = chain.trellis.steps_into(frames.frames[block.start + 1 : block.stop + 1])
        if backwards:
            scores, steps = scores[::-1].copy(), steps[::-1].mT.copy()
        given = scores, steps, np.exp(steps), backwards, chain.best
        if forgotten := transfer.multiply(*given, product, heights, np.empty(n)):
            break
    matrix = heights[:, None] + product
    return Transfer(matrix.T if backwards else matrix, forgotten)


def _total(values: Array, best: bool, axis: int = 0) -> Array:
    return (np.maximum if best else np.logaddexp).reduce(values, axis=axis)


def _less(values: Array, logarithm: Any) -> Array:
    """What is impossible throughout stays so."""
    return values - logarithm if logarithm > -np.inf else values


def _lifted(values: Array) -> Array:
    return _less(values, values.max())


def _prior(earlier: Transfer, before: Array | None = None, best: bool = False) -> Array:
    """The distribution after some frames. That ``before`` them matters until they forget."""
    if earlier.forgotten or before is None:
        return _lifted(earlier.matrix.max(axis=0))
    return _lifted(_total(before[:, None] + earlier.matrix, best))


def _evidence(later: Transfer, after: Array | None = None, best: bool = False) -> Array:
    if later.forgotten or after is None:
        return _lifted(later.matrix.max(axis=1))
    return _lifted(_total(later.matrix + after, best, axis=1))


def _message(prior: Array, evidence: Array, best: bool) -> Message:
    """For the best path the cut is given one state, so that both sides break a tie alike."""
    if best:
        certain = np.where(np.arange(len(prior)) == (prior + evidence).argmax(), 0.0, -np.inf)
        return Message(certain, certain)
    prior = _less(prior, _total(prior, best))
    return Message(prior, _less(evidence, _total(prior + evidence, best)))


def from_margins(piece: Piece, chain: Chain) -> tuple[Message | None, ...] | None:
    """The messages at a piece's start and end; None if its margins do not decide them."""
    messages: list[Message | None] = []
    for is_cut, row in (piece.follows, piece.own.start), (piece.continues, piece.own.stop):
        if not is_cut:
            messages.append(None)
            continue
        earlier = _transfer(chain, piece.wide, range(row - MARGIN, row), backwards=True)
        later = _transfer(chain, piece.wide, range(row, row + MARGIN), backwards=False)
        if not (earlier.forgotten and later.forgotten):
            return None
        messages.append(_message(_prior(earlier), _evidence(later), chain.best))
    return tuple(messages)


def report(piece: Piece, chain: Chain) -> Report:
    """What ``from_reports`` needs of a piece."""
    rows, last = range(piece.own.start, piece.own.stop), None
    if not piece.continues:  # No step follows the last frame.
        rows, last = rows[:-1], evaluate(chain.emissions, piece.wide, slice(-1, None)).scores[0]
    from_start = _transfer(chain, piece.wide, rows, backwards=False)
    if not from_start.forgotten:
        return Report(from_start, from_start, last)
    return Report(from_start, _transfer(chain, piece.wide, rows, backwards=True), last)


def from_reports(reports: Sequence[Report], chain: Chain) -> list[tuple[Message | None, ...]]:
    """The messages at the start and the end of each of the pieces of one sequence."""
    with np.errstate(divide="ignore"):
        priors = [np.log(chain.trellis.start)]
    for each in reports[:-1]:
        priors.append(_prior(each.from_end, priors[-1], chain.best))
    messages: list[Message | None] = [None] * (len(reports) + 1)
    evidence = reports[-1].last
    for cut in reversed(range(1, len(reports))):
        evidence = _evidence(reports[cut].from_start, evidence, chain.best)
        message = messages[cut] = _message(priors[cut], evidence, chain.best)
        evidence = message.evidence
    return [tuple(messages[cut : cut + 2]) for cut in range(len(reports))]


def joined_up(piece: Piece, start: Message | None, end: Message | None) -> Sequences:
    """The piece as a trellis takes it. Its scores and counts add up to those of the sequence."""
    rows = slice(piece.own.start, piece.own.stop + (end is not None))
    before, after = start and start.prior, end and end.evidence
    return replace(piece.wide.stretch(rows), before=before, after=after)
