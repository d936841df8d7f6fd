"""A corpus under noise: in its place, to test, or beside it, to train on several conditions."""

import dataclasses
import hashlib
from collections.abc import Sequence

from msgspec.structs import replace

from dhmm.corpus.audio import load_audio, probe
from dhmm.corpus.noise import Noise
from dhmm.corpus.reading import Corpus
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError
from dhmm.locations import resolve
from dhmm.spooling.spool import Spool

_COPY_MARK = "+noise"


def with_noise(corpus: Corpus, noise: Noise) -> Corpus:
    """The same utterances, each with this noise added."""
    noise = _checked(noise)
    noisy = Spool(replace(utterance, noise=noise) for utterance in corpus.utterances)
    return dataclasses.replace(corpus, utterances=noisy)


def with_noisy_copies(corpus: Corpus, conditions: Sequence[Noise]) -> Corpus:
    """The corpus, and a copy of it for each condition.

    A speaker's copy is another speaker, since noise changes the means by which it is normalised.
    """
    if not conditions:
        return corpus
    utterances = Spool(corpus.utterances)
    for number, noise in enumerate(map(_checked, conditions), 1):
        mark = f"{_COPY_MARK}{number}"
        for each in corpus.utterances:
            speaker = each.speaker and each.speaker + mark
            utterances.append(replace(each, id=each.id + mark, speaker=speaker, noise=noise))
    return dataclasses.replace(corpus, utterances=utterances)


def original_speaker(name: str) -> str:
    """The speaker of whom this one is a noisy copy, or else this one."""
    original, mark, number = name.rpartition(_COPY_MARK)
    return original if mark and number.isdecimal() else name


def _checked(noise: Noise) -> Noise:
    if noise.file is None:
        return noise
    source = Utterance("noise", resolve(noise.file), "noise")
    samples = load_audio(source, probe(source).sample_rate)
    if not samples.any():
        raise InputError("this noise file is silent", file=noise.file, remedy="Name another file.")
    return replace(noise, file=source.audio, digest=hashlib.sha256(samples.data).hexdigest()[:16])
