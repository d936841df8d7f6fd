"""One linear transform under which diagonal covariances fit best: MLLT."""

from dataclasses import dataclass, replace

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.kernels.mixtures.accumulation import accumulate
from dhmm.kernels.mixtures.blending import blend
from dhmm.kernels.mixtures.row_transforms import best_rows, weighted_scatters
from dhmm.models.model import Model
from dhmm.models.parts import Aspect
from dhmm.models.projection import Projection
from dhmm.statistics import Additive
from dhmm.store.partition import Partition
from dhmm.training.expectation import align_partition
from dhmm.training.gaussians import diagonal_mixtures
from dhmm.training.passes import for_workers
from dhmm.training.stage import NOT_DIAGONAL, Contract, Run, Stage, Trait

_MOST_FRAMES = 2e6
_FRAMES_A_VALUE = 200


@dataclass(frozen=True)
class _Scatters(Additive):
    sums: Array  #: [component, term]
    scatters: Array  #: [value, value, value]: of frames, weighted by the precision of each value


class Mllt(Stage, frozen=True, tag="mllt"):
    """Rotates the features and the means to suit diagonal Gaussians (MLLT).

    A ``reestimate`` should follow, for the variances.
    """

    CONTRACT = Contract(
        refuses=(*NOT_DIAGONAL, Trait.ADAPTED),
        changes=(Aspect.FEATURES,),
        makes=(Trait.TRANSFORMED,),
    )

    def apply(self, model: Model, run: Run) -> Model:
        old, sent = diagonal_mixtures(model, self.name), for_workers(model)
        partitions = run.spread(_MOST_FRAMES, model)
        found = run.engine.map_reduce(_scatters, partitions, sent, name="scatters")
        width, count = len(old.centre), found.sums[:, -1].sum()
        if count < _FRAMES_A_VALUE * width:
            return model.noted(
                self.name,
                f"left out: {count:,.0f} frames of speech are too few to estimate a transform",
            )
        rooted = found.sums[:, :width] / np.sqrt(np.maximum(found.sums[:, -1:], 1e-10))
        about_means = found.scatters - weighted_scatters(rooted, old.spread**2 / old.variances)
        turn = best_rows(about_means, np.zeros((width, width)), count, iterations=40)
        scale = np.exp(-np.linalg.slogdet(turn)[1] / width)  # keeps likelihoods comparable
        matrix = scale * old.spread[:, None] * turn / old.spread
        *earlier, last = model.transforms or (None,)
        if isinstance(last, Projection):
            transforms = (*earlier, replace(last, matrix=matrix @ last.matrix))
        else:
            transforms = (*model.transforms, Projection(width, 0, matrix))
        emissions = _turned(
            replace(old, variances=scale**2 * old.variances), matrix, found.sums[:, -1] / count
        )
        return replace(model, transforms=transforms, emissions=emissions).noted(self.name)


def _turned(old: DiagonalMixtures, matrix: Array, shares: Array) -> DiagonalMixtures:
    means, centre = old.means @ matrix.T, matrix @ old.centre
    spread = np.sqrt(shares @ (old.variances + (means - centre) ** 2))
    return replace(old, means=means, centre=centre, spread=spread)


def _scatters(partition: Partition, model: Model) -> _Scatters:
    """Of speech alone."""
    batch, alignment = align_partition(partition, model)
    form, width = model.emissions.linear_form, batch.frames.shape[1]
    speech = alignment.state >= model.topology.first_state[1]
    frames, emission = batch.frames[speech], alignment.emission[speech]
    sums = accumulate(form, frames, np.arange(len(frames)), emission, np.ones(len(frames)))
    precisions = blend(form, frames, emission, -2 * form.coefficients[:, width:-1])
    return _Scatters(sums, weighted_scatters((frames - form.centre) * form.scale, precisions))
