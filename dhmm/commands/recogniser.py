"""Recognise one waveform at a time, in the calling process."""

import os
from dataclasses import replace

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from dhmm import locations
from dhmm.arrays import Array
from dhmm.commands.arguments import documented
from dhmm.commands.decode import task_for
from dhmm.corpus.audio import load_audio
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError
from dhmm.extraction.building import frames_of_waveform
from dhmm.frontend.external import External
from dhmm.locations import Location
from dhmm.models.storage import load_model
from dhmm.recognition.recognise import recognise
from dhmm.search.beam import Hypothesis
from dhmm.store.batch import Batch


class Candidate(msgspec.Struct, frozen=True):
    """A word or a string of words that a clip may hold.

    Attributes
    ----------
    text : str
        The words, with spaces between them.
    confidence : float or None
        From 0 to 1. Only isolated words have one.
    score : float
        The score of its best path, as a natural logarithm.
    """

    text: str
    confidence: float | None
    score: float


class Recognition(msgspec.Struct, frozen=True):
    """What a ``Recogniser`` found in a clip.

    Attributes
    ----------
    text : str or None
        The best candidate's text, or None if the clip was rejected.
    candidates : tuple of Candidate
        The alternatives, best first.
    rejected : str or None
        Why the clip was rejected.
    """

    text: str | None
    candidates: tuple[Candidate, ...] = ()
    rejected: str | None = None


@documented
class Recogniser:
    """A model and a grammar, loaded once, to recognise clips in the calling process.

    Parameters
    ----------
    lexicon : path or URL, optional
        More words and pronunciations, in the model's phones.
    n_best : int
        The largest number of candidates to return for a clip.

    Examples
    --------
    >>> recogniser = dhmm.Recogniser("demo/model")
    >>> clip = min(Path("demo/test").glob("*/*.wav"))
    >>> recogniser.recognise(clip).text == clip.with_suffix(".txt").read_text().strip()
    True
    """

    def __init__(
        self,
        model: Location,
        *,
        lm: Location | None = None,
        grammar: Location | None = None,
        lexicon: Location | None = None,
        n_best: int = 5,
        reject: float | None = None,
    ) -> None:
        loaded = load_model(model)
        if loaded.front_end.sample_rate is None or isinstance(loaded.front_end.analysis, External):
            cause = "this model was trained on features, and cannot analyse audio"
            raise InputError(cause, file=model, remedy="Use decode, on features of the same kind.")
        settings = {"n_best": n_best, "reject": reject}
        task = task_for(loaded, lm=lm, grammar=grammar, lexicon=lexicon, **settings)
        self._model = replace(loaded, lexicon=task.lexicon, history=())
        self._n_best, self._rate = n_best, loaded.front_end.sample_rate
        self._task = replace(task, n_best=n_best + bool(reject))

    def recognise(self, audio: Location | ArrayLike, sample_rate: int | None = None) -> Recognition:
        """Recognise one clip.

        Parameters
        ----------
        audio : path, URL or array of shape (n_samples,) or (n_samples, n_channels)
            An audio file, or its samples. Floats lie between -1 and 1, and integers span the range
            of their type.
        sample_rate : int, optional
            The rate of the samples in hertz. A file needs none.

        Returns
        -------
        Recognition
            The best text and its alternatives, or the reason why there is none.
        """
        utterance = Utterance("waveform", "waveform", "waveform")
        if isinstance(audio, str | os.PathLike):
            utterance = msgspec.structs.replace(utterance, audio=locations.resolve(audio))
            samples = load_audio(utterance, self._rate)
        else:
            samples = _samples(np.asarray(audio), sample_rate, self._rate)
        try:
            frames, utterance = frames_of_waveform(utterance, samples, self._model.front_end)
        except InputError as error:
            return Recognition(None, rejected=error.cause)
        found = recognise(self._model, Batch.of([frames], [utterance]), self._task)[0]
        if not found:
            return Recognition(None, rejected="it is too short for anything in the grammar")
        refused = self._task.isolated and not found[0].words
        candidates = tuple(map(self._candidate, found[refused:][: self._n_best]))
        if refused:
            return Recognition(None, candidates, "no word has enough confidence")
        return Recognition(candidates[0].text, candidates)

    def _candidate(self, found: Hypothesis) -> Candidate:
        text = " ".join(self._task.lexicon.words[word] for word in found.words)
        return Candidate(text, found.confidence, float(found.score))


def _samples(given: Array, rate: int | None, wanted: int) -> Array:
    """Mono float32 at the model's rate."""
    import soxr

    if rate is None or not 0 < rate < np.inf:
        raise InputError(f"samples need their sample_rate in hertz, not {rate}")
    if given.dtype.kind not in "iuf" or given.ndim not in (1, 2):
        raise InputError(
            f"samples are numbers [n] or [n, channels], not {given.dtype}{given.shape}"
        )
    if given.ndim == 2 and 0 < len(given) < given.shape[1]:
        given = given.T
    samples = given.astype(np.float32)
    if not np.isfinite(samples).all():
        raise InputError("the audio has samples that are NaN or infinite")
    if given.dtype.kind in "iu" and given.itemsize <= 4:
        half = 2.0 ** (8 * given.itemsize - 1)
        samples = samples / half - (given.dtype.kind == "u")
    elif (peak := np.abs(samples).max(initial=0)) > 2:  # on the scale of 16 bits, or on none
        samples /= max(peak, 32768) if peak > 100 else peak
    samples = samples.mean(axis=1) if samples.ndim == 2 and samples.size else samples.ravel()
    silent = not len(samples) or not np.ptp(samples)
    return samples if silent or rate == wanted else soxr.resample(samples, rate, wanted)
