"""Abdulla and Kasabov's post-processor: a mixture over the share of a word that a state takes."""

from dhmm.methods.word_models import postprocessors
from dhmm.methods.word_models.stages.state_histograms import path_counts
from dhmm.models.model import Model
from dhmm.training.settings import Count, Positive
from dhmm.training.stage import Contract, Run, Stage


class DurationMixtures(Stage, frozen=True, tag="duration_mixtures"):
    """Log-densities of so many ``components``, times ``weight``, reorder the best candidates."""

    CONTRACT = Contract(makes=(postprocessors.DurationMixtures,))

    components: Count = 3
    weight: Positive = 2.0

    def apply(self, model: Model, run: Run) -> Model:
        counts = run.gather(path_counts, model, name="state durations")
        part = postprocessors.DurationMixtures.fit(
            counts, components=self.components, weight=self.weight
        )
        return model.with_parts(part)
