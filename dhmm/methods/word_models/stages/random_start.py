"""Ingale's flat start: every transition and every weight alike, and means drawn by chance."""

from dataclasses import replace

import numpy as np

from dhmm.methods.word_models.word_starts import rebuilt, word_topology
from dhmm.models.model import Model
from dhmm.training.gaussians import diagonal_mixtures
from dhmm.training.settings import Count, CountOrZero
from dhmm.training.stage import NEW_HMMS, Contract, Run, Stage, Trait
from dhmm.training.stages.flat_start import FlatStart

_SCATTER = 0.3  # of the frames' deviation
_EXIT = 0.02


class RandomStart(Stage, frozen=True, tag="random_start"):
    """Starts ergodic HMMs of whole words with uniform transitions and weights, and random means.

    Parameters
    ----------
    word_states, per_state
        The numbers of states of a word, and of Gaussians of a state.
    seed
        The seed of the means.
    """

    CONTRACT = Contract(needs=(Trait.WORDS,), changes=NEW_HMMS)

    word_states: Count = 9
    per_state: Count = 4
    seed: CountOrZero = 0

    def apply(self, model: Model, run: Run) -> Model:
        n = self.word_states
        matrix = np.full((n + 2, n + 2), (1 - _EXIT) / n)
        matrix[:, -1] = _EXIT
        topology = word_topology(model, dict.fromkeys(range(len(model.lexicon.units)), matrix))
        single = diagonal_mixtures(FlatStart(word_states=n).apply(model, run), self.name)
        flat = single.take(np.repeat(np.arange(topology.n_states), self.per_state))
        steps = np.random.default_rng(self.seed).normal(0, _SCATTER, flat.means.shape)
        emissions = replace(
            flat,
            offsets=self.per_state * np.arange(topology.n_states + 1),
            weights=flat.weights / self.per_state,
            means=flat.means + steps * np.sqrt(flat.variances),
        )
        return rebuilt(model, topology, emissions)
