"""Mixture weights, which every family treats alike."""

import numpy as np

from dhmm.arrays import Array, owners_of

WEIGHT_FLOOR = 1e-5


def updated_weights(
    weights: Array, offsets: Array, occupancy: Array, floor: float = WEIGHT_FLOOR
) -> Array:
    """Mixture weights in proportion to occupancy; an emission with no frames keeps its own."""
    starts, owner = offsets[:-1], owners_of(offsets)
    occupancy = np.maximum(occupancy, 0)  # A prior may take counts away.
    totals = np.add.reduceat(occupancy, starts)[owner]
    shares = np.where(totals > 1e-10, occupancy / np.maximum(totals, 1e-10), weights)
    shares = np.maximum(shares, floor)
    return shares / np.add.reduceat(shares, starts)[owner]


def sample_components(
    weights: Array, offsets: Array, emissions: Array, random: np.random.Generator
) -> Array:
    """A component of each of the given emissions, drawn by weight."""
    edges = np.concatenate([[0.0], np.cumsum(weights)])
    first, last = offsets[emissions], offsets[emissions + 1]
    drawn = np.searchsorted(edges, random.uniform(edges[first], edges[last]), side="right") - 1
    return np.clip(drawn, first, last - 1)
