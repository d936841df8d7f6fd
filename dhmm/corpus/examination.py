"""Read every sample of an utterance, to find what its header does not tell."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dhmm.corpus.audio import load_audio, probe
from dhmm.corpus.feature_files import load_features
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError, Skipped
from dhmm.locations import again_if_remote

_FULL_SCALE = 0.999


class Examined(NamedTuple):
    """An utterance's audio. Of features, only the duration and the digest are known."""

    duration: float
    digest: bytes = b""
    sample_rate: int | None = None
    channels: int = 1
    is_cut_off: bool = False
    swing: float | None = None  # from the lowest sample to the highest
    clipped: float = 0.0  # the share of samples at full scale
    has_unread_end: bool = False


def examine(utterances: Sequence[Utterance], _: None = None) -> list[Examined | Skipped]:
    """What each utterance's audio is like, or why it cannot be used."""
    found: list[Examined | Skipped] = []
    for utterance in utterances:
        try:
            found.append(_examined(utterance))
        except InputError as error:
            found.append(Skipped.because(utterance.id, error))
    return found


def _examined(utterance: Utterance) -> Examined:
    header = probe(utterance)
    if utterance.is_features:
        loaded, _ = again_if_remote(utterance.audio, lambda: load_features(utterance))
        frames = np.ascontiguousarray(loaded)
        return Examined(header.duration, hashlib.sha256(frames.data).digest()[:16])
    samples = load_audio(utterance, header.sample_rate)
    clipped = np.count_nonzero(samples > _FULL_SCALE) + np.count_nonzero(samples < -_FULL_SCALE)
    return Examined(
        duration=len(samples) / header.sample_rate,
        digest=hashlib.sha256(samples.data).digest()[:16],
        sample_rate=header.sample_rate,
        channels=header.channels,
        is_cut_off=header.is_cut_off,
        has_unread_end=header.has_unread_end,
        swing=float(np.ptp(samples)),
        clipped=int(clipped) / len(samples),
    )
