"""The pieces that a new set of whole-word models is put together from."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dhmm.arrays import Array, owners_of
from dhmm.emissions.autoregressive import AutoregressiveMixtures
from dhmm.emissions.codebook import Distortion, Euclidean, LikelihoodRatio
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.emissions.family import Emissions, MixtureStatistics
from dhmm.emissions.weights import updated_weights
from dhmm.errors import InputError
from dhmm.graphs.topology import Topology, left_to_right, pause_matrix
from dhmm.graphs.tying import Tying
from dhmm.methods.word_models.word_spans import FIRST_WORD
from dhmm.models.model import Model
from dhmm.training.gaussians import frame_sums, mean_and_variance, single_gaussians
from dhmm.training.kmeans import Clusters
from dhmm.training.stage import Run

SMOOTHING_FRAMES = 10.0

_MOST_FRAMES = 2e6
_PAUSE_STATES = 3


def word_topology(model: Model, matrices: Mapping[int, Array]) -> Topology:
    """These matrices for the words' units, and the usual ones for silence and noise."""
    others = [pause_matrix(_PAUSE_STATES), left_to_right(_PAUSE_STATES, self_loop=0.9)]
    units = enumerate(model.lexicon.units)
    return Topology.from_matrices(
        {n: others[u] if u < FIRST_WORD else matrices[u] for u, n in units}
    )


def rebuilt(model: Model, topology: Topology, emissions: Emissions) -> Model:
    """With new states, and an emission for each."""
    return replace(model, topology=topology, tying=Tying.untied(topology), emissions=emissions)


def overall_gaussian(model: Model, run: Run) -> DiagonalMixtures:
    """One Gaussian for all frames."""
    sums = run.gather(frame_sums, model, name="mean and variance", most_frames=_MOST_FRAMES)
    return DiagonalMixtures.flat(1, *mean_and_variance(sums))


def copies(single: Emissions, count: int) -> Emissions:
    """So many emissions like the first."""
    return single.take(np.zeros(count, np.int64))


def estimated(like: Emissions, statistics: MixtureStatistics) -> Emissions:
    """One density for each row of the statistics. A row without frames gets that of all rows."""
    if not statistics.occupancy.any():
        raise InputError("no utterance can be trained on", remedy="See what `dhmm check` says.")
    if isinstance(like, DiagonalMixtures):
        return single_gaussians(like, statistics.sums)
    pooled = statistics.sums.sum(axis=0) / statistics.occupancy.sum()
    return like.update(MixtureStatistics(statistics.sums + pooled)).emissions


def clustering_of(emissions: Emissions) -> tuple[int, Distortion]:
    """How many of a frame's values are clustered for this family, and by what distortion."""
    if isinstance(emissions, AutoregressiveMixtures):
        return emissions.order + 1, LikelihoodRatio()
    assert isinstance(emissions, DiagonalMixtures)  # The stages' contracts refuse any other.
    return len(emissions.centre), Euclidean(emissions.spread)


def mixtures_of(like: Emissions, clusters: Clusters) -> Emissions:
    """An emission for each group, and a component for each of its clusters that has points."""
    kept = clusters.counts > 0
    kept[clusters.offsets[:-1]] |= ~np.logical_or.reduceat(kept, clusters.offsets[:-1])
    offsets = np.searchsorted(np.flatnonzero(kept), clusters.offsets)
    counts, centres = clusters.counts[kept], clusters.centres[kept]
    weights = updated_weights(1 / np.diff(offsets)[owners_of(offsets)], offsets, counts)
    if isinstance(like, AutoregressiveMixtures):
        return like.from_lags(
            offsets, weights, centres, effective_length=like.effective_length, nearest=like.nearest
        )
    assert isinstance(like, DiagonalMixtures)
    scatter = counts[:, None] * clusters.variances[kept]
    typical = np.maximum(scatter.sum(axis=0) / counts.sum(), 0.05 * like.spread**2)
    variances = (scatter + SMOOTHING_FRAMES * typical) / (counts[:, None] + SMOOTHING_FRAMES)
    variances = np.maximum(variances, 0.01 * like.spread**2)
    variances[counts == 0] = like.spread**2
    return replace(like, offsets=offsets, weights=weights, means=centres, variances=variances)
