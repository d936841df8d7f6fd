"""Recognise one waveform at a time, in the calling process."""

from dataclasses import replace

import msgspec
from numpy.typing import ArrayLike

from dhmm.commands.arguments import documented
from dhmm.commands.clips import clip_of, sample_rate_of
from dhmm.commands.decode import task_for
from dhmm.commands.encoder_option import load_with_encoder
from dhmm.errors import InputError
from dhmm.extraction.making import frames_of_waveform
from dhmm.locations import Location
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
        encoder: Location | None = None,
    ) -> None:
        loaded = load_with_encoder(model, encoder)
        self._rate = sample_rate_of(loaded, model, "decode")
        settings = {"n_best": n_best, "reject": reject}
        task = task_for(loaded, lm=lm, grammar=grammar, lexicon=lexicon, **settings)
        self._model = replace(loaded, lexicon=task.lexicon, history=())
        self._n_best = n_best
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
        utterance, samples = clip_of(audio, sample_rate, self._rate)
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
