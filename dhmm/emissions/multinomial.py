"""Counts of symbols: a frame says how often each came up in some trials."""

from dataclasses import dataclass

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.categorical import Categorical
from dhmm.emissions.family import Emissions, Evaluation
from dhmm.persistence import persistent


@persistent("multinomial")
@dataclass(frozen=True, eq=False)
class Multinomial(Categorical):
    """The terms are the counts and 1. Only sampling needs ``n_trials``."""

    n_trials: int = 1

    @property
    def working_width(self) -> int:
        return self.n_components + self.n_symbols

    def terms(self, frames: Array) -> Array:
        return np.hstack([frames, np.ones((len(frames), 1))])

    def inputs(self, frames: Array) -> Array:
        return Emissions.inputs(self, frames)

    def evaluate(self, frames: Array) -> Evaluation:
        return Emissions.evaluate(self, frames)

    def log_base(self, frames: Array) -> Array:
        from scipy.special import gammaln

        counts = np.asarray(frames, np.float64)
        return np.nan_to_num(gammaln(counts.sum(axis=1) + 1) - gammaln(counts + 1).sum(axis=1))

    def sample(self, emissions: Array, random: np.random.Generator) -> Array:
        return random.multinomial(self.n_trials, self.probabilities[emissions])
