"""Embedded Baum-Welch or Viterbi training, with mixtures that grow by splitting."""

from dataclasses import replace
from math import ceil

import numpy as np

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.models.fit import Fit
from dhmm.models.model import Model
from dhmm.training.expectation import BEAM, Expectation
from dhmm.training.gaussians import diagonal_mixtures
from dhmm.training.passes import expectation_of
from dhmm.training.settings import Count, Positive, PositiveOrZero
from dhmm.training.stage import NOT_DIAGONAL, Contract, Run, Situation, Stage

_GROWING_SHARE = 0.7  # of the passes; the rest let the last components settle
_SIZE_POWER = 0.65
_MOST_COMPONENTS = 200_000
_OCCUPANCY_POWER = 0.3
_FRAMES_A_COMPONENT = 25


class Reestimate(Stage, frozen=True, tag="reestimate"):
    """Embedded Baum-Welch over whole transcripts.

    If ``per_state``, ``components`` or ``size`` is set, mixtures grow by splitting in the first 70
    % of the passes.

    Parameters
    ----------
    passes
        The number of passes over the corpus.
    viterbi
        Count along the best path alone.
    per_state
        Grow to so many components in every state.
    components
        Grow to so many components in all, shared out by occupancy.
    size
        Grow to ``size`` × frames^0.65 components in all, shared out by occupancy.
    at_least
        With ``size``, the states get at least so many components on average.
    beam
        The pruning beam, in nats.
    variance_floor
        No variance falls below this share of the variance of all frames.
    variance_smoothing
        Variances are drawn towards the mean variance with the weight of so many frames.
    hours
        A pass takes an even sample of about so many hours.
    frames_per_component
        A state grows only while it has so many frames for each component.
    transitions
        Whether the transition probabilities are updated.
    """

    CONTRACT = Contract(makes=(Fit,))

    passes: Count = 4
    viterbi: bool = False
    per_state: Count | None = None
    components: Count | None = None
    size: Positive | None = None
    at_least: Positive = 1.0
    beam: Positive = BEAM
    variance_floor: Positive = 0.01
    #: Frames of the mean variance that each component is given.
    variance_smoothing: PositiveOrZero = 20.0
    hours: Positive | None = None
    frames_per_component: Positive | None = None
    transitions: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if [self.per_state, self.components, self.size].count(None) < 2:
            raise InputError("per_state, components and size exclude one another")

    @property
    def grows(self) -> bool:
        return bool(self.per_state or self.components or self.size)

    def contract(self, given: Situation) -> Contract:
        """Only diagonal Gaussians can be split."""
        return self.CONTRACT._replace(refuses=NOT_DIAGONAL if self.grows else ())

    def expected_components(self, n_frames: float) -> float:
        return self.components or min((self.size or 0) * n_frames**_SIZE_POWER, _MOST_COMPONENTS)

    def advance(self, model: Model, run: Run, step: int) -> Model | None:
        if step >= self.passes:
            return None
        most = self.hours and 3600 * self.hours / model.front_end.frame_shift
        found = expectation_of(model, run, viterbi=self.viterbi, beam=self.beam, most_frames=most)
        model = self.maximise(model, found)
        del found  # The statistics are as large as the model, which splitting copies.
        return self.grown(model, step)

    def grown(self, model: Model, step: int) -> Model:
        """After any splitting that is due in this pass."""
        splits_left = min(ceil(_GROWING_SHARE * self.passes), max(self.passes - 1, 1)) - step
        if splits_left > 0 and self.grows:
            model = self._grow(model, splits_left)
        return model

    def maximise(self, model: Model, found: Expectation) -> Model:
        """The M-step."""
        fit = found.fit(model.emissions)
        update = model.emissions.update(
            found.emissions,
            variance_floor=self.variance_floor,
            variance_smoothing=self.variance_smoothing,
        )
        topology = model.topology
        if self.transitions:
            topology = topology.updated(found.transition_counts)
        model = model.noted(self.name, log_likelihood=found.log_likelihood / found.n_frames)
        return replace(model, emissions=update.emissions, topology=topology).with_parts(fit)

    def _grow(self, model: Model, splits_left: int) -> Model:
        """By the same factor at each split."""
        emissions, fit = diagonal_mixtures(model, self.name), model[Fit]
        sizes = np.diff(emissions.offsets)
        if self.per_state:
            wanted = np.rint(sizes * (self.per_state / sizes) ** (1 / splits_left)).astype(np.int64)
        else:
            sized = max((self.size or 0) * fit.n_frames**_SIZE_POWER, self.at_least * len(sizes))
            sized = min(sized, _MOST_COMPONENTS)
            growth = ((self.components or sized) / sizes.sum()) ** (1 / splits_left)
            wanted = share_out(round(sizes.sum() * growth), fit.occupancy, sizes)
        if self.frames_per_component:
            wanted = np.minimum(wanted, fit.occupancy // self.frames_per_component).astype(np.int64)
        return replace(model, emissions=emissions.split(wanted))


def share_out(total: int, occupancy: Array, sizes: Array) -> Array:
    """Components for each emission: no fewer than ``sizes``, and no more than its frames bear."""
    most = np.maximum(occupancy // _FRAMES_A_COMPONENT, sizes)
    claim = np.maximum(occupancy, 1.0) ** _OCCUPANCY_POWER
    low, high = 0.0, float(total)
    for _ in range(50):
        middle = (low + high) / 2
        fits = np.clip(np.rint(middle * claim), sizes, most).sum() <= total
        low, high = (middle, high) if fits else (low, middle)
    return np.clip(np.rint(low * claim), sizes, most).astype(np.int64)
