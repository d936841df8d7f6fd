"""What the runs of a comparison found, and the measures that follow from it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import msgspec

from dhmm.errors import InputError
from dhmm.scoring.confusion import (
    Confusion,
    Estimate,
    confidence_ratio,
    error_ratio,
    proportion,
)


class Trial(msgspec.Struct, frozen=True, array_like=True):
    """A word that was said and the word found for it; None is no word.

    For an isolated word, ``margin`` is the log10 likelihood ratio of it to its best rival.
    """

    utterance: str
    said: str | None
    found: str | None
    margin: float | None = None


class Setting(msgspec.Struct, frozen=True):
    """One row of a comparison. No ``states`` means the recipe's own, and no ``snr`` no noise."""

    recipe: str
    states: int | None = None
    snr: float | None = None

    @property
    def system(self) -> str:
        """What was trained."""
        return self.recipe if self.states is None else f"{self.recipe}, {self.states} states"

    @property
    def condition(self) -> str:
        """What it was tested in."""
        return "clean" if self.snr is None else f"{self.snr:g} dB"


class Outcome(msgspec.Struct, frozen=True):
    """One setting on one fold, with the processor time that it took."""

    setting: Setting
    fold: int
    trials: tuple[Trial, ...]
    training_seconds: float
    testing_seconds: float


@dataclass(frozen=True)
class Measures:
    """Some trials, measured over a vocabulary."""

    trials: Sequence[Trial]
    words: Sequence[str]

    @cached_property
    def confusion(self) -> Confusion:
        return Confusion.of_pairs(((trial.said, trial.found) for trial in self.trials), self.words)

    @property
    def accuracy(self) -> Estimate:
        """Right words less insertions, as a share of those said, and no less than zero."""
        right = self.confusion.counts.trace() - self.confusion.inserted.sum()
        return proportion(max(right, 0), self.confusion.totals.sum())

    @property
    def confidence_ratio(self) -> Estimate:
        return confidence_ratio(trial.margin for trial in self.trials)

    @property
    def error_ratio(self) -> Estimate:
        return error_ratio(trial.margin for trial in self.trials)

    @cached_property
    def by_word(self) -> dict[str, list[Estimate]]:
        """Each measure of ``WORD_MEASURES``, for every word in turn."""
        margins = defaultdict(list)
        for trial in self.trials:
            margins[trial.said].append(trial.margin)
        return {
            "hit_rate": list(self.confusion.hit_rates().values()),
            "false_alarm_rate": list(self.confusion.false_alarm_rates().values()),
            "confidence_ratio": [confidence_ratio(margins[word]) for word in self.words],
            "error_ratio": [error_ratio(margins[word]) for word in self.words],
        }


WORD_MEASURES = ("hit_rate", "false_alarm_rate", "confidence_ratio", "error_ratio")


class ComparedRow(msgspec.Struct, frozen=True, kw_only=True):
    """One recipe in one condition, over all folds.

    Attributes
    ----------
    recipe : str
        Its name.
    states : int or None
        The number of states for a unit, if it replaced the recipe's.
    snr : float or None
        The signal-to-noise ratio in decibels, or None for clean speech.
    words : int
        The number of words tested.
    accuracy, accuracy_low, accuracy_high : float
        The word accuracy and its 95 % interval, in per cent.
    training_seconds, testing_seconds : float
        The processor time that each took.
    """

    recipe: str
    states: int | None
    snr: float | None
    words: int
    accuracy: float
    accuracy_low: float
    accuracy_high: float
    training_seconds: float
    testing_seconds: float


class Results:
    """All outcomes, and each setting's measures over all its folds."""

    def __init__(self, outcomes: Iterable[Outcome]) -> None:
        self.folds: dict[Setting, list[Outcome]] = {}
        words: set[str | None] = set()
        for outcome in outcomes:
            self.folds.setdefault(outcome.setting, []).append(outcome)
            words.update(word for trial in outcome.trials for word in (trial.said, trial.found))
        self.words = sorted(word for word in words if word is not None)
        self.measures = {
            setting: Measures([trial for fold in folds for trial in fold.trials], self.words)
            for setting, folds in self.folds.items()
        }

    def fold_accuracies(self, setting: Setting) -> list[float | None]:
        return [Measures(fold.trials, self.words).accuracy.value for fold in self.folds[setting]]

    def rows(self) -> Iterator[ComparedRow]:
        """Each setting's accuracy and times."""
        for setting, measures in self.measures.items():
            accuracy, folds = measures.accuracy, self.folds[setting]
            if not accuracy.cases:
                raise InputError(
                    "no tested utterance has a transcript",
                    remedy="Give the test corpus transcripts.",
                )
            value, low, high = (round(100 * (share or 0.0), 3) for share in accuracy[:3])
            yield ComparedRow(
                recipe=setting.recipe,
                states=setting.states,
                snr=setting.snr,
                words=accuracy.cases,
                accuracy=value,
                accuracy_low=low,
                accuracy_high=high,
                training_seconds=round(sum(each.training_seconds for each in folds), 3),
                testing_seconds=round(sum(each.testing_seconds for each in folds), 3),
            )
