"""Abdulla and Kasabov's post-processor: a mixture over the share of a word that a state takes."""

from dhmm.methods.word_models import postprocessors
from dhmm.methods.word_models.stages.state_histograms import path_counts
from dhmm.models.model import Model
from dhmm.training.settings import Count, Positive
from dhmm.training.stage import Contract, Run, Stage


class DurationMixtures(Stage, frozen=True, tag="duration_mixtures"):
    """Rescores the ten best words by a Gaussian mixture over each state's share of the word.

    Parameters
    ----------
    components
        The number of Gaussians in a mixture.
    weight
        The factor on their log-densities.
    """

    CONTRACT = Contract(makes=(postprocessors.DurationMixtures,))

    components: Count = 3
    weight: Positive = 2.0

    def apply(self, model: Model, run: Run) -> Model:
        counts = run.gather(path_counts, model, name="state durations")
        part = postprocessors.DurationMixtures.fit(
            counts, components=self.components, weight=self.weight
        )
        return model.with_parts(part)
