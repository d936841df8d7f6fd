"""In a loop of symbols, strings that differ only in where words begin and end are written alike."""

from dhmm.models.model import Model
from dhmm.search.beam import Hypothesis
from dhmm.search.task import Task
from dhmm.store.batch import Batch

_SPARE = 8  # strings of symbols for each string of units that is wanted


def n_best(model: Model, task: Task) -> int:
    return _SPARE * task.n_best if _may_repeat(model, task) else 1


def rescore(
    model: Model, batch: Batch, task: Task, candidates: list[list[Hypothesis]]
) -> list[list[Hypothesis]]:
    def distinct(found: list[Hypothesis]) -> list[Hypothesis]:
        first: dict[tuple[str, ...], Hypothesis] = {}
        for each in found:
            first.setdefault(tuple(task.lexicon.words[word] for word in each.words), each)
        return list(first.values())

    return list(map(distinct, candidates)) if _may_repeat(model, task) else candidates


def _may_repeat(model: Model, task: Task) -> bool:
    return task.n_best > 1 and task.grammar == "phones" and model.parts["phone_bigram"].of_symbols
