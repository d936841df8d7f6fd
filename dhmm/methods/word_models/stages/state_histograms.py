"""Juang and Rabiner's post-processor: how long each state lasts, and how loud it is."""

from dhmm.errors import InputError
from dhmm.methods.word_models import postprocessors
from dhmm.methods.word_models.postprocessors import PathCounts, depths_of, shares_of
from dhmm.models.adapter import Adapter
from dhmm.models.model import Model
from dhmm.store.partition import Partition
from dhmm.training.expectation import align_partition
from dhmm.training.settings import PositiveOrZero
from dhmm.training.stage import Contract, Run, Stage


class StateHistograms(Stage, frozen=True, tag="state_histograms"):
    """Rescores the ten best words by histograms of each state's duration and energy.

    Parameters
    ----------
    duration_weight
        The factor on the log-probability of each state's share of the word.
    energy_weight
        The factor on that of its level below the word's peak.
    """

    CONTRACT = Contract(makes=(postprocessors.StateHistograms,))

    duration_weight: PositiveOrZero = 5.0
    energy_weight: PositiveOrZero = 1.5

    def apply(self, model: Model, run: Run) -> Model:
        if self.energy_weight and not has_levels(model):
            cause = "energy histograms need frames that keep their level in decibels"
            raise InputError(cause, remedy="Set energy_weight = 0 in the stage state_histograms.")
        part = postprocessors.StateHistograms.fit(
            run.gather(path_counts, model, name="state histograms"),
            duration_weight=self.duration_weight,
            energy_weight=self.energy_weight,
        )
        return model.with_parts(part)


def has_levels(model: Model) -> bool:
    """Whether the frames that the emissions see still tell their loudness."""
    front_end = model.front_end
    mixed = model.transforms or front_end.normalise_variance or model.has(Adapter)
    return front_end.analysis.level_column is not None and not mixed


def path_counts(partition: Partition, model: Model) -> PathCounts:
    """The shares and depths of the states on the best paths."""
    batch, alignment = align_partition(partition, model)
    states, shares, _ = shares_of(alignment, model.topology)
    aligned = (alignment.state >= 0) & has_levels(model)
    depths = depths_of(batch, model.front_end)[aligned]
    return PathCounts.of(
        model.topology.n_states, (states, shares), (alignment.state[aligned], depths)
    )
