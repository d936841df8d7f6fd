"""Into speaker-adaptive training, and out of it."""

from dataclasses import replace

from dhmm.models.adapter import Adapter
from dhmm.models.model import Model
from dhmm.persistence import digest
from dhmm.training.passes import scorer_of, unadapted_statistics
from dhmm.training.stage import Run

_SMOOTHING_FRAMES = 20.0


def adapting(model: Model) -> Model:
    """A model that is trained from here on with each speaker adapted to it as it is now."""
    emissions = scorer_of(model.emissions)
    unadapted = model.unadapted and scorer_of(model.unadapted)
    target = replace(model, emissions=emissions, unadapted=unadapted, history=(), parts={})
    return replace(model, unadapted=None).with_parts(Adapter(target, digest(target)))


def for_new_speakers(model: Model, run: Run) -> Model:
    """A model that needs no adapter: it has emissions for frames that are not yet adapted."""
    if not model.has(Adapter):
        return model
    statistics = unadapted_statistics(model, run)
    update = model.emissions.update(statistics, variance_smoothing=_SMOOTHING_FRAMES)
    return replace(model, unadapted=update.emissions).without(Adapter)
