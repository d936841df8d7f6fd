"""Scoring N-best lists again, by what is measured on each candidate's best path."""

from abc import ABC, abstractmethod
from dataclasses import replace

from dhmm.arrays import Array
from dhmm.models.model import Model
from dhmm.search.beam import Hypothesis
from dhmm.search.best_paths import Alignment, align_words
from dhmm.search.parts import Rescorer
from dhmm.search.task import Task
from dhmm.store.batch import Batch

_N_BEST = 10


class PathRescorer(Rescorer, ABC):
    """A part that aligns each candidate, and adds a score for that path to the search's."""

    def n_best(self, task: Task) -> int:
        """1 says that it has nothing to add in this task."""
        return _N_BEST

    @abstractmethod
    def path_scores(self, model: Model, batch: Batch, alignment: Alignment) -> Array:
        """What is added to each utterance's score."""

    def rescore(
        self, model: Model, batch: Batch, task: Task, candidates: list[list[Hypothesis]]
    ) -> list[list[Hypothesis]]:
        if self.n_best(task) == 1:
            return candidates
        results: list[list[Hypothesis]] = [[] for _ in candidates]
        for rank in range(max(map(len, candidates), default=0)):
            rows = [row for row, each in enumerate(candidates) if len(each) > rank]
            some, chosen = batch.take(rows), [candidates[row][rank] for row in rows]
            alignment = align_words(model, some, [each.words for each in chosen])
            added = self.path_scores(model, some, alignment)
            for row, each, more in zip(rows, chosen, added.tolist(), strict=True):
                results[row].append(replace(each, score=each.score + more))
        return [sorted(each, key=lambda one: -one.score) for each in results]
