"""Choose the decoding weights on the speakers that were held out, and give those speakers back."""

from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from msgspec import structs

from dhmm.arrays import Array
from dhmm.corpus.utterance import Utterance
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.transcripts import transcript_of
from dhmm.models.model import Model
from dhmm.ngrams.estimation import estimate_ngrams
from dhmm.recognition.recognise import adapted_by_listening, best_strings
from dhmm.scoring.edits import count_errors
from dhmm.search.task import Task, grammar_task, lm_task
from dhmm.store.partition import Partition
from dhmm.training.speakers import for_new_speakers
from dhmm.training.stage import Run, Stage
from dhmm.training.stages.hold_out import HeldOut

_LARGEST_LOOP = 1000
_MOST_SENTENCES = 100_000
_MOST_UNKNOWN = 0.1
_PENALTY_STEP = 20.0
_STEPS = np.arange(-2.0, 3.0)  # tried on either side of the default
_CAUTION = 0.1
_PATHS = 1000  # Ten searches are made, so each is narrower than the one that users get.


class _Trial(NamedTuple):
    """One setting of ``Decoding``, tried at ``default + step * _STEPS``."""

    setting: str
    default: float
    step: float
    tasks: list[Task]
    under: str


class Tune(Stage, frozen=True, tag="tune"):
    """Chooses ``loop_penalty`` in a loop of words, and ``lm_weight`` under a trigram model.

    The first needs a small vocabulary, and the second training text that has the held-out words.
    """

    def apply(self, model: Model, run: Run) -> Model:
        if not run.held_out:
            return model
        unseen = Run(run.whole.select(run.held_out), run.engine)
        tuned = model.without(HeldOut)
        if (grammar := model.decoding.grammar) != "loop":
            return tuned.noted(self.name, f"the grammar {grammar} has no weight that is tuned")
        if not (trials := _trials(model, run, unseen)):
            return tuned.noted(self.name, "held-out words are too new; weights stay at defaults")
        listener = replace(for_new_speakers(model, run), history=())
        counts = unseen.gather(_count_errors, (listener, trials), name="tuning")
        for trial, (*errors, n_words) in zip(trials, counts, strict=True):
            place = best_step(np.array(errors))
            value = round(trial.default + trial.step * place, 1)
            rates = ", ".join(
                f"{100 * count / max(n_words, 1):.1f} % at {trial.default + trial.step * step:g}"
                for count, step in zip(errors, _STEPS, strict=True)
            )
            note = f"{trial.setting} {value:g}, from held-out word errors {trial.under}: {rates}"
            decoding = structs.replace(tuned.decoding, **{trial.setting: value})
            tuned = replace(tuned, decoding=decoding).noted(self.name, note)
        return tuned


def best_step(errors: Array) -> float:
    """The bottom of a parabola through the counts, drawn towards 0 as far as they are noisy."""
    places = np.linspace(_STEPS[0], _STEPS[-1], 41)
    curve = np.polyval(np.polyfit(_STEPS, errors, 2), places)
    return float(places[np.argmin(curve + _CAUTION * np.sqrt(errors.min() + 4) * places**2)])


def _trials(model: Model, run: Run, unseen: Run) -> list[_Trial]:
    lexicon, given, trials = model.lexicon, model.decoding, []
    model = replace(
        model, decoding=structs.replace(given, max_active=min(given.max_active, _PATHS))
    )
    sentences = [
        [lexicon.words[word] for word in _said(utterance, lexicon)]
        for utterance in islice(run.store.utterances(), _MOST_SENTENCES)
    ]
    known = {word for sentence in sentences for word in sentence}
    new = [
        lexicon.words[w] not in known for u in unseen.store.utterances() for w in _said(u, lexicon)
    ]
    if not new or np.mean(new) > _MOST_UNKNOWN:
        return []
    task, step = lm_task(model, estimate_ngrams(sentences)), given.lm_weight / 5
    tasks = [replace(task, lm_weight=given.lm_weight + step * each) for each in _STEPS]
    trials.append(_Trial("lm_weight", given.lm_weight, step, tasks, "under the training text"))
    if len(known) <= _LARGEST_LOOP:
        task, step = grammar_task(model, "loop"), _PENALTY_STEP
        tasks = [replace(task, word_penalty=given.loop_penalty + step * each) for each in _STEPS]
        trials.append(_Trial("loop_penalty", given.loop_penalty, step, tasks, "in a loop"))
    return trials


def _said(utterance: Utterance, lexicon: Lexicon) -> list[int]:
    return [word for word in transcript_of(utterance, lexicon).numbers if lexicon.spoken[word]]


def _count_errors(partition: Partition, shared: tuple[Model, list[_Trial]]) -> Array:
    """[trial, step + 1]: errors, and last the number of words."""
    model, trials = shared
    listening = replace(trials[0].tasks[2], max_active=model.decoding.max_active)
    batch = adapted_by_listening(model, model.features(partition.read()), listening)
    said = [[model.lexicon.words[w] for w in _said(u, model.lexicon)] for u in batch.utterances]

    def errors(task: Task) -> int:
        found = best_strings(replace(model, lexicon=task.lexicon), batch, task)
        heard = ([task.lexicon.words[word] for word in string] for string in found)
        return sum(count_errors(*pair).errors for pair in zip(said, heard, strict=True))

    return np.array([[*map(errors, trial.tasks), sum(map(len, said))] for trial in trials])
