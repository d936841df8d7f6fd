"""Give every Gaussian a full covariance matrix."""

from dataclasses import replace

from dhmm.emissions.full import FullMixtures
from dhmm.models.model import Model
from dhmm.training.gaussians import diagonal_mixtures
from dhmm.training.stage import Run, Stage


class FullCovariance(Stage, frozen=True, tag="full_covariance"):
    """The matrices begin diagonal, and the next pass of re-estimation fills them."""

    def apply(self, model: Model, run: Run) -> Model:
        full = FullMixtures.from_diagonal(diagonal_mixtures(model, self.name))
        return replace(model, emissions=full)
