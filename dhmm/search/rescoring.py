"""Scoring N-best lists again, by what is measured on each candidate's best path."""

from collections.abc import Callable
from dataclasses import replace

from dhmm.arrays import Array
from dhmm.models.model import Model
from dhmm.search.beam import Hypothesis
from dhmm.search.best_paths import Alignment, align_words
from dhmm.store.batch import Batch


def rescored(
    model: Model,
    batch: Batch,
    candidates: list[list[Hypothesis]],
    bonus: Callable[[Batch, Alignment], Array],
) -> list[list[Hypothesis]]:
    """Sorted again, after ``bonus`` has given a score to each utterance of their alignments."""
    results: list[list[Hypothesis]] = [[] for _ in candidates]
    for rank in range(max(map(len, candidates), default=0)):
        rows = [row for row, each in enumerate(candidates) if len(each) > rank]
        some, chosen = batch.take(rows), [candidates[row][rank] for row in rows]
        added = bonus(some, align_words(model, some, [each.words for each in chosen]))
        for row, each, more in zip(rows, chosen, added.tolist(), strict=True):
            results[row].append(replace(each, score=each.score + more))
    return [sorted(each, key=lambda one: -one.score) for each in results]
