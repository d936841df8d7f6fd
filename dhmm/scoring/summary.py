"""Compare matched transcripts, and sum up the result."""

from array import array
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import partial

import msgspec

from dhmm.corpus.phone_maps import SILENCE
from dhmm.corpus.time_labels import Level
from dhmm.scoring.confusion import Confusion
from dhmm.scoring.edits import ErrorCounts, pair_up, tokens_of
from dhmm.scoring.matching import without
from dhmm.scoring.shelf import Transcript
from dhmm.scoring.timing import BoundaryErrors, boundary_offsets, frame_hits, segment_labels

_SHOWN = 5


class Outcome(msgspec.Struct, frozen=True):
    """How often one label was taken for another.

    Attributes
    ----------
    said, found : str or None
        The reference's label and the hypothesis's. None stands for an insertion or a deletion.
    count : int
        How often.
    """

    said: str | None
    found: str | None
    count: int


class Score(msgspec.Struct, frozen=True, kw_only=True):
    """The result of ``score``. Rates are in per cent.

    Attributes
    ----------
    level : {"words", "phones"}
        What was compared.
    error_rate : float
        Substitutions, deletions and insertions, as a share of ``total``.
    percent_correct, percent_accurate : float
        HTK's two measures. The second is 100 less the error rate.
    total, correct, substitutions, deletions, insertions : int
        Counts of labels. ``total`` is the length of the reference.
    sentences, sentence_errors : int
        The number of utterances, and of those with any error.
    sentence_error_rate : float
        The share of utterances with any error.
    frame_accuracy : float or None
        For timed phones, the share of 10 ms frames whose middle has the right class.
    segment_accuracy : float or None
        For timed phones, the share of the reference's segments of which the hypothesis gives the
        largest part to the right class. After ``decode --search classify``, this is the accuracy of
        segment classification.
    boundaries : BoundaryErrors or None
        Where both sides have times, the errors of the starts and ends of the labels that are right.
    phone_map : str or None
        The map by which phones were compared.
    speakers : dict of str to ErrorCounts
        The counts of each speaker.
    outcomes : tuple of Outcome
        Every pair of labels, the commonest first.
    missing : tuple of str
        The utterances that have no hypothesis, which count as deleted.
    unscored : tuple of str
        The utterances that have no usable reference.
    """

    level: Level
    error_rate: float
    sentence_error_rate: float
    percent_correct: float
    percent_accurate: float
    total: int
    correct: int
    substitutions: int
    deletions: int
    insertions: int
    sentences: int
    sentence_errors: int
    frame_accuracy: float | None = None
    segment_accuracy: float | None = None
    boundaries: BoundaryErrors | None = None
    phone_map: str | None = None
    speakers: dict[str, ErrorCounts] = {}
    outcomes: tuple[Outcome, ...] = ()
    missing: tuple[str, ...] = ()
    unscored: tuple[str, ...] = ()

    def confusion(self) -> Confusion:
        """Make the confusion matrix of ``outcomes``.

        Returns
        -------
        Confusion
        """
        pairs = (pair for o in self.outcomes for pair in [(o.said, o.found)] * o.count)
        return Confusion.of_pairs(pairs)

    def __repr__(self) -> str:
        return f"<Score: {self.error_rate:.2f} % errors in {self.total:,} {self.level}>"

    def __str__(self) -> str:
        mistakes = [o for o in self.outcomes if o.said and o.found and o.said != o.found]
        rows = {
            f"{self.level[:-1].title()} errors": f"{self.error_rate:.2f} % of {self.total:,}: "
            f"{self.substitutions:,} substituted, {self.deletions:,} deleted, "
            f"{self.insertions:,} inserted",
            "Sentence errors": f"{self.sentence_error_rate:.2f} % of {self.sentences:,}",
            "Correct": _percent(self.percent_correct),
            "Accurate": _percent(self.percent_accurate),
            "Frames right": _percent(self.frame_accuracy),
            "Segments right": _percent(self.segment_accuracy),
            "Boundaries": self.boundaries,
            "Phone map": self.phone_map,
            "Confusions": ", ".join(
                f"{o.said} as {o.found} ({o.count})" for o in mistakes[:_SHOWN]
            ),
            "No hypothesis": _some(self.missing, "counted as deleted"),
            "No reference": _some(self.unscored, "not scored"),
        }
        return "\n".join(f"{name:<16} {value}" for name, value in rows.items() if value)


def _percent(value: float | None) -> str:
    return "" if value is None else f"{value:.2f} %"


def _some(ids: tuple[str, ...], fate: str) -> str:
    more = ", …" if len(ids) > _SHOWN else ""
    return f"{len(ids):,}, {fate}: {', '.join(ids[:_SHOWN])}{more}" if ids else ""


@dataclass
class Tally:
    """Adds up the comparisons of utterances. Among phones, silences count only in time."""

    level: Level
    speakers: dict[str | None, ErrorCounts] = field(
        default_factory=lambda: defaultdict(ErrorCounts)
    )
    outcomes: Counter = field(default_factory=Counter)
    offsets: array = field(default_factory=partial(array, "d"))
    frames: Counter = field(default_factory=Counter)
    segments: Counter = field(default_factory=Counter)

    def add(self, said: Transcript, found: Transcript) -> None:
        if self.level == "phones":
            if said.times is not None and found.times is not None:
                self.frames.update(frame_hits(said.times, found.times).tolist())
                labels = segment_labels(said.times, found.times)
                self.segments.update(map(str.__eq__, said.tokens, labels))
            said, found = without(said, SILENCE), without(found, SILENCE)
        pairs = pair_up(said.tokens, found.tokens)
        tokens = tokens_of(pairs, said.tokens, found.tokens)
        self.speakers[said.speaker] += ErrorCounts.of_pairs(tokens)
        self.outcomes.update(tokens)
        if said.times and found.times:
            right = (pair for pair, (a, b) in zip(pairs, tokens, strict=True) if a == b)
            self.offsets.extend(boundary_offsets(said.times, found.times, right))

    def join(self, later: "Tally") -> None:
        """Add the comparisons of the utterances that come next."""
        for name, counts in later.speakers.items():
            self.speakers[name] = self.speakers[name] + counts if name in self.speakers else counts
        self.outcomes.update(later.outcomes)
        self.offsets += later.offsets
        self.frames.update(later.frames)
        self.segments.update(later.segments)

    def score(self) -> Score:
        counts = sum(self.speakers.values(), ErrorCounts())
        return Score(
            level=self.level,
            error_rate=counts.error_rate,
            sentence_error_rate=100 * counts.sentence_errors / max(counts.sentences, 1),
            percent_correct=100 * counts.correct / max(counts.total, 1),
            percent_accurate=100 - counts.error_rate,
            total=counts.total,
            **msgspec.structs.asdict(counts),
            frame_accuracy=_share(self.frames),
            segment_accuracy=_share(self.segments),
            boundaries=BoundaryErrors.of(self.offsets) if self.offsets else None,
            speakers={name: each for name, each in self.speakers.items() if name},
            outcomes=tuple(Outcome(a, b, count) for (a, b), count in self.outcomes.most_common()),
        )


def _share(hits: Counter) -> float | None:
    return 100 * hits[True] / hits.total() if hits else None
