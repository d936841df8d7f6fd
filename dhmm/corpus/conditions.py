"""A corpus under noise or at other speeds: in its place, to test, or beside it, to train on."""

import dataclasses
import hashlib
import re
from collections.abc import Sequence

from msgspec.structs import replace

from dhmm.corpus.audio import load_audio, probe
from dhmm.corpus.noise import Noise
from dhmm.corpus.reading import Corpus
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError
from dhmm.formats.intervals import Interval
from dhmm.locations import resolve
from dhmm.spooling.spool import Spool

_COPY_MARK = re.compile(r"\+(noise|speed)\d+$")


def with_noise(corpus: Corpus, noise: Noise) -> Corpus:
    """The same utterances, each with this noise added."""
    noise = _checked(noise)
    noisy = Spool(replace(utterance, noise=noise) for utterance in corpus.utterances)
    return dataclasses.replace(corpus, utterances=noisy)


def with_copies(corpus: Corpus, noises: Sequence[Noise], speeds: Sequence[float] = ()) -> Corpus:
    """The corpus, and a copy of it under each noise and at each speed.

    A speaker's copy is another speaker, since either changes how the voice is normalised.
    """
    if not noises and not speeds:
        return corpus
    utterances = Spool(corpus.utterances)
    for number, noise in enumerate(map(_checked, noises), 1):
        for each in corpus.utterances:
            utterances.append(replace(_copy(each, f"+noise{number}"), noise=noise))
    for number, speed in enumerate(speeds, 1):
        for each in corpus.utterances:
            utterances.append(_at_speed(_copy(each, f"+speed{number}"), speed))
    return dataclasses.replace(corpus, utterances=utterances)


def original_speaker(name: str) -> str:
    """The speaker of whom this one is a copy, or else this one."""
    return _COPY_MARK.sub("", name)


def _copy(utterance: Utterance, mark: str) -> Utterance:
    speaker = utterance.speaker and utterance.speaker + mark
    return replace(utterance, id=utterance.id + mark, speaker=speaker)


def _at_speed(utterance: Utterance, speed: float) -> Utterance:
    def scaled(labels: tuple[Interval, ...] | None) -> tuple[Interval, ...] | None:
        return labels and tuple(
            each._replace(start=each.start / speed, end=each.end / speed) for each in labels
        )

    phones, word_times = scaled(utterance.phones), scaled(utterance.word_times)
    return replace(utterance, speed=speed, phones=phones, word_times=word_times)


def _checked(noise: Noise) -> Noise:
    if noise.file is None:
        return noise
    source = Utterance("noise", resolve(noise.file), "noise")
    samples = load_audio(source, probe(source).sample_rate)
    if not samples.any():
        raise InputError("this is silence, not noise", file=noise.file, remedy="Name another file.")
    return replace(noise, file=source.audio, digest=hashlib.sha256(samples.data).hexdigest()[:16])
