"""Recognising again from lattices on disk, under other weights or another language model."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dhmm import locations
from dhmm.errors import InputError
from dhmm.formats.slf import TimedSlf, read_timed_slf
from dhmm.frontend.settings import FrontEnd
from dhmm.graphs.lexicon import Lexicon
from dhmm.kernels.search.ngrams import NgramTables
from dhmm.models.calibration import Calibration
from dhmm.recognition.confidence import confidences_of
from dhmm.recognition.lattice_files import lattice_from, origin_of, weights_in
from dhmm.recognition.lattices import NO_WORD, Weights
from dhmm.recognition.output import Lines, Recognised
from dhmm.search.task import Language, spelling_out

_ABSENT = -1


class LatticeShard(NamedTuple):
    """Some files. Its ``key`` changes if any of them does."""

    key: str
    files: list[str]


@dataclass(frozen=True)
class Rescoring:
    """What is applied. A weight that is None is the lattice's own, or failing that the default."""

    folder: str
    front_end: FrontEnd
    lexicon: Lexicon  #: The model's, whole.
    calibration: Calibration | None
    language: Language | None
    lm_weight: float | None
    word_penalty: float | None
    default: Weights

    def weights_for(self, read: TimedSlf) -> Weights:
        own = weights_in(read, self.default)
        weight = own.lm_weight if self.lm_weight is None else self.lm_weight
        return Weights(weight, own.word_penalty if self.word_penalty is None else self.word_penalty)


def rescored_lines(shard: LatticeShard, job: Rescoring) -> Lines:
    """Rescore some lattices, and write out their lines."""
    found = [_rescored(locations.join(job.folder, file), job) for file in shard.files]
    return Lines.of(found, n_best=False)


def _rescored(file: str, job: Rescoring) -> Recognised:
    read = read_timed_slf(file)
    lexicon, numbers = _own_lexicon(read, job.lexicon, file)
    lattice, origin = lattice_from(read, numbers, job.front_end, file=file), origin_of(read)
    if job.language is not None:
        ngrams = _ngrams_for(lexicon, job.language)
        known = np.append(ngrams.of_word != _ABSENT, True)[lattice.word]
        if not lattice.has_path(known):
            return Recognised(read.utterance, origin.recording, [], [], channel=origin.channel)
        lattice = lattice.take(known).under(ngrams)
    weights = job.weights_for(read)
    path = lattice.best_path(weights)
    confidences = confidences_of(lattice, path, weights, lexicon, job.calibration)
    spans = [
        span._replace(start=origin.start + span.start, end=origin.start + span.end)
        for span in lattice.intervals(path, lexicon.words, confidences, job.front_end)
    ]
    best = float(lattice.scores(weights)[path].sum()), [span.label for span in spans]
    return Recognised(read.utterance, origin.recording, spans, [best], channel=origin.channel)


def _own_lexicon(
    read: TimedSlf, whole: Lexicon, file: str
) -> tuple[Lexicon, dict[str | None, int]]:
    """The words of one lattice, and the number of each there."""
    words = [*dict.fromkeys(arc.word for arc in read.network.arcs if arc.word is not None)]
    whole = spelling_out(whole, words)
    found = {word: whole.find(word) for word in words}
    if strangers := [word for word in words if found[word] is None]:
        cause = f"the word {strangers[0]!r} is not in the model's lexicon"
        cause += f", nor are {len(strangers) - 1:,} more" * (len(strangers) > 1)
        remedy = "Give the model that made these lattices, and any --lexicon that it was given."
        raise InputError(cause, file=file, remedy=remedy)
    used = sorted({number for number in found.values() if number is not None})
    place: dict[int | None, int] = {number: i for i, number in enumerate(used)}
    numbers: dict[str | None, int] = {word: place[number] for word, number in found.items()}
    return whole.take(np.array(used, np.int64)), numbers | {None: NO_WORD}


def _ngrams_for(lexicon: Lexicon, language: Language) -> NgramTables:
    found = [language.lexicon.find(word) for word in lexicon.words]
    of_word = [_ABSENT if word is None else language.of_word[word] for word in found]
    return language.ngrams._replace(of_word=np.array(of_word, np.int32))
