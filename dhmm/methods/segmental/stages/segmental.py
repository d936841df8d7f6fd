"""The second layer of a segmental model: how long units last, and which follows which."""

from typing import Annotated

import numpy as np

from dhmm.arrays import Array
from dhmm.methods.segmental.labelled import UNTOLD, Census, take_census
from dhmm.methods.segmental.search import Ending, Search, Segmental
from dhmm.methods.segmental.units import Units
from dhmm.models.durations import DurationKind, Durations, DurationStatistics
from dhmm.models.fit import Fit
from dhmm.models.model import Model
from dhmm.training.settings import (
    Positive,
    within,
)
from dhmm.training.stage import Contract, Run, Stage, Trait

_DISCOUNT = 0.75
_MODERATE = within(0, 100)


class SecondLayer(Stage, frozen=True, tag="segmental"):
    """Fits a duration distribution for each unit and a Kneser-Ney bigram, for the segmental search.

    The bigram's weight and the cost of a phone are ``phone_weight`` and ``phone_penalty`` under
    ``[decoding]``.

    Parameters
    ----------
    durations
        The kind of distribution. A Gaussian is cut off at the limits.
    deviations
        A unit's limits, in standard deviations below and above its mean duration.
    duration_weight
        The factor on the durations' log-probabilities.
    search
        How phones are recognised, unless ``decode`` is told otherwise.
    rho
        In the search ``thesis``, a segment starts within so many frames of the last one's end.
    tau
        In that search, it ends where its log-likelihood a frame has fallen from its peak by this
        share.
    ending
        That search takes the path that most often led (``"max"``), or the one with the best score a
        segment (``"scaled"``).
    """

    CONTRACT = Contract(needs=(Trait.LABELS, Fit), refuses=(Trait.TREES,), makes=(Segmental,))

    durations: DurationKind = "gamma"
    deviations: tuple[Annotated[float, _MODERATE], Annotated[float, _MODERATE]] = (3.0, 3.0)
    duration_weight: Annotated[float, _MODERATE] = 3.0
    search: Search = "exact"
    rho: Annotated[int, _MODERATE] = 3
    tau: Positive = 0.1
    ending: Ending = "max"

    def apply(self, model: Model, run: Run) -> Model:
        units, census = Units.of(model), take_census(model, run)
        lengths = DurationStatistics(_lengths(census, units))
        part = Segmental(
            durations=Durations.fit(lengths, kind=self.durations, deviations=self.deviations),
            bigram=smoothed_bigram(census.pairs),
            counts=census.by_phone.sum(axis=1),
            duration_weight=self.duration_weight,
            search=self.search,
            rho=self.rho,
            tau=self.tau,
            ending=self.ending,
        )
        note = f"{self.durations} durations of {len(units.phone):,} units; {self.search} search"
        return model.with_parts(part).noted(self.name, note)


def smoothed_bigram(pairs: Array) -> Array:
    """Log-probabilities from counts [before, after], by Kneser and Ney's method."""
    seen = pairs > 0
    novelty = (seen.sum(axis=0) + 0.1) / (seen.sum() + 0.1 * len(pairs))
    kept = np.maximum(pairs - _DISCOUNT, 0) / np.maximum(pairs.sum(axis=1, keepdims=True), 1)
    return np.log(kept + (1 - kept.sum(axis=1, keepdims=True)) * novelty)


def _lengths(census: Census, units: Units) -> Array:
    """Counts [unit, frames - 1]. A plain phone has those of all its variants too."""
    counts = np.zeros((len(units.phone), census.by_phone.shape[1]))
    by_context = census.by_context
    np.add.at(counts, units.choice, by_context[:UNTOLD])
    if len(units.sexes) == 1:
        np.add.at(counts, units.choice[0], by_context[UNTOLD])
    counts[: len(units.vowel)] = census.by_phone
    return counts
