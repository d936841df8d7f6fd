"""Replace the emissions with the probabilities of the words of one codebook."""

from dataclasses import replace

import numpy as np

from dhmm.emissions.categorical import Categorical
from dhmm.emissions.family import MixtureStatistics
from dhmm.methods.word_models.word_starts import clustering_of
from dhmm.models.model import Model
from dhmm.models.parts import Aspect
from dhmm.store.partition import Partition
from dhmm.training.expectation import features_of, occupy
from dhmm.training.kmeans import KMeans, Points, kmeans
from dhmm.training.settings import Count
from dhmm.training.stage import Contract, Run, Stage, Trait

_SETTINGS = KMeans(start="binary", iterations=8, passes=3, tolerance=1e-2, sample=30_000)
_FRAMES_A_CODEWORD = 20


class Discrete(Stage, frozen=True, tag="discrete"):
    """Replaces the emissions with probabilities of codewords, counted under the old emissions.

    Parameters
    ----------
    codewords
        The largest size of the codebook.
    """

    CONTRACT = Contract(
        refuses=(Trait.FULL, Trait.DISCRETE, Trait.ADAPTED),
        changes=(Aspect.FAMILY,),
        makes=(Trait.DISCRETE,),
    )

    codewords: Count = 256

    def apply(self, model: Model, run: Run) -> Model:
        width, distortion = clustering_of(model.emissions)
        size = int(np.clip(run.store.n_frames // _FRAMES_A_CODEWORD, 1, self.codewords))
        settings, partitions = replace(_SETTINGS, distortion=distortion), run.store.partitions
        clusters = kmeans(
            run.engine, partitions, _read, (model, width), sizes=size, settings=settings
        )
        flat = Categorical.flat(model.emissions.n_emissions, clusters.codebook())
        counts = run.gather(_counts, (model, flat), name="codewords")
        model = replace(model, emissions=flat.update(counts).emissions)
        return model.noted(self.name, f"the codebook has {size:,} codewords")


def _read(partition: Partition, shared: tuple[Model, int]) -> Points:
    return Points(features_of(partition, shared[0]).frames[:, : shared[1]])


def _counts(partition: Partition, shared: tuple[Model, Categorical]) -> MixtureStatistics:
    batch, posteriors = occupy(partition, shared[0])
    return posteriors.statistics(shared[1], batch.frames)
