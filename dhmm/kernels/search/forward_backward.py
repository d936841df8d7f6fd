"""Forward-backward over a graph, within a beam.

The ``forward`` pass leaves a band of states with their forward probabilities. The backward pass
needs nothing else: it works on posteriors directly, so it scores no emission and cannot overflow.
With a state's *ratio* being its posterior over the probability of arriving in it,

    posterior(arc from i to j) = alpha(i) * probability(arc) * ratio(j),

and a state's posterior is the sum over its arcs.
"""

import math
from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf
from dhmm.kernels.mixtures.scoring import new_tile
from dhmm.kernels.search import outcomes
from dhmm.kernels.search.arcs import Arcs
from dhmm.kernels.search.decodable import Block, Decodable
from dhmm.kernels.search.forward import PROGRESS, Band, Handicap, Scratch, Weights, forward

#: The range of a scaled float64, in nats. A wider beam, or none, is this beam.
WIDEST_BEAM = 600.0
NO_HANDICAP = Handicap(np.zeros(0, np.int32), np.zeros(0, np.int32), 0.0)

_LARGEST_BAND = 1 << 25
_FIRST_STATES_A_FRAME, _FIRST_POSTERIORS_A_FRAME = 256, 8
_LIKELY = 0.2  # A state with such a posterior shows how much of the beam was needed.


class Occupation(NamedTuple):
    """Sparse state posteriors, sorted by frame, and what else a pass finds."""

    frame: Array
    state: Array
    weight: Array
    arc_counts: Array  #: [arc]
    log_likelihood: Array  #: [utterance]; -inf where there is no path
    beam: Array  #: [utterance]: the beam that it took


class _Found(NamedTuple):
    """The posteriors of states so far, and those of one utterance's arcs."""

    frame: Array
    state: Array
    weight: Array
    arc: Array
    arc_weight: Array
    size: Array  #: [1]: the posteriors of states in the utterances that are done


@leaf
def _backward(
    graph: Arcs,
    weights: Weights,
    first: int,
    n_frames: int,
    end: int,
    floor: float,
    band: Band,
    ratio: Array,
    found: _Found,
) -> tuple[int, int, float]:
    """Append posteriors, last frame first. Gives the new sizes, and how far a likely state trailed.

    The sizes go on counting when ``found`` is full. The band is used up: the *live* states of a
    layer, which have a ratio, are packed at its end, with their ratios in place of ``arriving``.
    """
    probability, greatest = weights.probability, weights.greatest
    n_states, n_arcs, least_likely = found.size[0], 0, 1.0
    later_live = later_stop = 0
    bound = np.inf  # On any state's posterior over its alpha. It rules out most at a glance.
    for t in range(n_frames, -1, -1):
        live = stop = band.layer[t + 1]
        for entry in range(stop - 1, band.layer[t] - 1, -1):  # So null states come first.
            state, alpha = np.uintp(band.state[np.uintp(entry)]), band.alpha[np.uintp(entry)]
            # Posteriors somewhat under the floor are carried on, as several may add up to more.
            if alpha * bound < 0.01 * floor:
                continue
            arcs = range(graph.first_arc[state], graph.first_arc[state + np.uintp(1)])
            onward = 1.0 / alpha if t == n_frames and state == np.uintp(end) else 0.0
            for arc in arcs:
                onward += probability[arc] * ratio[graph.target[arc]]
            posterior = alpha * onward
            if not posterior > 0.1 * floor:
                continue
            for arc in arcs:
                count = alpha * (probability[arc] * ratio[graph.target[arc]])
                at = np.uintp(min(n_arcs, len(found.arc) - 1))
                found.arc[at], found.arc_weight[at] = arc, count
                n_arcs += count > floor
            if graph.emission[state] < 0:  # Its ratio serves this layer, and not the one before.
                ratio[state] = onward
                bound += onward * greatest
                passed_on = 0.0
            else:
                at = np.uintp(min(n_states, len(found.frame) - 1))
                found.frame[at], found.state[at], found.weight[at] = first + t - 1, state, posterior
                n_states += posterior > floor
                least_likely = min(least_likely, alpha if posterior > _LIKELY else 1.0)
                passed_on = posterior / band.arriving[np.uintp(entry)]
            live -= 1
            band.state[np.uintp(live)], band.arriving[np.uintp(live)] = state, passed_on
        # This layer's ratios take the place of the later one's.
        for entry in range(later_live, later_stop):
            ratio[band.state[np.uintp(entry)]] = 0.0
        bound = 0.0
        for entry in range(live, stop):
            ratio[band.state[np.uintp(entry)]] = band.arriving[np.uintp(entry)]
            bound += band.arriving[np.uintp(entry)] * greatest
        later_live, later_stop = live, stop
    return n_states, n_arcs, -math.log(least_likely)


@kernel
def _forward_backward(
    graph: Arcs,
    weights: Weights,
    block: Block,
    offsets: Array,
    widest_beam: float,
    floor: float,
    band: Band,
    scratch: Scratch,
    found: _Found,
    progress: np.record,
    counts: Array,
    beams: Array,
    log_likelihoods: Array,
) -> int:
    """Go on from ``progress``. Gives the outcome."""
    while progress.utterance < len(beams):
        utterance = progress.utterance
        first, n_frames = offsets[utterance], offsets[utterance + 1] - offsets[utterance]
        if graph.distance[graph.start[utterance]] > n_frames or n_frames == 0:
            progress.utterance += 1
            continue
        beam, end = beams[utterance], graph.end[utterance]
        outcome = forward(graph, weights, block, first, n_frames, beam, band, scratch, progress)
        if outcome >= outcomes.PAUSED:
            return outcome
        progress.frame = 0
        n_states, n_arcs, trailed = found.size[0], 0, 0.0
        if outcome == outcomes.DONE:
            n_states, n_arcs, trailed = _backward(
                graph, weights, first, n_frames, end, floor, band, scratch.ratio, found
            )
        too_narrow = outcomes.beam_too_narrow(outcome, max(progress.trailed, trailed), beam)
        if too_narrow and beam < widest_beam:
            beams[utterance] = min(beam * outcomes.BEAM_GROWTH, widest_beam)
            continue
        if n_states >= len(found.frame) or n_arcs >= len(found.arc):
            return outcomes.NO_ROOM_FOR_RESULTS
        for i in range((n_states - found.size[0]) // 2):  # Turn them into the order of time.
            a, b = found.size[0] + i, n_states - 1 - i
            found.frame[a], found.frame[b] = found.frame[b], found.frame[a]
            found.state[a], found.state[b] = found.state[b], found.state[a]
            found.weight[a], found.weight[b] = found.weight[b], found.weight[a]
        found.size[0] = n_states
        for i in range(np.uintp(n_arcs)):
            counts[np.uintp(found.arc[i])] += found.arc_weight[i]
        if outcome == outcomes.DONE:
            log_likelihoods[utterance] = progress.log_likelihood
        progress.utterance += 1
    return outcomes.DONE


def forward_backward(
    graph: Arcs,
    decodable: Decodable,
    *,
    beam: float,
    widest_beam: float = WIDEST_BEAM,
    acoustic_scale: float = 1.0,
    handicap: Handicap = NO_HANDICAP,
    floor: float = 1e-4,
) -> Occupation:
    """The posteriors of a batch, given a graph with a start and an end for each utterance.

    Posteriors under ``floor`` are left out. An utterance whose band would pass about 700 MB is
    given up, like one with no path.
    """
    offsets, probability = decodable.offsets, np.exp(graph.weight)
    weights = Weights(
        probability, float(probability.max(initial=0)), float(acoustic_scale), handicap
    )
    n_utterances, n_layers = len(offsets) - 1, int(np.diff(offsets).max(initial=0)) + 2
    counts, log_likelihoods = np.zeros(len(graph.target)), np.full(n_utterances, -np.inf)
    beams = np.full(n_utterances, min(float(beam), WIDEST_BEAM))
    scratch = _new_scratch(decodable, len(graph.emission))
    band = _new_band(n_layers, _FIRST_STATES_A_FRAME * n_layers)
    found = _new_found(_FIRST_POSTERIORS_A_FRAME * (len(decodable.inputs) + 1))
    progress, block = np.zeros(1, PROGRESS).view(np.recarray)[0], decodable.first_block()
    while progress.utterance < n_utterances:
        progress.allowance = outcomes.PATHS_A_CALL
        outcome = _forward_backward(
            graph, weights, block, offsets, float(widest_beam), float(floor),
            band, scratch, found, progress, counts, beams, log_likelihoods,
        )  # fmt: skip
        if outcome == outcomes.PAUSED:
            block = decodable.next_block(block, offsets[progress.utterance] + progress.frame)
        elif outcome == outcomes.NO_ROOM_FOR_PATHS:
            progress.frame = 0
            if len(band.state) == _LARGEST_BAND:
                progress.utterance += 1
            else:
                band = _new_band(n_layers, 4 * len(band.state))
        elif outcome == outcomes.NO_ROOM_FOR_RESULTS:
            smaller, found = found, _new_found(4 * len(found.frame))
            for old, new in zip(smaller, found, strict=True):
                new[: len(old)] = old
    n = found.size[0]
    return Occupation(
        found.frame[:n], found.state[:n], found.weight[:n], counts, log_likelihoods, beams
    )


def _new_scratch(decodable: Decodable, n_states: int) -> Scratch:
    tile = new_tile(decodable.form)
    mass, ratio = np.zeros((2, n_states))
    reached, powers = np.empty(n_states + 1, np.uint32), np.empty(n_states, np.int64)
    return Scratch(tile, np.empty_like(tile.scores), mass, reached, powers, ratio)


def _new_band(n_layers: int, size: int) -> Band:
    size = min(size, _LARGEST_BAND)
    layer, state = np.empty(n_layers, np.int64), np.empty(size, np.uint32)
    return Band(layer, state, np.empty(size), np.empty(size))


def _new_found(size: int) -> _Found:
    frame, state, arc = (np.empty(size, np.int32) for _ in range(3))
    weight, arc_weight = (np.empty(size, np.float32) for _ in range(2))
    return _Found(frame, state, weight, arc, arc_weight, np.zeros(1, np.int64))
