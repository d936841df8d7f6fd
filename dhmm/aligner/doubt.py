"""How far to trust the alignment of a word, and of an utterance."""

from collections.abc import Iterator
from typing import Self

import msgspec
import numpy as np

from dhmm.aligner.placement import FILLER_FIT, Placement
from dhmm.arrays import Array, owners_of
from dhmm.progress import clock

#: A word that scores less is doubtful.
THRESHOLD = 0.5
#: An utterance that scores less is flagged.
PASS_MARK = 0.6

_STEEPNESS = 1.5
_NEUTRAL_SECONDS = 0.05  # A very short word is little evidence either way.
_LONG_GAP = 3.0  # seconds of speech with no words
_LONG_RUN = 8  # words with no speech
_PLACES_SHOWN = 8
_SAME_PLACE = 3.0  # seconds: a word or two may fit by chance in a stretch that is wrong

_Places = tuple[tuple[float, float], ...]


class Doubt(msgspec.Struct, frozen=True):
    """The evidence about an utterance or a piece of one. That of pieces adds."""

    words: int = 0
    unplaced_words: int = 0  #: In the transcript, but not found in the audio.
    word_seconds: float = 0.0  #: Of the words that were found.
    trusted_seconds: float = 0.0  #: The same, each weighted by its score.
    unexplained_seconds: float = 0.0  #: Of speech that is none of the words.
    longest_gap: float = 0.0  #: The longest stretch of such speech.
    longest_run: int = 0  #: The most words in a row that were not found.
    places: _Places = ()  #: In a long utterance, the flagged pieces' times.

    def __add__(self, other: Self) -> "Doubt":
        return Doubt(
            self.words + other.words,
            self.unplaced_words + other.unplaced_words,
            self.word_seconds + other.word_seconds,
            self.trusted_seconds + other.trusted_seconds,
            self.unexplained_seconds + other.unexplained_seconds,
            max(self.longest_gap, other.longest_gap),
            max(self.longest_run, other.longest_run),
            _merged(self.places, other.places),
        )

    @property
    def score(self) -> float:
        """From 0 to 1: the words' mean score, times the share of speech or text that is matched."""
        if not self.word_seconds:
            return 0.0
        return round(self.trusted_seconds / self.word_seconds * min(self._heard, self._found), 3)

    @property
    def problem(self) -> str:
        """Why the utterance is flagged; empty if it is not."""
        times = [f"{clock(start)} to {clock(end)}" for start, end in self.places]
        if times and self.score >= PASS_MARK:
            more = f" and {len(times) - _PLACES_SHOWN:,} more places" * (len(times) > _PLACES_SHOWN)
            return (
                "the transcript does not match the audio within "
                f"{', '.join(times[:_PLACES_SHOWN])}{more}"
            )
        gap, run = self.longest_gap >= _LONG_GAP, self.longest_run >= _LONG_RUN
        if self.score >= PASS_MARK and not gap and not run:
            return ""
        least, most = sorted((self._found, self._heard))
        if most < 0.75 or (least > 0.9 and not gap and not run):
            return "the transcript does not fit the audio"
        lacking = f"{self.unexplained_seconds:.1f} s of speech are not in the transcript"
        extra = f"{self.unplaced_words:,} of {self.words:,} words are not in the audio"
        if gap and run:
            return f"{lacking}, and {extra}"
        return lacking if gap or (not run and self._heard < self._found) else extra

    @property
    def _heard(self) -> float:
        return self.word_seconds / max(self.word_seconds + self.unexplained_seconds, 1e-9)

    @property
    def _found(self) -> float:
        return 1 - self.unplaced_words / max(self.words, 1)


def _merged(early: _Places, late: _Places) -> _Places:
    if early and late and late[0][0] - early[-1][1] < _SAME_PLACE:
        return (*early[:-1], (early[-1][0], late[0][1]), *late[1:])
    return early + late


def word_scores(fits: Array, n_frames: Array, frame_shift: float) -> Array:
    """From 0 to 1, given summed fits. A word that fits no better than the filler gets a half."""
    lead = (fits - FILLER_FIT * n_frames) / (n_frames + _NEUTRAL_SECONDS / frame_shift)
    return 0.5 + 0.5 * np.tanh(0.5 * _STEEPNESS * lead)


def doubts_of(placement: Placement, heads: Array, first_word: Array) -> Iterator[Doubt]:
    """Of each utterance, which owns the user's words by ``first_word``. Those own the placement's
    by ``heads``."""
    spans, span, placed = placement.alignment.words, placement.span, placement.placed
    span_owner, word_owner = owners_of(spans.offsets), owners_of(first_word)
    n_utterances = len(first_word) - 1

    def totals(owner: Array, values: Array) -> Array:
        return np.bincount(owner, values, n_utterances)

    def longest(owner: Array, values: Array, interrupts: Array) -> Array:
        """The greatest sum of the values from one interruption to the next."""
        run, greatest = np.cumsum(interrupts) + owner, np.zeros(n_utterances)
        np.maximum.at(greatest, owner, np.bincount(run, values)[run])
        return greatest

    n_frames, shift = spans.stop - spans.start, placement.model.front_end.frame_shift
    seconds = n_frames * shift
    is_word = np.bincount(span, placed, len(seconds)) > 0
    unexplained = seconds * (placement.filled & ~is_word)
    scores = word_scores(placement.fits_of(spans), n_frames, shift)[span] * placed
    trust = np.where(placement.filled[span] & placed, PASS_MARK, scores)  # It cannot be judged.
    lost = ~np.logical_or.reduceat(placed, heads[:-1])
    return map(
        Doubt,
        np.diff(first_word).tolist(),
        totals(word_owner, lost).astype(int).tolist(),
        totals(span_owner, seconds * is_word).tolist(),
        totals(span_owner[span], seconds[span] * trust).tolist(),
        totals(span_owner, unexplained).tolist(),
        longest(span_owner, unexplained, is_word).tolist(),
        longest(word_owner, lost, ~lost).astype(int).tolist(),
    )
