"""Learn how long phones last in each word, for rescoring."""

import numpy as np

from dhmm.models.model import Model
from dhmm.search import phone_durations
from dhmm.search.phone_durations import DurationSums, spoken_phones
from dhmm.store.partition import Partition
from dhmm.training.expectation import align_partition
from dhmm.training.passes import for_workers
from dhmm.training.settings import Positive
from dhmm.training.stage import Contract, Run, Stage

_PACE_FRAMES, _MOST_FRAMES = 60_000, 10_000_000


class PhoneDurations(Stage, frozen=True, tag="phone_durations"):
    """Learns log-normal durations of phones, which rescore the five best strings of words.

    A duration depends on the word, the place in it and whether a pause follows, apart from the
    utterance's speaking rate. A new word gets the durations of its phones. The stage comes last.

    Parameters
    ----------
    weight
        The factor on their log-probabilities.
    """

    CONTRACT = Contract(makes=(phone_durations.PhoneDurations,))

    weight: Positive = 8.0

    def apply(self, model: Model, run: Run) -> Model:
        sent, part = for_workers(model), None
        for most in (_PACE_FRAMES, _MOST_FRAMES):
            found = run.gather(_sums, (sent, part), name="durations", most_frames=most)
            if len(found.keys):
                part = phone_durations.PhoneDurations.fit(found, model.lexicon.words, self.weight)
        if part is None:
            return model.noted(self.name, "left out: no word was aligned")
        return model.with_parts(part)


def _sums(
    partition: Partition, shared: tuple[Model, phone_durations.PhoneDurations | None]
) -> DurationSums:
    model, first = shared
    numbers = {word: number for number, word in enumerate(model.lexicon.words, 1)}
    _, alignment = align_partition(partition, model)
    contexts, frames, owners = spoken_phones(alignment, model.lexicon, numbers)
    return DurationSums.of(
        contexts, first.paced(contexts, frames, owners) if first else np.log(frames)
    )
