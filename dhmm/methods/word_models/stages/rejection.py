"""Learn how well a clip fits when it holds one of the words, and how badly when it does not."""

from dataclasses import replace

import numpy as np

from dhmm.arrays import owners_of
from dhmm.models import rejection
from dhmm.models.model import Model
from dhmm.recognition.isolated import misfits
from dhmm.recognition.recognise import best_strings
from dhmm.search.best_paths import align_words
from dhmm.search.task import Task, grammar_task
from dhmm.store.batch import Batch
from dhmm.store.partition import Partition
from dhmm.training.expectation import unadapted_features_of
from dhmm.training.speakers import for_new_speakers
from dhmm.training.stage import Contract, Run, Stage

_CLIPS = 300


class Rejection(Stage, frozen=True, tag="rejection"):
    """Learns the probability that a clip holds one of the words at all.

    Training clips played backwards stand for speech that is none of the words. The stage comes last
    in a recipe, and does nothing unless every utterance is one word.
    """

    CONTRACT = Contract(makes=(rejection.Rejection,))

    def apply(self, model: Model, run: Run) -> Model:
        if not model.decoding.isolated:
            return model
        model = for_new_speakers(model, run)
        task = grammar_task(model, "isolated")
        shared = (replace(model, lexicon=task.lexicon), task, _CLIPS / run.store.n_utterances)
        pairs = np.array(run.gather(_misfits, shared, name="rejection"))
        if not len(pairs := pairs[np.isfinite(pairs).all(axis=1)]):
            return model
        return model.with_parts(rejection.Rejection.between(*pairs.T))


def _misfits(partition: Partition, shared: tuple[Model, Task, float]) -> tuple[list[float], ...]:
    """For a sample of clips: the misfit of each, and that of its reverse."""
    (model, task, share), base = shared, partition.read()
    rows = np.random.default_rng(len(base)).permutation(len(base))[: 1 + int(share * len(base))]
    owner = owners_of(base.offsets)
    mirrored = base.offsets[owner] + base.offsets[owner + 1] - 1 - np.arange(len(owner))

    def measure(whole: Batch) -> list[float]:
        batch = whole.take(rows)
        paths = align_words(model, batch, best_strings(model, batch, task))
        return misfits(model, batch, paths).tolist()

    backwards = model.features(base.with_frames(base.frames[mirrored]))
    both = measure(unadapted_features_of(partition, model)), measure(backwards)
    return tuple(map(list, zip(*both, strict=True)))
