"""Juang and Rabiner's training loop: align, cluster each state's frames, and re-estimate."""

from dataclasses import replace

import numpy as np

from dhmm.methods.word_models.model_distance import model_distance
from dhmm.methods.word_models.word_starts import clustering_of, mixtures_of
from dhmm.models.fit import Fit
from dhmm.models.model import Model
from dhmm.store.partition import Partition
from dhmm.training.expectation import expect, features_of
from dhmm.training.kmeans import KMeans, Points, kmeans
from dhmm.training.settings import Count, Positive
from dhmm.training.stage import Contract, Run, Stage, Trait
from dhmm.training.stages.reestimate import Reestimate
from dhmm.training.targets import best_emissions

_SETTINGS = KMeans(start="binary", iterations=10, passes=2, tolerance=1e-2)


class SegmentalKmeans(Stage, frozen=True, tag="segmental_kmeans"):
    """Juang and Rabiner's segmental k-means: align, cluster each state's frames, and re-estimate.

    Parameters
    ----------
    per_state
        The number of components of a state.
    passes
        The largest number of rounds.
    refinements
        The passes of Baum-Welch in each round.
    distance
        It ends when the Monte Carlo distance between successive models is under so many nats a
        frame.
    beam
        The pruning beam, in nats.
    """

    CONTRACT = Contract(needs=(Trait.WORDS,), refuses=(Trait.FULL, Trait.DISCRETE), makes=(Fit,))

    per_state: Count = 5
    passes: Count = 8
    refinements: Count = 2
    distance: Positive = 1.0
    beam: Positive = 300.0

    def advance(self, model: Model, run: Run, step: int) -> Model | None:
        if step >= self.passes or "converged" in run.scratch:
            return None
        width, distortion = clustering_of(model.emissions)
        clusters = kmeans(
            run.engine,
            run.store.partitions,
            _read,
            (model, width),
            sizes=np.full(model.emissions.n_emissions, self.per_state),
            settings=replace(_SETTINGS, distortion=distortion),
        )
        new = replace(model, emissions=mixtures_of(model.emissions, clusters))
        for _ in range(self.refinements):
            new = Reestimate().maximise(
                new, run.gather(expect, (new, False, self.beam), name="E-step")
            )
        distance, fit = model_distance(new, model), new.history[-1].log_likelihood
        new = replace(new, history=model.history).noted(self.name, log_likelihood=fit)
        if step + 1 < self.passes and not (step and distance < self.distance):
            return new
        note = f"the model distance was {distance:.3f} after pass {step + 1}"
        run.scratch["converged"] = True
        return new.noted(self.name, note)


def _read(partition: Partition, shared: tuple[Model, int]) -> Points:
    model, width = shared
    return Points(features_of(partition, model).frames[:, :width], best_emissions(partition, model))
