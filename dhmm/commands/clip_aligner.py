"""Align one waveform at a time, in the calling process."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import msgspec
from numpy.typing import ArrayLike

from dhmm.aligner.align import time_utterances
from dhmm.aligner.timed import Timed, ending_by
from dhmm.commands.arguments import documented
from dhmm.commands.clips import clip_of, sample_rate_of
from dhmm.commands.encoder_option import load_with_encoder
from dhmm.corpus.transcripts import words_of
from dhmm.errors import InputError, Skipped
from dhmm.extraction.making import frames_of_waveform
from dhmm.formats.intervals import Interval
from dhmm.formats.text import tidied
from dhmm.graphs.corpus_lexicon import Pronouncer, require_known_words
from dhmm.graphs.pronouncing import Pronouncing
from dhmm.locations import Location
from dhmm.models.borrowing import borrowing
from dhmm.models.built_in import is_built_in
from dhmm.models.model import Model
from dhmm.store.batch import Batch
from dhmm.text.number_names import language_named


class AlignedInterval(msgspec.Struct, frozen=True):
    """A word or a phone that an ``Aligner`` has placed.

    Attributes
    ----------
    start, end : float
        Seconds from the start of the clip.
    label : str
        The word as it was spelled, or the phone. ``spn`` is speech of unknown phones.
    score : float or None
        From 0 to 1: how well it fits the sound. ``spn`` has none.
    start_uncertainty, end_uncertainty : float
        The error to expect in each time, in seconds.
    mark : str
        Empty, or one of ``interpolated``, ``doubtful``, ``untranscribed``, ``replaced`` and
        ``uncertain``. A phone has that of its word.
    """

    start: float
    end: float
    label: str
    score: float | None
    start_uncertainty: float
    end_uncertainty: float
    mark: str


class AlignedClip(msgspec.Struct, frozen=True):
    """What an ``Aligner`` found in a clip.

    Attributes
    ----------
    words, phones : tuple of AlignedInterval
        In order. Pauses are the gaps between them.
    score : float
        From 0 to 1: how well the text fits the sound.
    problem : str
        Why the text may be wrong. It is empty unless ``align`` would flag the clip.
    guessed : tuple of str
        The words that the lexicon lacks, and that were pronounced from their spelling.
    """

    words: tuple[AlignedInterval, ...]
    phones: tuple[AlignedInterval, ...]
    score: float
    problem: str
    guessed: tuple[str, ...]


@documented
class Aligner:
    """A model and its pronunciations, loaded once, to align clips in the calling process.

    A clip gets the times that ``align`` gives a recording with no other of its speaker.

    Parameters
    ----------
    lexicon : path or URL, optional
        Pronunciations that replace the model's. Those of words in neither are guessed.
    strict : bool
        Trust the text: place every phone of every word, however badly it fits.

    Examples
    --------
    >>> aligner = dhmm.Aligner("demo/model")
    >>> clip = min(Path("demo/test").glob("*/*.wav"))
    >>> text = clip.with_suffix(".txt").read_text()
    >>> [word.label for word in aligner.align(clip, text).words] == text.split()
    True
    """

    def __init__(
        self,
        model: Location,
        *,
        lexicon: Location | None = None,
        rules: Location | None = None,
        phones: bool = False,
        phone_map: Location | None = None,
        language: str | None = None,
        strict: bool = False,
        encoder: Location | None = None,
    ) -> None:
        self._model = replace(load_with_encoder(model, encoder), history=())
        self._is_built_in = is_built_in(model)
        self._rate = sample_rate_of(self._model, model, "align")
        self._pronouncing = Pronouncing.read(lexicon, rules, phones, phone_map)
        self._language, self._strict = language and language_named(language), strict
        # Rules and transcripts of phones show only with each text which phones there are.
        self._ready = None if self._pronouncing.is_complete else self._prepared({})

    def align(
        self, audio: Location | ArrayLike, text: str | Sequence[str], sample_rate: int | None = None
    ) -> AlignedClip:
        """Find the times of the words and phones of one clip, which may be of any length.

        Parameters
        ----------
        audio : path, URL or array of shape (n_samples,) or (n_samples, n_channels)
            An audio file, or its samples. Floats lie between -1 and 1, and integers span the range
            of their type.
        text : str or list of str
            What was said, or its words.
        sample_rate : int, optional
            The rate of the samples in hertz. A file needs none.

        Returns
        -------
        AlignedClip
            The words and the phones, and how far to trust them.

        Raises
        ------
        InputError
            Where ``align`` would skip the clip: if it is silent, or too short for its text.
        """
        words = _words(text)
        utterance, samples = clip_of(audio, sample_rate, self._rate)
        tokens = Counter(words)
        model, pronouncer = self._ready or self._prepared(tokens)
        lexicon, unknown = pronouncer.lexicon_for(tokens)
        utterance = msgspec.structs.replace(utterance, words=words)
        require_known_words([utterance], lexicon, file=None)
        frames, utterance = frames_of_waveform(utterance, samples, model.front_end)
        batch = Batch.of([frames], [utterance])
        (timed,) = time_utterances(replace(model, lexicon=lexicon), batch, strict=self._strict)
        if isinstance(timed, Skipped):
            raise InputError(f"the clip cannot be aligned: {timed.reason}", remedy=timed.remedy)
        timed = ending_by(timed, len(samples) / self._rate)
        return AlignedClip(
            _measured(timed, timed.words),
            _measured(timed, [phone for phone in timed.phones if phone.label]),
            timed.doubt.score,
            timed.doubt.problem,
            tuple(each.word for each in unknown if each.guesses and not each.readings),
        )

    def _prepared(self, tokens: Mapping[str, int]) -> tuple[Model, Pronouncer]:
        model, entries, _ = borrowing(
            self._model, self._pronouncing, tokens, own_symbols=self._is_built_in
        )
        return model, Pronouncer(model.lexicon, entries, language=self._language)


def _words(text: str | Sequence[str]) -> tuple[str, ...]:
    are_words = isinstance(text, Sequence) and all(isinstance(each, str) for each in text)
    if not are_words:
        cause = f"the text must be a string or a list of words, not {type(text).__name__}"
        raise InputError(cause, remedy="Call align(audio, text, sample_rate).")
    joined = text if isinstance(text, str) else " ".join(text)
    if not (words := words_of(tidied(joined, "the text"), file=None)):
        raise InputError("the text is empty", remedy="Give the words that were said.")
    return words


def _measured(timed: Timed, intervals: Sequence[Interval]) -> tuple[AlignedInterval, ...]:
    return tuple(
        AlignedInterval(
            *each,
            timed.uncertainty_at(each.start),
            timed.uncertainty_at(each.end),
            timed.mark_of(each),
        )
        for each in intervals
    )
