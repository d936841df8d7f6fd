"""Teach the front end what speech is like on average, for voices of which it hears little."""

from dataclasses import replace

import numpy as np
from msgspec import structs

from dhmm.frontend.moments import Moments
from dhmm.frontend.settings import FrontEnd
from dhmm.models.model import Model
from dhmm.models.parts import Aspect
from dhmm.store.partition import Partition
from dhmm.training.settings import Positive
from dhmm.training.stage import Contract, Run, Stage

_MOST_FRAMES = 2e6


class NormalisationPrior(Stage, frozen=True, tag="normalisation_prior"):
    """Learns the corpus's mean and variance, which steady those of a speaker with little speech.

    It changes the frames, so it comes first in a recipe.

    Parameters
    ----------
    frames
        They count as so many frames beside each speaker's own.
    """

    CONTRACT = Contract(changes=(Aspect.FEATURES,))

    frames: Positive = 100.0

    def apply(self, model: Model, run: Run) -> Model:
        prior = corpus_moments(model.front_end, run).as_prior(self.frames)
        return replace(model, front_end=structs.replace(model.front_end, prior=prior))


def corpus_moments(front_end: FrontEnd, run: Run) -> Moments:
    """Of a sample of the base frames, as one group."""
    return run.gather(_moments, front_end, name="prior", most_frames=_MOST_FRAMES)


def _moments(partition: Partition, front_end: FrontEnd) -> Moments:
    batch = partition.read()
    return front_end.moments(batch.frames, batch.offsets)[0].pooled(np.zeros(len(batch), np.int64))
