"""The forward pass over a graph, which keeps only the band of states inside the beam.

It works on probabilities, and takes no logarithms. A likelihood comes as a factor and a power of
two, and each frame's forward probabilities are scaled by a power of two so that the greatest is
near one. An emission is scored only when a state in the band needs it.
"""

import math
from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import leaf
from dhmm.kernels.mixtures.scoring import Tile
from dhmm.kernels.search.arcs import Arcs
from dhmm.kernels.search.decodable import Block, likelihoods_of, load_tile
from dhmm.kernels.search.outcomes import DONE, NO_PATH, NO_ROOM_FOR_PATHS, PAUSED
from dhmm.kernels.simd import lanes
from dhmm.kernels.simd.lanes import LANES, LEAST, load, splat, store

#: Where a batch's forward-backward stands between two calls of its kernel.
PROGRESS = np.dtype(
    [
        ("utterance", np.int64),
        ("frame", np.int64),  # of the utterance: the next to be taken
        ("used", np.int64),  # entries of the band
        ("bits", np.float64),  # the sum of the powers of two that were scaled away
        ("trailed", np.float64),  # nats lost to paths that could not end in time
        ("allowance", np.int64),  # paths to extend before the next pause
        ("log_likelihood", np.float64),
    ]
)


class Handicap(NamedTuple):
    """What an emission loses on a frame of its own class: boosted MMI's margin."""

    of_emission: Array  #: int32 [emission]
    of_frame: Array  #: int32 [frame]
    nats: float


class Weights(NamedTuple):
    """How arcs and emissions count."""

    probability: Array  #: [arc]
    greatest: float  #: Of those probabilities.
    acoustic_scale: float
    handicap: Handicap


class Band(NamedTuple):
    """The states inside the beam, frame after frame.

    Layer 0 is the start. Layer ``t + 1`` holds the states that emit frame ``t``, and then the
    null states that follow them.
    """

    layer: Array  #: [layer + 1]: its first entry
    state: Array  #: [entry]
    alpha: Array  #: [entry]: the scaled forward probability
    arriving: Array  #: [entry]: the same before the frame's emission


class Scratch(NamedTuple):
    """Working memory."""

    tile: Tile  #: Its ``scores`` are the factors of likelihoods.
    tile_powers: Array  #: [emission, lane]: the powers of two that go with those
    mass: Array  #: [state]: the probability that has flowed in; zero between frames
    reached: Array  #: The emitting states that have some.
    powers: Array  #: The power of two of each that is kept.
    ratio: Array  #: [state], for the backward pass


@leaf
def _score(block: Block, weights: Weights, scratch: Scratch, emission: int, first: int) -> None:
    """Leave an emission's likelihoods on the tile from ``first``, as factors and powers of two."""
    tile, handicap, at = scratch.tile, weights.handicap, emission * LANES
    tile.scored_at[emission] = first
    total, exponent = likelihoods_of(block, tile, emission, first)
    if weights.acoustic_scale != 1:  # Only the exponent is scaled, so all must be in it.
        total, exponent = splat(1.0), exponent + lanes.log(total)
    store(tile.scores, at, exponent)
    for lane in range(min(LANES, len(handicap.of_frame) - first)):
        own = handicap.of_emission[emission] == handicap.of_frame[first + lane]
        tile.scores[at + lane] -= handicap.nats * own
    factors, powers = lanes.exp_in_parts(load(tile.scores, at) * splat(weights.acoustic_scale))
    store(tile.scores, at, factors * total)
    store(scratch.tile_powers, at, powers)


@leaf
def forward(
    graph: Arcs,
    weights: Weights,
    block: Block,
    first: int,
    n_frames: int,
    beam: float,
    band: Band,
    scratch: Scratch,
    progress: np.record,
) -> int:
    """Fill the band for the utterance at hand, from ``progress.frame`` on. Gives the outcome."""
    tile, mass, reached, powers = scratch.tile, scratch.mass, scratch.reached, scratch.powers
    if progress.frame == 0:
        band.layer[0], band.state[0] = 0, graph.start[progress.utterance]
        band.alpha[0] = band.arriving[0] = 1.0
        progress.used, progress.bits, progress.trailed = 1, 0.0, 0.0
    size, bits, trailed = progress.used, progress.bits, progress.trailed
    end, cutoff, ending = np.uintp(graph.end[progress.utterance]), math.exp(-beam), 0.0
    for t in range(progress.frame, n_frames + 1):
        lane = t % LANES
        if lane == 0 and t < n_frames:
            if not load_tile(block, tile, first + t, first + n_frames) or progress.allowance < 0:
                progress.frame, progress.used = t, size
                progress.bits, progress.trailed = bits, trailed
                return PAUSED
            progress.allowance -= LANES * (size - band.layer[t])  # About the tile's.

        # Let the layer's probability flow along its arcs. A null state that is reached joins this
        # same layer, and has all its mass by its turn, since only emitting states lead to it.
        entry, first_null = band.layer[t], size
        n_reached, full = 0, False
        while entry < size:
            state = np.uintp(band.state[np.uintp(entry)])
            if entry >= first_null:
                band.alpha[entry] = band.arriving[entry] = mass[state]
                if t == n_frames and state == end:
                    ending = mass[state]
                mass[state] = 0.0
            alpha = band.alpha[np.uintp(entry)]
            entry += 1
            for arc in range(graph.first_arc[state], graph.first_arc[state + np.uintp(1)]):
                target, flow = graph.target[arc], alpha * weights.probability[arc]
                before = mass[target]
                mass[target] = before + flow
                fresh = (before == 0.0) & (flow > 0.0)
                if graph.emission[target] >= 0:
                    reached[np.uintp(n_reached)] = target  # Written in any case, to spare a branch.
                    n_reached += fresh
                elif fresh and size < len(band.state):
                    band.state[size] = target
                    size += 1
                elif fresh:
                    full, mass[target] = True, 0.0
        band.layer[t + 1] = size
        full = full or size + n_reached > len(band.state)
        if full or t == n_frames:
            for i in range(n_reached):
                mass[reached[i]] = 0.0
            if full or ending == 0.0:
                return NO_ROOM_FOR_PATHS if full else NO_PATH
            break

        # Emit the frame in each state that can still end in time, and find the top power of two.
        stop, top = size, np.int64(LEAST)
        timely = late = 0.0
        for i in range(n_reached):
            target = reached[np.uintp(i)]
            arriving, mass[target] = mass[target], 0.0
            if graph.distance[target] > n_frames - t:
                late += arriving
                continue
            timely += arriving
            emission = np.uintp(graph.emission[target])
            if tile.scored_at[emission] != first + t - lane:
                _score(block, weights, scratch, np.intp(emission), first + t - lane)
            at, own = np.uintp(stop), emission * np.uintp(LANES) + np.uintp(lane)
            alpha, power = arriving * tile.scores[own], np.int64(scratch.tile_powers[own])
            band.state[at], band.arriving[at], band.alpha[at] = target, arriving, alpha
            powers[np.uintp(stop - size)] = power
            top = max(top, power + lanes.floor_log2(alpha))
            stop += 1
        if top == np.int64(LEAST):
            return NO_PATH
        if late > 0.0:
            trailed += math.log(timely + late) - math.log(timely)

        # Scale the new layer by that power, and close it up over the states outside the beam.
        bits += top
        begin = size
        for i in range(np.uintp(stop - begin)):
            at, source = np.uintp(size), np.uintp(begin) + i
            alpha = band.alpha[source] * lanes.two_to(max(powers[i] - top, -1023))
            band.state[at], band.arriving[at] = band.state[source], band.arriving[source]
            band.alpha[at] = alpha
            size += alpha > cutoff
    progress.log_likelihood, progress.trailed = bits * math.log(2) + math.log(ending), trailed
    return DONE
