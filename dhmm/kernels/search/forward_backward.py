"""Forward-backward over a graph, keeping only the band of states inside the beam.

The forward pass is scaled by powers of two, so it takes no logarithms, and it scores an emission
only when a state in the band needs it. The backward pass runs on posteriors directly, from the
forward probabilities alone: it scores nothing and cannot overflow.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf
from dhmm.kernels.mixtures.scoring import Tile, checked_inputs, density_of, fill_tile, new_tile
from dhmm.kernels.simd.lanes import (
    LANES,
    LEAST,
    exp_in_parts,
    floor_log2,
    load,
    log,
    splat,
    store,
    two_to,
)

#: The range of a scaled float64, in nats. A wider beam, or none, is this beam.
WIDEST_BEAM = 600.0
#: A pass is repeated with a wider beam if its paths strayed this far towards the beam's edge.
STRAIN_LIMIT = 0.8
BEAM_GROWTH = 3.0

_LARGEST_BAND = 1 << 25
_NO_PATH, _NO_ROOM = -1.0, -2.0


class Occupation(NamedTuple):
    """Sparse state posteriors, sorted by frame, and what else a pass finds."""

    frame: Array
    state: Array
    weight: Array
    arc_counts: Array  #: [arc]
    log_likelihood: Array  #: [utterance]; -inf where there is no path
    beam: Array  #: [utterance]: the beam that it took


class Handicap(NamedTuple):
    """What an emission loses on a frame of its own class: boosted MMI's margin."""

    of_emission: Array  #: int32 [emission]
    of_frame: Array  #: int32 [frame]
    nats: float


NO_HANDICAP = Handicap(np.zeros(0, np.int32), np.zeros(0, np.int32), 0.0)


class _Band(NamedTuple):
    """Layer ``t + 1`` holds the states of frame ``t``, then the null states that follow them."""

    layer: Array
    state: Array
    alpha: Array  #: The scaled forward probability.
    arriving: Array  #: The forward probability before the frame's emission.


class _Found(NamedTuple):
    """The posteriors of states so far, and how many; and those of one utterance's arcs."""

    frame: Array
    state: Array
    weight: Array
    arc: Array
    arc_weight: Array
    size: Array


class _Scratch(NamedTuple):
    """One value for each state of the graph, but for the last."""

    mass: Array
    candidate: Array
    powers: Array
    ratio: Array
    tile_powers: Array  #: [emission, lane]: the powers of two that go with the tile's ``scores``


@leaf
def _score(
    form: Any, tile: Tile, scratch: _Scratch, emission: int, first: int, scale: float, handicap: Any
) -> None:
    """Leave an emission's likelihoods on a tile as factors, and powers of two."""
    total, best = density_of(form, tile, emission)
    if scale != 1:
        total, best = splat(1.0), best + log(total)
    at, tile.scored_at[emission] = emission * LANES, first
    store(tile.scores, at, best)
    for lane in range(min(LANES, len(handicap.of_frame) - first)):
        own = handicap.of_emission[emission] == handicap.of_frame[first + lane]
        tile.scores[at + lane] -= handicap.nats * own
    factors, powers = exp_in_parts(load(tile.scores, at) * splat(scale))
    store(tile.scores, at, factors * total)
    store(scratch.tile_powers, at, powers)


@leaf
def _forward(
    graph: Any,
    probability: Array,
    form: Any,
    inputs: Array,
    first: int,
    n_frames: int,
    start: int,
    end: int,
    beam: float,
    scale: float,
    handicap: Handicap,
    tile: Tile,
    band: _Band,
    scratch: _Scratch,
) -> tuple[float, float]:
    """The log-likelihood, and the nats lost to paths that could not end in time (or a failure)."""
    mass, candidate, powers = scratch.mass, scratch.candidate, scratch.powers
    band.layer[0], band.state[0], band.alpha[0], band.arriving[0] = 0, start, 1.0, 1.0
    size, bits, forced, cutoff, ending = 1, 0.0, 0.0, math.exp(-beam), 0.0
    for t in range(n_frames + 1):
        n, entry, n_emitting, full = 0, band.layer[t], size, False
        while entry < size:
            state = np.uintp(band.state[np.uintp(entry)])
            if entry >= n_emitting:
                band.alpha[entry] = band.arriving[entry] = mass[state]
                if t == n_frames and state == np.uintp(end):
                    ending = mass[state]
                mass[state] = 0.0
            alpha = band.alpha[np.uintp(entry)]
            entry += 1
            for arc in range(graph.first_arc[state], graph.first_arc[state + np.uintp(1)]):
                target, flow = graph.target[arc], alpha * probability[arc]
                before = mass[target]
                mass[target] = before + flow
                fresh = (before == 0.0) & (flow > 0.0)
                if graph.emission[target] >= 0:
                    candidate[np.uintp(n)] = target
                    n += fresh
                elif fresh and size < len(band.state):
                    band.state[size] = target
                    size += 1
                elif fresh:
                    full, mass[target] = True, 0.0
        band.layer[t + 1] = size
        full = full or size + n > len(band.state)
        if full or t == n_frames:
            for i in range(n):
                mass[candidate[i]] = 0.0
            if full or ending == 0.0:
                return -np.inf, _NO_ROOM if full else _NO_PATH
            break

        lane = t % LANES
        if lane == 0:
            fill_tile(form, inputs, first + t, first + n_frames, tile.terms)
        stop, top, kept, lost = size, np.int64(LEAST), 0.0, 0.0
        for i in range(n):
            target = candidate[np.uintp(i)]
            arriving, mass[target] = mass[target], 0.0
            if graph.distance[target] > n_frames - t:
                lost += arriving
                continue
            emission = np.uintp(graph.emission[target])
            if tile.scored_at[emission] != first + t - lane:
                _score(form, tile, scratch, np.intp(emission), first + t - lane, scale, handicap)
            at, own = np.uintp(stop), emission * np.uintp(LANES) + np.uintp(lane)
            alpha, power = arriving * tile.scores[own], np.int64(scratch.tile_powers[own])
            band.state[at], band.arriving[at], band.alpha[at] = target, arriving, alpha
            powers[np.uintp(stop - size)], top = power, max(top, power + floor_log2(alpha))
            kept, stop = kept + arriving, stop + 1
        if top == np.int64(LEAST):
            return -np.inf, _NO_PATH
        if lost > 0.0:
            forced += math.log(kept + lost) - math.log(kept)
        begin, bits = size, bits + top
        for i in range(np.uintp(stop - begin)):
            at, source = np.uintp(size), np.uintp(begin) + i
            alpha = band.alpha[source] * two_to(max(powers[i] - top, -1023))
            band.state[at], band.arriving[at] = band.state[source], band.arriving[source]
            band.alpha[at] = alpha
            size += alpha > cutoff
    return bits * math.log(2) + math.log(ending), forced


@leaf
def _backward(
    graph: Any,
    probability: Array,
    greatest: float,
    first: int,
    n_frames: int,
    end: int,
    floor: float,
    band: _Band,
    ratio: Array,
    found: _Found,
) -> tuple[int, int, float]:
    """Append posteriors, last frame first. Gives the new sizes, and how far a likely state trailed.

    ``ratio`` is a state's posterior over its probability of being arrived at. The states that
    have one are packed at the end of their layer, so that they can be cleared quickly. Their sum,
    times the ``greatest`` probability of an arc, rules out most of the band at a glance.
    """
    n_states, n_arcs, deepest = found.size[0], 0, 1.0
    later_live, later_stop, most = 0, 0, np.inf
    for t in range(n_frames, -1, -1):
        live = stop = band.layer[t + 1]
        for entry in range(stop - 1, band.layer[t] - 1, -1):
            state, alpha = np.uintp(band.state[np.uintp(entry)]), band.alpha[np.uintp(entry)]
            if alpha * most < 0.01 * floor:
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
            if graph.emission[state] < 0:
                ratio[state], most = onward, most + onward * greatest
                onward = 0.0
            else:
                at = np.uintp(min(n_states, len(found.frame) - 1))
                found.frame[at], found.state[at], found.weight[at] = first + t - 1, state, posterior
                n_states += posterior > floor
                deepest = min(deepest, alpha if posterior > 0.2 else 1.0)
                onward = posterior / band.arriving[np.uintp(entry)]
            live -= 1
            band.state[np.uintp(live)], band.arriving[np.uintp(live)] = state, onward
        for entry in range(later_live, later_stop):
            ratio[band.state[np.uintp(entry)]] = 0.0
        most = 0.0
        for entry in range(live, stop):
            ratio[band.state[np.uintp(entry)]] = band.arriving[np.uintp(entry)]
            most += band.arriving[np.uintp(entry)] * greatest
        later_live, later_stop = live, stop
    return n_states, n_arcs, -math.log(deepest)


@kernel
def _forward_backward(
    graph: Any,
    probability: Array,
    greatest: float,
    form: Any,
    inputs: Array,
    offsets: Array,
    utterance: int,
    widest_beam: float,
    acoustic_scale: float,
    handicap: Handicap,
    floor: float,
    tile: Tile,
    band: _Band,
    scratch: _Scratch,
    found: _Found,
    counts: Array,
    beams: Array,
    log_likelihoods: Array,
) -> tuple[int, bool]:
    """Go on from ``utterance``. Gives the first not done, and whether the band lacked room."""
    while utterance < len(beams):
        first, n_frames = offsets[utterance], offsets[utterance + 1] - offsets[utterance]
        start, end, beam = graph.start[utterance], graph.end[utterance], beams[utterance]
        if graph.distance[start] > n_frames or n_frames == 0:
            utterance += 1
            continue
        log_likelihood, strain = _forward(
            graph, probability, form, inputs, first, n_frames, start, end,
            beam, acoustic_scale, handicap, tile, band, scratch,
        )  # fmt: skip
        if strain == _NO_ROOM:
            return utterance, True
        n_states, n_arcs = found.size[0], 0
        if strain != _NO_PATH:
            n_states, n_arcs, depth = _backward(
                graph, probability, greatest, first, n_frames, end, floor, band, scratch.ratio,
                found,
            )  # fmt: skip
            strain = max(strain, depth)
        if beam < widest_beam and (strain == _NO_PATH or strain > STRAIN_LIMIT * beam):
            beams[utterance] = min(beam * BEAM_GROWTH, widest_beam)
            continue
        if n_states >= len(found.frame) or n_arcs >= len(found.arc):
            return utterance, False
        for i in range((n_states - found.size[0]) // 2):
            a, b = found.size[0] + i, n_states - 1 - i
            found.frame[a], found.frame[b] = found.frame[b], found.frame[a]
            found.state[a], found.state[b] = found.state[b], found.state[a]
            found.weight[a], found.weight[b] = found.weight[b], found.weight[a]
        for i in range(np.uintp(n_arcs)):
            counts[np.uintp(found.arc[i])] += found.arc_weight[i]
        found.size[0], log_likelihoods[utterance] = n_states, log_likelihood
        utterance += 1
    return utterance, False


def forward_backward(
    graph: Any,
    form: Any,
    inputs: Array,
    offsets: Array,
    *,
    beam: float,
    widest_beam: float = WIDEST_BEAM,
    acoustic_scale: float = 1.0,
    handicap: Handicap = NO_HANDICAP,
    floor: float = 1e-4,
) -> Occupation:
    """The posteriors of a batch, given a graph's ``Arcs`` with a start and an end an utterance.

    Posteriors under ``floor`` are left out. An utterance whose band would pass about 700 MB is
    given up, like one with no path.
    """
    inputs, offsets = checked_inputs(form, inputs), np.require(offsets, np.int64, ("C", "W"))
    n_states, n_utterances = len(graph.emission), len(offsets) - 1
    longest = int(np.diff(offsets).max(initial=0))
    probability, tile = np.exp(graph.weight), new_tile(form)
    scratch = _Scratch(
        np.zeros(n_states),
        np.empty(n_states + 1, np.uint32),
        np.empty(n_states, np.int64),
        np.zeros(n_states),
        np.empty_like(tile.scores),
    )
    beams = np.full(n_utterances, min(float(beam), WIDEST_BEAM))
    log_likelihoods = np.full(n_utterances, -np.inf)
    band_size, found = min(256 * (longest + 2), _LARGEST_BAND), _new_found(8 * len(inputs) + 8)
    done, counts = 0, np.zeros(len(graph.target))
    while done < n_utterances:
        state, layer = np.empty(band_size, np.uint32), np.empty(longest + 2, np.int64)
        band = _Band(layer, state, np.empty(band_size), np.empty(band_size))
        done, band_full = _forward_backward(
            graph, probability, float(probability.max(initial=0)), form, inputs, offsets, done,
            float(widest_beam), float(acoustic_scale), handicap, float(floor),
            tile, band, scratch, found, counts, beams, log_likelihoods,
        )  # fmt: skip
        if band_full and band_size == _LARGEST_BAND:
            done += 1
        elif band_full:
            band_size = min(4 * band_size, _LARGEST_BAND)
        elif done < n_utterances:
            smaller, found = found, _new_found(4 * len(found.frame))
            for old, new in zip(smaller, found, strict=True):
                new[: len(old)] = old
    n = found.size[0]
    return Occupation(
        found.frame[:n], found.state[:n], found.weight[:n], counts, log_likelihoods, beams
    )


def _new_found(size: int) -> _Found:
    frame, state, arc = (np.empty(size, np.int32) for _ in range(3))
    weight, arc_weight = (np.empty(size, np.float32) for _ in range(2))
    return _Found(frame, state, weight, arc, arc_weight, np.zeros(1, np.int64))
