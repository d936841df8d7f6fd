"""Subtitles are cut for reading, often in the middle of a word, so neighbours are heard as one."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace as replace_field
from itertools import groupby

from msgspec.structs import replace

from dhmm.corpus.audio import probe
from dhmm.corpus.reading import Corpus
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError

#: Seconds that speech may lie outside its rough times. The aligner can pass over what is not in a
#: transcript. Training cannot, so it looks less far.
ALIGNING_REACH, TRAINING_REACH = 3.0, 0.5


def with_rough_times_joined(corpus: Corpus, reach: float) -> Corpus:
    """Each run of rough utterances becomes one that is ``reach`` longer at either end.

    They are its ``turns``.
    """
    if not any(each.is_rough for each in corpus.utterances):
        return corpus
    joined = [each for each in corpus.utterances if not each.is_rough]
    rough = [each for each in corpus.utterances if each.is_rough]
    rough.sort(key=lambda each: (each.recording, each.start))
    for _, members in groupby(rough, lambda each: each.recording):
        cues, duration = list(members), float("inf")
        with suppress(InputError):  # It is reported when the audio is read.
            duration = probe(replace(cues[0], start=0.0, end=None)).duration
        joined += (_joined(run, reach, duration) for run in _runs(cues, reach))
    return replace_field(corpus, utterances=tuple(joined))


def _runs(cues: Sequence[Utterance], reach: float) -> Iterator[list[Utterance]]:
    run: list[Utterance] = []
    reached = 0.0
    for cue in cues:
        if run and cue.start - reached >= 2 * reach:
            yield run
            run = []
        run.append(cue)
        reached = max(reached, cue.end or cue.start)
    yield run


def _joined(run: list[Utterance], reach: float, duration: float) -> Utterance:
    first, speakers = run[0], {each.speaker for each in run}
    return replace(
        first,
        speaker=first.speaker if len(speakers) == 1 else first.recording,
        words=tuple(word for each in run for word in each.words or ()),
        start=max(first.start - reach, 0.0),
        end=min(max(each.end or each.start for each in run) + reach, duration),
        is_rough=False,
        turns=tuple(run),
    )
