"""Choose the decoding weights on the speakers that were held out, and give those speakers back."""

from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from msgspec import structs

from dhmm.arrays import Array
from dhmm.decoding.recognition import adapted_by_listening, best_strings
from dhmm.decoding.task import Task, grammar_task, lm_task
from dhmm.graphs.ngram_estimation import estimate_ngrams
from dhmm.graphs.transcripts import transcript_of
from dhmm.models.model import Model
from dhmm.scoring.edits import count_errors
from dhmm.store.partition import Partition
from dhmm.training.speakers import for_new_speakers
from dhmm.training.stage import Run, Stage

_LARGEST_LOOP = 1000
_MOST_SENTENCES = 100_000
_MOST_UNKNOWN = 0.05
_LM_WEIGHTS = np.array([-6.0, -3.0, 0.0, 3.0, 6.0])  # about the default
_PENALTIES = np.array([-60.0, -30.0, 0.0, 30.0, 60.0])


class _Trial(NamedTuple):
    setting: str  #: A field of ``Decoding``.
    values: Array
    tasks: list[Task]


class Tune(Stage, tag="tune"):
    """Chooses ``lm_weight`` under a trigram model of the training text, and ``loop_penalty``.

    The first needs text that covers the held-out words, and the second a small vocabulary.
    """

    def apply(self, model: Model, run: Run) -> Model:
        if not (speakers := model.parts.get("held_out")) or run.whole is None:
            return model
        unseen = run.whole.select(speakers)
        listener = replace(for_new_speakers(model, run), history=())
        trials = _trials(listener, run, Run(unseen, run.engine))
        model = model.with_parts(held_out=None)
        if not trials:
            return model.noted(self.name, "the text is too varied to tune on; weights are defaults")
        errors, n_words = Run(unseen, run.engine).gather(_errors, (listener, trials), name="tuning").tolist()
        raise NotImplementedError
