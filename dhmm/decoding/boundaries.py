"""Boundaries finer than a frame."""

import numpy as np

from dhmm.arrays import Array, owners_of
from dhmm.decoding.placement import Placement
from dhmm.graphs.graph import Arcs
from dhmm.kernels.forward_backward import forward_backward

_ACOUSTIC_SCALE = 0.1
_BEAM = 30.0


def expected_lengths(placement: Placement, scale: float = _ACOUSTIC_SCALE) -> Array:
    """The posterior mean number of frames of each visit to a state, on the path that was found."""
    alignment, scorer = placement.alignment, placement.scorer
    visits = alignment.states
    arcs, state_of = _chains(placement)
    found = forward_backward(
        arcs, scorer.form, scorer.inputs, alignment.offsets, beam=_BEAM, acoustic_scale=scale
    )
    shares = found.weight / np.bincount(found.frame, found.weight)[found.frame]
    lengths = np.bincount(found.state, shares, len(arcs.emission))[state_of]
    failed = np.isinf(found.log_likelihood)[owners_of(visits.offsets)]
    return np.where(failed, visits.stop - visits.start, lengths)


def _chains(placement: Placement) -> tuple[Arcs, Array]:
    """Each utterance's visits in a row, between two null states; and the state of each visit."""
    alignment, topology = placement.alignment, placement.model.topology
    visits = alignment.states
    first = visits.offsets + 2 * np.arange(len(visits.offsets))
    start, end = first[:-1], first[1:] - 1
    state_of = np.arange(len(visits.item)) + 2 * owners_of(visits.offsets) + 1
    looping = topology.source == topology.target
    self_loop = np.zeros(topology.n_states)
    self_loop[topology.source[looping]] = topology.probability[looping]
    emission, stay = np.full(first[-1], -1, np.int32), np.zeros(first[-1])
    emission[state_of], stay[state_of] = alignment.emission[visits.start], self_loop[visits.item]
    probability = np.column_stack([stay, 1 - stay])
    probability[end] = probability[start[end - start == 1]] = 0.0
    source, step = np.nonzero(probability)
    distance = np.repeat(end, np.diff(first)) - np.arange(first[-1]) - (emission < 0)
    arcs = Arcs(
        emission=emission,
        first_arc=np.searchsorted(source, np.arange(first[-1] + 1)).astype(np.uint32),
        target=(source + step).astype(np.uint32),
        weight=np.log(probability[source, step]).astype(np.float32),
        label=np.full(len(source), -1, np.int32),
        word=np.zeros(0, np.int32),
        distance=np.maximum(distance, 0).astype(np.int32),
        start=start.copy(),
        end=end,
    )
    return arcs, state_of


def boundary_frames(placement: Placement, base: Array) -> Array:
    """Where each visit starts, in frames from its utterance's start, with a fraction."""
    visits = placement.alignment.states
    before = np.concatenate([[0.0], np.cumsum(expected_lengths(placement))])
    return before[:-1] - before[visits.offsets[owners_of(visits.offsets)]]
