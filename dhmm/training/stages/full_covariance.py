"""Give every Gaussian a full covariance matrix."""

from dataclasses import replace

from dhmm.emissions.full import FullMixtures
from dhmm.models.model import Model
from dhmm.models.parts import Aspect
from dhmm.training.gaussians import diagonal_mixtures
from dhmm.training.stage import NOT_DIAGONAL, Contract, Run, Stage, Trait


class FullCovariance(Stage, frozen=True, tag="full_covariance"):
    """Turns diagonal Gaussians into full ones, whose matrices the next ``reestimate`` fills."""

    CONTRACT = Contract(
        refuses=(*NOT_DIAGONAL, Trait.ADAPTED), changes=(Aspect.FAMILY,), makes=(Trait.FULL,)
    )

    def apply(self, model: Model, run: Run) -> Model:
        full = FullMixtures.from_diagonal(diagonal_mixtures(model, self.name))
        return replace(model, emissions=full)
