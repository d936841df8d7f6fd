"""Into speaker-adaptive training, and out of it."""

from dataclasses import replace

from dhmm.emissions.family import MixtureStatistics
from dhmm.models.adapter import Adapter
from dhmm.models.model import Model
from dhmm.persistence import digest
from dhmm.store.partition import Partition
from dhmm.training.expectation import occupy, unadapted_features_of
from dhmm.training.gaussians import diagonal_mixtures, twin_statistics
from dhmm.training.stage import Run

_SMOOTHING_FRAMES = 20.0


def adapting(model: Model) -> Model:
    """A model that is trained from here on with each speaker adapted to it as it is now."""
    target = replace(model, unadapted=model.unadapted or model.emissions, history=(), parts={})
    return replace(model, unadapted=None).with_parts(Adapter(target, digest(target)))


def for_new_speakers(model: Model, run: Run) -> Model:
    """A model that needs no adapter: it has emissions for frames that are not yet adapted."""
    if not model.has(Adapter):
        return model
    statistics = run.gather(_unadapted_statistics, model, name="unadapted emissions")
    update = model.emissions.update(statistics, variance_smoothing=_SMOOTHING_FRAMES)
    return replace(model, unadapted=update.emissions).without(Adapter)


def _unadapted_statistics(partition: Partition, model: Model) -> MixtureStatistics:
    batch, posteriors = occupy(partition, model, viterbi=True)
    gaussians, twins = diagonal_mixtures(model, "sat"), unadapted_features_of(partition, model)
    return twin_statistics(gaussians, batch.frames, posteriors, gaussians, twins.frames)
