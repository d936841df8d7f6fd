"""The models that the decoding benchmarks share. ``DHMM_KEEP`` names a folder that keeps them."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import soundfile

import dhmm
from benchmarks.harness import AN4_LEXICON, AN4_LM, CMUDICT, an4, librispeech_held_out, scratch
from dhmm.corpus.audio import load_audio
from dhmm.corpus.reading import read_corpus
from dhmm.corpus.utterance import Utterance
from dhmm.models.storage import is_model

RATE = 16000


class Recogniser(NamedTuple):
    """The ``auto`` model, what it listens for, and a folder of WAV files with their texts."""

    model: Path
    lexicon: Path
    lm: Path
    test: Path


@contextmanager
def folders() -> Iterator[tuple[Path, Path]]:
    """One for models, and one for results."""
    warnings.simplefilter("ignore", dhmm.DhmmWarning)
    with scratch() as folder:
        kept = Path(os.environ.get("DHMM_KEEP", folder)).resolve()
        kept.mkdir(parents=True, exist_ok=True)
        yield kept, folder


def an4_recogniser(kept: Path) -> Recogniser:
    split = an4()
    test = write_clips(kept / "an4-clips", read_corpus(split.test).utterances)
    return Recogniser(
        trained(split.train, kept / "an4-auto", AN4_LEXICON), AN4_LEXICON, AN4_LM, test
    )


def cmudict_recogniser(kept: Path, *, every: int) -> Recogniser:
    """A trigram model of LibriSpeech's training transcripts, with all of CMUdict as unigrams.

    The test set is one in ``every`` of the utterances of the held-out speakers.
    """
    split, lm = librispeech_held_out(kept), kept / "cmudict.arpa"
    if not lm.exists():
        dhmm.lm(split.train, lm, lexicon=CMUDICT)
    test = write_clips(
        kept / f"librispeech-clips-{every}", read_corpus(split.test).utterances[::every]
    )
    return Recogniser(trained(split.train, kept / "librispeech-auto", CMUDICT), CMUDICT, lm, test)


def trained(corpus: Path, model: Path, lexicon: Path | None, recipe: Path | str = "auto") -> Path:
    if not is_model(model):
        dhmm.train(corpus, model, lexicon=lexicon, recipe=recipe, workers=1)
    return model


def write_clips(folder: Path, utterances: list[Utterance], change=lambda samples: samples) -> Path:
    """A corpus with a folder for each speaker."""
    for each in utterances:
        clip = folder / Path(each.speaker).name / f"{Path(each.id).name}.wav"
        if not clip.exists():
            clip.parent.mkdir(parents=True, exist_ok=True)
            clip.with_suffix(".txt").write_text(" ".join(each.words))
            soundfile.write(clip, change(load_audio(each, RATE)), RATE, "PCM_16")
    return folder
