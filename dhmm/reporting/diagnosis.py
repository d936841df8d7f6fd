"""What a model makes of a corpus: durations, confusions and the utterances that fit worst."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add

import numpy as np

from dhmm.aligner.align import time_utterances
from dhmm.aligner.cutting import LONG, batches_of, cut
from dhmm.aligner.timed import Timed
from dhmm.engine import Engine
from dhmm.errors import Skipped
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.topology import SPOKEN_NOISE
from dhmm.models.model import Model
from dhmm.recognition.recognise import recognise
from dhmm.scoring.edits import ErrorCounts, pair_up, tokens_of
from dhmm.search.task import Task, grammar_task
from dhmm.store.batch import Batch
from dhmm.store.partition import Partition

_WORST_KEPT, _BEST_KEPT = 20, 2


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """What ``diagnose`` found in some utterances. The findings of two sets add.

    Attributes
    ----------
    model : object
        The model that was tried, for the plots.
    scores : dict of str to float
        The aligner's score of each utterance, from 0 to 1.
    flagged : int
        The number of utterances whose alignment may be wrong.
    worst, best : tuple
        The alignments of the lowest and of the highest scores, for the report.
    durations : Counter
        The count of each pair of a unit and a length in frames.
    confusions : Counter
        The count of each pair of the unit that was said and the one recognised. None stands for a
        deletion or an insertion.
    errors : ErrorCounts
        The errors in recognising units.
    skipped : tuple of Skipped
        The utterances that could not be used.
    """

    model: Model | None = None
    scores: dict[str, float] = field(default_factory=dict)
    flagged: int = 0
    worst: tuple[Timed, ...] = ()
    best: tuple[Timed, ...] = ()
    durations: Counter[tuple[str, int]] = field(default_factory=Counter)
    confusions: Counter[tuple[str | None, str | None]] = field(default_factory=Counter)
    errors: ErrorCounts = field(default_factory=ErrorCounts)
    skipped: tuple[Skipped, ...] = ()

    def __add__(self, other: "Diagnosis") -> "Diagnosis":
        return Diagnosis(
            self.model,
            self.scores | other.scores,
            self.flagged + other.flagged,
            tuple(sorted(self.worst + other.worst, key=_rank)[:_WORST_KEPT]),
            tuple(sorted(self.best + other.best, key=_rank)[-_BEST_KEPT:]),
            self.durations + other.durations,
            self.confusions + other.confusions,
            self.errors + other.errors,
            self.skipped + other.skipped,
        )

    def __repr__(self) -> str:
        return (
            f"<diagnosis of {len(self.scores):,} utterances: {self.flagged:,} flagged, "
            f"{len(self.skipped):,} skipped, {self.errors.error_rate:.1f} % unit errors>"
        )


def diagnose_partitions(
    model: Model, words: Lexicon, partitions: Sequence[Partition], engine: Engine
) -> Diagnosis:
    """Align each utterance with its transcript's ``words``, and recognise its units without."""
    is_isolated = model.lexicon.kind == "words" and model.decoding.isolated
    task = grammar_task(model, "isolated" if is_isolated else "phones")
    shared = replace(model, lexicon=words, history=()), task
    found = engine.map_reduce(_diagnose, partitions, shared, name="Diagnosing", combine=add)
    return replace(found, model=model)


def _rank(timed: Timed) -> tuple[bool, float, str]:
    return not timed.doubt.problem, timed.doubt.score, timed.utterance.id


def _diagnose(partition: Partition, shared: tuple[Model, Task]) -> Diagnosis:
    (model, task), findings = shared, [Diagnosis()]
    for batch in _short_batches(model, partition.read()):
        ids = [utterance.id for utterance in batch.utterances]
        by_id = dict(zip(ids, recognise(model, batch, task), strict=True))
        for timed in time_utterances(model, batch, with_states=True):
            if isinstance(timed, Skipped):
                findings.append(Diagnosis(skipped=(timed,)))
                continue
            found = by_id[timed.utterance.id]
            units = [task.lexicon.words[word] for word in found[0].words] if found else []
            findings.append(_of_one(timed, units, model.front_end.frame_shift))
    while len(findings) > 1:  # In pairs, as adding one at a time would copy the scores each time.
        findings = [reduce(add, findings[i : i + 2]) for i in range(0, len(findings), 2)]
    return findings[0]


def _short_batches(model: Model, batch: Batch) -> Iterator[Batch]:
    """A long recording is judged piece by piece, so that its worst places are found."""
    is_long = np.diff(batch.offsets) * model.front_end.frame_shift > LONG
    if not is_long.all():
        yield batch.take(~is_long)
    for row in np.flatnonzero(is_long).tolist():
        if (utterance := batch.utterances[row]).words or utterance.phones:
            yield from batches_of(cut(model, utterance, batch.frames_of(row)))


def _of_one(timed: Timed, heard: list[str], frame_shift: float) -> Diagnosis:
    phones = [each for each in timed.phones if each.label not in ("", SPOKEN_NOISE)]
    said = [each.label for each in phones]
    pairs = tokens_of(pair_up(said, heard), said, heard)
    lengths = [max(1, round((each.end - each.start) / frame_shift)) for each in phones]
    return Diagnosis(
        scores={timed.utterance.id: timed.doubt.score},
        flagged=int(bool(timed.doubt.problem)),
        worst=(timed,),
        best=(timed,),
        durations=Counter(zip(said, lengths, strict=True)),
        confusions=Counter(pairs),
        errors=ErrorCounts.of_pairs(pairs),
    )
