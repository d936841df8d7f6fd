"""Left-to-right words, started by cutting every example into equal parts."""

from collections import Counter

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.autoregressive import AutoregressiveMixtures
from dhmm.emissions.family import Emissions, MixtureStatistics
from dhmm.errors import InputError
from dhmm.frontend.lpc import Lpc
from dhmm.graphs.topology import Topology, left_to_right
from dhmm.methods.word_models.word_spans import FIRST_WORD, unit_spans
from dhmm.methods.word_models.word_starts import (
    copies,
    estimated,
    overall_gaussian,
    rebuilt,
    word_topology,
)
from dhmm.models.model import Model
from dhmm.store.partition import Partition
from dhmm.training.settings import Count, Positive, Share
from dhmm.training.stage import NEW_HMMS, Contract, Run, Situation, Stage, Trait
from dhmm.training.targets import labelled_statistics

_FEWEST_STATES, _MOST_STATES = 3, 60
_USUAL_SECONDS = 0.4


class EvenStart(Stage, frozen=True, tag="even_start"):
    """Starts left-to-right HMMs of whole words from equal parts of their examples.

    The examples are found by alignment if there has been training, and otherwise by their loudness.
    Self-loops follow from their lengths. On an LPC front end, the densities are autoregressive.

    Parameters
    ----------
    word_states
        The number of states of every word.
    state_seconds
        Without ``word_states``, a word gets a state for each so many seconds of its median length.
    skip
        The share of departures from a state that jump over the next.
    effective_length
        For autoregressive densities, a frame counts as so many independent samples.
    nearest
        For those, only the nearest density of a mixture counts (PGAM), and not their sum (GAM).
    """

    CONTRACT = Contract(needs=(Trait.WORDS,), changes=NEW_HMMS)

    word_states: Count | None = None
    state_seconds: Positive = 0.03
    skip: Share = 0.0
    effective_length: Positive = 100.0
    nearest: bool = False

    def contract(self, given: Situation) -> Contract:
        if isinstance(given.front_end.analysis, Lpc):
            refuses = (Trait.TRANSFORMED, Trait.ADAPTED)
            return self.CONTRACT._replace(refuses=refuses, makes=(Trait.AUTOREGRESSIVE,))
        return self.CONTRACT

    def apply(self, model: Model, run: Run) -> Model:
        old, shift = model, model.front_end.frame_shift
        lengths: list[list[tuple[int, int]]] = [[] for _ in model.lexicon.units]
        for (unit, length), count in sorted(run.gather(_lengths, old, name="durations").items()):
            lengths[unit].append((length, count))
        matrices = {u: self._matrix(_median(each, shift), shift) for u, each in enumerate(lengths)}
        topology = word_topology(model, matrices)
        like = copies(self._density(model, run), topology.n_states)
        statistics = run.gather(_statistics, (old, topology, like), name="even parts")
        model = rebuilt(model, topology, estimated(like, statistics))
        sizes = np.diff(topology.first_state)[FIRST_WORD:]
        if self.word_states or not len(sizes):
            return model
        note = f"words get {sizes.min()} to {sizes.max()} states, by their durations"
        return model.noted(self.name, note)

    def _matrix(self, frames: float, shift: float) -> Array:
        by_duration = np.clip(frames * shift / self.state_seconds, _FEWEST_STATES, _MOST_STATES)
        n_states = int(min(self.word_states or round(by_duration), frames))
        return left_to_right(n_states, self_loop=max(1 - n_states / frames, 0.1), skip=self.skip)

    def _density(self, model: Model, run: Run) -> Emissions:
        analysis = model.front_end.analysis
        if not isinstance(analysis, Lpc):
            return overall_gaussian(model, run)
        if model.front_end.normalise != "none":
            cause = "autoregressive densities need the lags as the analysis gives them"
            raise InputError(cause, remedy='Set normalise = "none" in the recipe\'s [front_end].')
        white = np.eye(1, analysis.order + 1)
        return AutoregressiveMixtures(
            np.arange(2), np.ones(1), white, self.effective_length, self.nearest
        )


def _median(counted: list[tuple[int, int]], shift: float) -> float:
    if not counted:
        return max(_USUAL_SECONDS / shift, 1.0)
    lengths, counts = np.array(counted).T
    return float(lengths[counts.cumsum().searchsorted(counts.sum() / 2)])


def _lengths(partition: Partition, old: Model) -> dict[tuple[int, int], int]:
    spans = unit_spans(partition, old)[1]
    return dict(Counter(zip(spans.unit.tolist(), spans.length.tolist(), strict=True)))


def _statistics(
    partition: Partition, shared: tuple[Model, Topology, Emissions]
) -> MixtureStatistics:
    old, topology, like = shared
    batch, spans = unit_spans(partition, old)
    return labelled_statistics(like, batch.frames, *spans.even_states(topology.first_state))
