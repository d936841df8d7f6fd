"""Train detectors, and give the later stages their outputs beside the usual features."""

from dataclasses import replace
from itertools import takewhile

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.methods.segmental.stages.phone_map import MapPhones
from dhmm.methods.unit_discovery.detectors import Detectors
from dhmm.methods.unit_discovery.stages.cepstra import Cepstra
from dhmm.methods.unit_discovery.stages.detectors import TrainDetectors
from dhmm.methods.unit_discovery.tandem import Tandem
from dhmm.models.fit import Fit
from dhmm.models.model import Model
from dhmm.models.parts import Aspect
from dhmm.store.partition import Partition
from dhmm.training.gaussians import diagonal_mixtures
from dhmm.training.settings import Count
from dhmm.training.stage import NEW_HMMS, NOT_DIAGONAL, Contract, Run, Situation, Stage, Trait
from dhmm.training.stages.hold_out import HoldOut
from dhmm.training.stages.normalisation_prior import NormalisationPrior

_MOST_FRAMES = 1e6
_PREPARING = (HoldOut, NormalisationPrior, MapPhones, Cepstra)


class AddTandem(TrainDetectors, frozen=True, tag="tandem"):
    """Trains detectors as ``detectors`` does, and adds their outputs to the features.

    It has the settings of that stage too, and goes before the stage that starts the HMMs.

    Parameters
    ----------
    components
        So many principal components of the detectors' log-odds join each frame.
    """

    CONTRACT = Contract(
        refuses=(Fit, Trait.ADAPTED, *NOT_DIAGONAL),
        changes=(Aspect.FEATURES, *NEW_HMMS),
        makes=(Detectors, Trait.TRANSFORMED),
    )

    components: Count = 16

    def contract(self, given: Situation) -> Contract:
        """The aligner's HMMs do not outlast the change of features."""
        return self.CONTRACT

    def advance(self, model: Model, run: Run, step: int) -> Model | None:
        if "added" in run.scratch:
            return None
        if (trained := super().advance(model, run, step)) is not None:
            return trained
        return self._added(model, run) if model.has(Detectors) else None

    def _added(self, model: Model, run: Run) -> Model:
        scatter = run.gather(_scatter, model, name="tandem", most_frames=_MOST_FRAMES)
        scatter /= scatter[-1, -1]
        mean = scatter[-1, :-1]
        directions = np.linalg.eigh(scatter[:-1, :-1] - np.outer(mean, mean))[1]
        components = directions[:, ::-1][:, : self.components].astype(np.float32)
        tandem = Tandem(model[Detectors], mean.astype("f4"), components, model.transforms)
        ones = np.ones(len(diagonal_mixtures(model, self.name).centre) + components.shape[1])
        emissions = DiagonalMixtures.flat(model.emissions.n_emissions, 0 * ones, ones)
        model = replace(model, transforms=(tandem,), emissions=emissions)
        note = f"{components.shape[1]} values added to each frame"
        run.scratch["added"] = True
        return model.without(Fit).noted(self.name, note)


def with_tandem(stages: tuple[Stage, ...]) -> tuple[Stage, ...]:
    """A recipe's stages with this one before the HMMs are started, unless they have it."""
    if any(isinstance(stage, AddTandem) for stage in stages):
        return stages
    place = len(list(takewhile(lambda stage: isinstance(stage, _PREPARING), stages)))
    return (*stages[:place], AddTandem(), *stages[place:])


def _scatter(partition: Partition, model: Model) -> Array:
    """Of the log-odds with a last 1."""
    base = partition.read()
    frames = model.front_end.finish(base.frames, base.offsets, base.speakers)
    values = model[Detectors].log_odds(frames, base.offsets)
    values = np.column_stack([values, np.ones(len(values))])
    return values.T @ values
