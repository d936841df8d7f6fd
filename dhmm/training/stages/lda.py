"""Linear discriminant analysis of spliced frames, with the tied states as classes."""

from dataclasses import dataclass, replace

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.emissions.family import MixtureStatistics
from dhmm.kernels.mixtures.linear_form import LinearForm
from dhmm.models.model import Model
from dhmm.models.parts import Aspect
from dhmm.models.projection import Projection, spliced_blocks
from dhmm.statistics import Additive
from dhmm.store.partition import Partition
from dhmm.training.expectation import align_partition, occupy
from dhmm.training.gaussians import diagonal_mixtures, twin_sums
from dhmm.training.passes import for_workers
from dhmm.training.settings import Count, CountOrZero
from dhmm.training.stage import NOT_DIAGONAL, Contract, Run, Stage, Trait

_MOST_FRAMES = 2e7
_FRAMES_A_VALUE = 100  # With fewer for each spliced value, the scatter cannot be trusted.
_RIDGE = 1e-6


@dataclass(frozen=True)
class _Scatter(Additive):
    sums: Array  #: [emission, value + 1]; the last is the count
    scatter: Array  #: [value + 1, value + 1]


class Lda(Stage, frozen=True, tag="lda"):
    """Splices the static features of neighbouring frames, and projects them by LDA.

    The mixtures are carried over to the new features. With too little speech, nothing changes.

    Parameters
    ----------
    context
        The number of frames on either side.
    dimensions
        The number of values that are kept.
    """

    CONTRACT = Contract(
        refuses=(*NOT_DIAGONAL, Trait.ADAPTED),
        changes=(Aspect.FEATURES,),
        makes=(Trait.TRANSFORMED,),
    )

    context: CountOrZero = 3
    dimensions: Count = 40

    def apply(self, model: Model, run: Run) -> Model:
        old = diagonal_mixtures(model, self.name)
        width = len(old.centre) if model.transforms else model.front_end.base_width
        sent = for_workers(model)
        shared = (sent, width, self.context)
        partitions = run.spread(_MOST_FRAMES, model)
        found = run.engine.map_reduce(_scatter, partitions, shared, name="scatter")
        n_inputs, n_frames = len(found.scatter) - 1, int(found.scatter[-1, -1])
        n_classes = np.count_nonzero(found.sums[:, -1])
        if n_frames < _FRAMES_A_VALUE * n_inputs or n_classes <= min(self.dimensions, n_inputs):
            why = (
                f"{n_frames:,} frames of speech in {n_classes:,} states "
                "are too few to estimate a projection"
            )
            return model.noted(self.name, f"left out: {why}")
        matrix, mean, variance = discriminants(found.sums, found.scatter, self.dimensions)
        projection = Projection(width, self.context, matrix)
        flat = DiagonalMixtures.flat(old.n_components, mean, variance)
        flat = replace(flat, offsets=old.offsets, weights=old.weights)
        like = DiagonalMixtures.flat(1, mean, variance).linear_form
        sums = run.gather(_carry_over, (sent, projection, like), name="new features")
        emissions = flat.update(MixtureStatistics(sums), variance_smoothing=20.0).emissions
        model = replace(model, transforms=(*model.transforms, projection), emissions=emissions)
        return model.noted(self.name, f"projected {n_inputs} spliced values to {len(matrix)}")


def discriminants(sums: Array, scatter: Array, dimensions: int) -> tuple[Array, Array, Array]:
    """The rows that part the classes best, each with a variance of 1 within a class.

    Also gives the overall mean and variance of what they make.
    """
    sums, count = sums[sums[:, -1] > 0], scatter[-1, -1]
    mean = scatter[-1, :-1] / count
    total = scatter[:-1, :-1] / count - np.outer(mean, mean)
    between = sums[:, :-1].T / sums[:, -1] @ sums[:, :-1] / count - np.outer(mean, mean)
    within = total - between + _RIDGE * (np.trace(total) / len(total) + 1) * np.eye(len(total))
    whiten = np.linalg.inv(np.linalg.cholesky(within))
    spreads, directions = np.linalg.eigh(whiten @ between @ whiten.T)
    matrix = directions.T[::-1][:dimensions] @ whiten
    return matrix, matrix @ mean, 1 + spreads[::-1][:dimensions]


def _scatter(partition: Partition, shared: tuple[Model, int, int]) -> _Scatter:
    """Of speech alone."""
    model, width, context = shared
    batch, alignment = align_partition(partition, model)
    rows = np.flatnonzero(alignment.state >= model.topology.first_state[1])
    rows = rows[np.argsort(alignment.emission[rows], kind="stable")]
    emission, n_values = alignment.emission[rows], (2 * context + 1) * width + 1
    sums, scatter = np.zeros((model.emissions.n_emissions, n_values)), np.zeros((n_values,) * 2)
    for places, block in spliced_blocks(batch, width, context, rows):
        vectors = np.ones((len(block), n_values))
        vectors[:, :-1] = block
        classes, first = np.unique(emission[places], return_index=True)
        sums[classes] += np.add.reduceat(vectors, first)
        scatter += vectors.T @ vectors
    return _Scatter(sums, scatter)


def _carry_over(partition: Partition, shared: tuple[Model, Projection, LinearForm]) -> Array:
    model, projection, like = shared
    batch, posteriors = occupy(partition, model, viterbi=True)
    both = np.hstack([batch.frames, projection.apply(batch).frames])
    return twin_sums(model.emissions.linear_form, both, *posteriors[:3], like=like)
