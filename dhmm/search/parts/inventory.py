"""Discovered units are decoded without a lattice, which on a long recording takes gigabytes."""

from dhmm.graphs.graph import PAUSE
from dhmm.models.model import Model
from dhmm.search.beam import Hypothesis, search_graph
from dhmm.search.best_paths import align_graph
from dhmm.search.task import Task
from dhmm.store.batch import Batch


def search(model: Model, batch: Batch, task: Task) -> list[list[Hypothesis]] | None:
    """The best path through the plain loop. Anything more is left to the usual search."""
    if task.n_best > 1 or task.grammar != "phones" or "phone_bigram" in model.parts:
        return None
    path = align_graph(model, batch, search_graph(model, task)[0], beam=task.beam)
    found = []
    for row, score in enumerate(path.score.tolist()):
        units = path.words.item[slice(*path.words.offsets[row : row + 2])]
        spans = path.intervals(path.words, row, task.lexicon.words, model.front_end)
        said = tuple(units[units != PAUSE].tolist())
        found.append([Hypothesis(said, score, tuple(s for s in spans if s.label))] if said else [])
    return found
