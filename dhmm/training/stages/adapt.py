"""MAP adaptation (Gauvain and Lee, 1994), from a prior that one MLLR transform has moved."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from dhmm.arrays import Array, owners_of
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.emissions.family import MixtureStatistics
from dhmm.emissions.gaussian import GaussianPrior
from dhmm.graphs.tying import Tying
from dhmm.kernels.mixtures.row_transforms import weighted_scatters
from dhmm.models.borrowing import Borrowed
from dhmm.models.boundary_model import BoundaryModel
from dhmm.models.corrections import HeldTimes
from dhmm.models.fit import Fit
from dhmm.models.model import Model
from dhmm.statistics import Additive
from dhmm.store.partition import Partition
from dhmm.training.expectation import Expectation, occupy, summarise, unadapted_features_of
from dhmm.training.gaussians import diagonal_mixtures
from dhmm.training.settings import (
    FINITE,
    Count,
    Positive,
)
from dhmm.training.speakers import adapting
from dhmm.training.stage import NOT_DIAGONAL, Contract, Run, Stage

PRIOR_FRAMES = 10.0
_TRANSFORM_CAUTION = 50.0  # The map of all means needs so many times the frames that one mean does.
_VARIANCE_CAUTION = 4.0  # A variance needs so many times the frames that a mean does.


class Adapt(Stage, frozen=True, tag="adapt"):
    """Adapts the Gaussians to the corpus by MLLR and then MAP. ``dhmm adapt`` runs it.

    Gaussians that the corpus hardly uses follow the others, through the linear map of all means.

    Parameters
    ----------
    passes
        The number of passes over the corpus.
    prior_frames
        A mean's old value counts as so many frames.
    """

    CONTRACT = Contract(refuses=NOT_DIAGONAL, makes=(Fit,))

    passes: Count = 2
    prior_frames: Annotated[Positive, FINITE] = PRIOR_FRAMES

    def advance(self, model: Model, run: Run, step: int) -> Model | None:
        if step >= self.passes:
            return None
        prior = run.scratch.setdefault("prior", replace(model, history=(), parts={}))
        listener = model
        if model.unadapted is not None:
            listener = replace(adapting(prior), emissions=model.emissions)
            listener = listener.with_parts(*model.parts_like(HeldTimes))
        found = run.gather(_expect, (listener, prior.unadapted), name="E-step")
        fit = found.expectation.fit(model.emissions)
        model = model.noted(
            self.name, log_likelihood=found.expectation.log_likelihood / fit.n_frames
        )
        silence = model.tying.silent_emissions(model.topology)
        emissions = self._moved(
            diagonal_mixtures(prior, self.name), found.expectation.emissions, silence
        )
        unadapted = prior.unadapted
        if isinstance(unadapted, DiagonalMixtures) and found.unadapted:
            unadapted = self._moved(unadapted, found.unadapted, silence)
        model = replace(model, emissions=emissions, unadapted=unadapted).with_parts(fit)
        if step == self.passes - 1 and (model.has(HeldTimes) or model.has(Borrowed)):
            model = self._with_monophones_moved(model, run)
        return model

    def _with_monophones_moved(self, model: Model, run: Run) -> Model:
        """Those that place boundaries follow too, where times are marked or the phones are new."""
        kept = model.part(BoundaryModel)
        if kept is None or not isinstance(prior := kept.emissions, DiagonalMixtures):
            return model
        tying = Tying.of_emissions(model.topology, kept.emission)
        monophones = Model(kept.front_end, model.lexicon, model.topology, tying, prior)
        monophones = monophones.with_parts(*model.parts_like(HeldTimes))
        for _ in range(self.passes):
            found = run.gather(_expect, (monophones, None), name="E-step").expectation
            moved = self._moved(prior, found.emissions, tying.silent_emissions(model.topology))
            monophones = replace(monophones, emissions=moved)
        return model.with_parts(replace(kept, emissions=monophones.emissions))

    def _moved(
        self, old: DiagonalMixtures, statistics: MixtureStatistics, silence: Array
    ) -> DiagonalMixtures:
        owner, count = owners_of(old.offsets), _VARIANCE_CAUTION * self.prior_frames
        means = _regressed_means(
            old, statistics, ~np.isin(owner, silence), _TRANSFORM_CAUTION * self.prior_frames
        )
        prior = GaussianPrior(
            weight_counts=self.prior_frames * old.weights * np.diff(old.offsets)[owner],
            mean=means,
            mean_count=self.prior_frames,
            scatter=count * old.variances,
            scatter_count=count,
        )
        floor = (old.variances / old.spread**2).min(axis=0)
        return old.update(statistics, prior=prior, min_occupancy=0, variance_floor=floor).emissions


def _regressed_means(
    old: DiagonalMixtures, statistics: MixtureStatistics, rows: Array, prior_frames: float
) -> Array:
    """The likeliest affine map of the means in ``rows``, drawn towards the identity."""
    width, sums = len(old.centre), statistics.sums[rows]
    means = (old.means[rows] - old.centre) / old.spread
    precisions = old.spread**2 / old.variances[rows]
    vectors = np.hstack([means, np.ones((len(means), 1))])
    imagined = prior_frames * old.weights[rows] / max(old.weights[rows].sum(), 1e-10)
    scatters = weighted_scatters(vectors, (sums[:, -1] + imagined)[:, None] * precisions)
    residuals = (sums[:, :width] - sums[:, -1:] * means) * precisions
    shifts = np.linalg.solve(scatters + np.eye(width + 1), (residuals.T @ vectors)[..., None])
    moved = old.means.copy()
    moved[rows] += vectors @ shifts[..., 0].T * old.spread
    return moved


@dataclass(frozen=True)
class _Found(Additive):
    expectation: Expectation
    unadapted: MixtureStatistics | None


def _expect(partition: Partition, shared: tuple[Model, DiagonalMixtures | None]) -> _Found:
    model, unadapted = shared
    batch, posteriors = occupy(partition, model)
    statistics, twins = posteriors.statistics(model.emissions, batch.frames), None
    if unadapted is not None:
        twins = posteriors.statistics(unadapted, unadapted_features_of(partition, model).frames)
    return _Found(summarise(partition, model, batch, posteriors, statistics), twins)
