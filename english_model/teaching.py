"""What models of clean speech make of the originals: the times that the network is taught."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from dhmm.aligner.align import time_utterances
from dhmm.aligner.timed import Timed
from dhmm.arrays import Array
from dhmm.corpus.audio import load_audio
from dhmm.corpus.utterance import Utterance
from dhmm.graphs.corpus_lexicon import lexicon_for
from dhmm.graphs.topology import SPOKEN_NOISE, Topology
from dhmm.models.model import Model
from dhmm.store.batch import Batch
from dhmm.store.chunks import count_words
from english_model.simulation import RATE

PAUSE = 0  #: The state that stands for every one of silence's.
UNTAUGHT = -1  #: For the frames of noises, and of sound that is none of the words.


class Lesson(NamedTuple):
    """A clean utterance, as one teacher aligned it."""

    samples: Array
    timed: Timed
    starts: Array  #: [visit], in seconds
    states: Array  #: [visit]

    def states_at(self, times: Array) -> Array:
        return self.states[np.maximum(self.starts.searchsorted(times) - 1, 0)]


def lessons(teachers: Sequence[Model], utterances: Sequence[Utterance]) -> Iterator[list[Lesson]]:
    """For each utterance, a lesson from each teacher that could align it."""
    words, _ = lexicon_for(count_words(utterances), teachers[0].lexicon)
    teachers = [replace(teacher, lexicon=words) for teacher in teachers]
    for _, group in groupby(utterances, lambda each: each.speaker):
        own = list(group)
        audio = {each.id: load_audio(each, RATE) for each in own}
        found: dict[str, list[Lesson]] = {name: [] for name in audio}
        for teacher in teachers:
            batch = Batch.of([teacher.front_end.analyse(each) for each in audio.values()], own)
            for timed in time_utterances(teacher, batch, with_states=True, strict=True):
                if isinstance(timed, Timed):
                    name = timed.utterance.id
                    found[name].append(_lesson(audio[name], timed, teacher.topology))
        yield from found.values()


def _lesson(samples: Array, timed: Timed, topology: Topology) -> Lesson:
    visits = [each for each in timed.states if each.end > each.start]
    first_state = dict(zip(topology.units, topology.first_state.tolist(), strict=False))
    middles = [(each.start + each.end) / 2 for each in visits]
    rows = np.searchsorted([each.start for each in timed.phones], middles) - 1
    states = []
    for visit, phone in zip(visits, (timed.phones[row].label for row in rows), strict=True):
        if not phone:
            states.append(PAUSE)
        elif phone == SPOKEN_NOISE or not visit.label:
            states.append(UNTAUGHT)
        else:
            states.append(first_state[phone] + int(visit.label) - 1)
    return Lesson(samples, timed, np.array([each.start for each in visits]), np.array(states))
