"""Monophones that begin where another model finds the phones, and not flat."""

from dataclasses import dataclass, replace

from dhmm.arrays import ranges
from dhmm.emissions.family import MixtureStatistics
from dhmm.models.model import Model
from dhmm.models.parts import Part
from dhmm.persistence import persistent
from dhmm.search.adaptation import adapted
from dhmm.search.best_paths import align_batch
from dhmm.store.partition import Partition
from dhmm.training.expectation import features_of
from dhmm.training.stage import Contract, Run, Stage
from dhmm.training.targets import even_states, labelled_statistics

_MOST_FRAMES = 720_000  # Two hours are plenty for one Gaussian a state.
_SMOOTHING_FRAMES = 20.0


@persistent("teacher")
@dataclass(frozen=True, eq=False)
class Teacher(Part):
    """A trained model with the same units, words and base frames. Only checkpoints have it."""

    NAME = "teacher"

    model: Model


class StartFrom(Stage, frozen=True, tag="start_from"):
    """Trains each state on its share of the phones that another model aligns.

    ``train --from`` puts it after ``flat_start``. Without such a model it changes nothing.
    """

    CONTRACT = Contract()

    def apply(self, model: Model, run: Run) -> Model:
        if (teacher := model.part(Teacher)) is None:
            return model.noted(self.name, "left out: no model was given with --from")
        model = model.without(Teacher)
        shared = teacher.model, replace(model, history=())
        found = run.gather(_statistics, shared, name="starting", most_frames=_MOST_FRAMES)
        update = model.emissions.update(found, variance_smoothing=_SMOOTHING_FRAMES)
        return replace(model, emissions=update.emissions)


def _statistics(partition: Partition, shared: tuple[Model, Model]) -> MixtureStatistics:
    teacher, model = shared
    heard = adapted(teacher, teacher.features(partition.read()), align_batch)
    phones = align_batch(teacher, heard).phones
    rows, offsets = ranges(phones.start, phones.stop - phones.start)
    states = even_states(offsets, phones.item, model.topology.first_state)
    emissions = model.tying.value[model.tying.root[states]]
    frames = features_of(partition, model).frames
    return labelled_statistics(model.emissions, frames, rows, emissions)
