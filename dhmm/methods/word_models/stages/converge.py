"""Baum-Welch under Ingale's stopping rule, which each word meets in its own time."""

from dataclasses import replace

import numpy as np

from dhmm.arrays import Array, owners_of
from dhmm.emissions.family import MixtureStatistics
from dhmm.methods.word_models.word_starts import SMOOTHING_FRAMES
from dhmm.models.fit import Fit
from dhmm.models.model import Model
from dhmm.training.expectation import BEAM, expect
from dhmm.training.gaussians import diagonal_mixtures
from dhmm.training.settings import Count, Positive
from dhmm.training.stage import NOT_DIAGONAL, Contract, Run, Stage, Trait


class Converge(Stage, frozen=True, tag="converge"):
    """Baum-Welch on whole words, each of which stops once a pass has changed it little enough.

    Parameters
    ----------
    passes
        The largest number of passes.
    probability_change
        The limit on the Euclidean norms of the changes of a word's transitions and of its weights.
    gaussian_change
        The limit on those of its means and of its variances, in units of the frames' own deviation
        and variance.
    """

    CONTRACT = Contract(needs=(Trait.WORDS,), refuses=(Trait.TREES, *NOT_DIAGONAL), makes=(Fit,))

    passes: Count = 50
    probability_change: Positive = 0.01
    gaussian_change: Positive = 0.1

    def advance(self, model: Model, run: Run, step: int) -> Model | None:
        topology = model.topology
        moving = run.scratch.get("moving", np.ones(len(topology.units), bool))
        if step >= self.passes or not moving.any():
            return None
        old = diagonal_mixtures(model, self.name)
        found = run.gather(expect, (model, False, BEAM), name="E-step")
        fit = found.fit(old)
        of_component = topology.unit_of[owners_of(old.offsets)]
        of_transition = topology.unit_of[topology.source]
        statistics = MixtureStatistics(found.emissions.sums * moving[of_component, None])
        new = old.update(statistics, variance_smoothing=SMOOTHING_FRAMES).emissions
        after = topology.updated(found.transition_counts * moving[of_transition], floor=1e-3)
        limits = self.probability_change, self.gaussian_change
        moving = (
            (_norms(after.probability - topology.probability, of_transition) > limits[0])
            | (_norms(new.weights - old.weights, of_component) > limits[0])
            | (_norms((new.means - old.means) / old.spread, of_component) > limits[1])
            | (_norms((new.variances - old.variances) / old.spread**2, of_component) > limits[1])
        )
        model = model.noted(self.name, log_likelihood=found.log_likelihood / found.n_frames)
        if step + 1 == self.passes or not moving.any():
            note = (
                f"{np.sum(~moving):,} of {len(moving):,} units had converged after pass {step + 1}"
            )
            model = model.noted(self.name, note)
        run.scratch["moving"] = moving
        return replace(model, emissions=new, topology=after).with_parts(fit)


def _norms(changes: Array, units: Array) -> Array:
    return np.sqrt(np.bincount(units, np.square(changes).reshape(len(units), -1).sum(axis=1)))
