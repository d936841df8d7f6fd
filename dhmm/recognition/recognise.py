"""Recognising a batch: adaptation, search, rescoring, and then times and confidences."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from dhmm.models.model import Model
from dhmm.recognition.isolated import judged, ranked_words, ranks_every_word
from dhmm.search.adaptation import adapted
from dhmm.search.beam import Hypothesis, WordLattice, search
from dhmm.search.best_paths import Alignment, align_words
from dhmm.search.parts import Rescorer, Searcher
from dhmm.search.task import Task
from dhmm.store.batch import Batch

_FIRST_PASS_BEAM, _FIRST_PASS_PATHS = 0.7, 0.2  # shares of the last pass's
_RESCORED_NATS = 60.0  # A string further behind is not worth scoring again.
_SPARE = 8  # strings of symbols for each string of units that is wanted
_RIVALS = 10  # among which an isolated word's confidence is shared


def recognise(model: Model, batch: Batch, task: Task) -> list[list[Hypothesis]]:
    """Each utterance's hypotheses, best first, from base frames; none where there is no path."""
    model = replace(model, lexicon=task.lexicon)
    batch = adapted_by_listening(model, model.features(batch), task)
    for searcher in model.parts_like(Searcher):
        if (found := searcher.recognise(model, batch, task)) is not None:
            return found
    rescorers, repeats = model.parts_like(Rescorer), _may_repeat(task)
    n_best = task.n_best * (_SPARE if repeats else 1)
    n_best = max([n_best, *(rescorer.n_best(task) for rescorer in rescorers)])
    ranking = ranks_every_word(task)
    judging = ranking or (task.isolated and (n_best > 1 or task.reject > 0))
    n_best = max(n_best, _RIVALS) if judging else n_best
    lattices: list[WordLattice | None] = [None] * len(batch)
    if ranking:
        candidates = ranked_words(model, batch, task, n_best)
    else:
        wanted = n_best if judging else task.n_best
        lattices = search(model, batch, replace(task, n_best=wanted), lattices=True)
        within = np.inf if wanted > 1 else _RESCORED_NATS
        candidates = [lattice.best(n_best, within) if lattice else [] for lattice in lattices]
    if repeats:
        candidates = [distinct(each, task) for each in candidates]
    for rescorer in rescorers:
        candidates = rescorer.rescore(model, batch, task, candidates)
    alignment = align_words(model, batch, [each[0].words if each else () for each in candidates])
    if judging:
        candidates = judged(model, batch, task, candidates, alignment)
    for utterance, (lattice, each) in enumerate(zip(lattices, candidates, strict=True)):
        if each:
            each[0] = _timed(each[0], lattice, alignment, utterance, model, task)
    return [each[: task.n_best] for each in candidates]


def adapted_by_listening(model: Model, batch: Batch, task: Task) -> Batch:
    """Adapt frames to a speaker-adapted model, from the words that it recognises."""
    paths = math.ceil(_FIRST_PASS_PATHS * task.max_active)
    quick = replace(task, beam=_FIRST_PASS_BEAM * task.beam, max_active=paths)
    return adapted(replace(model, lexicon=task.lexicon), batch, partial(_align_best, task=quick))


def best_strings(model: Model, batch: Batch, task: Task) -> list[tuple[int, ...]]:
    """The words on each utterance's best path, from the frames that the emissions see."""
    paths = search(model, batch, task, lattices=False)
    return [tuple(path.word[path.word >= 0].tolist()) if path else () for path in paths]


def distinct(found: list[Hypothesis], task: Task) -> list[Hypothesis]:
    """The first of each set of hypotheses that are written alike."""
    first: dict[tuple[str, ...], Hypothesis] = {}
    for each in found:
        first.setdefault(tuple(task.lexicon.words[word] for word in each.words), each)
    return list(first.values())


def _may_repeat(task: Task) -> bool:
    """In a loop of symbols, a phone is several words: one for each position in a word."""
    words = task.lexicon.words
    return task.n_best > 1 and task.grammar == "phones" and len(set(words)) < len(words)


def _align_best(model: Model, batch: Batch, task: Task) -> Alignment:
    return align_words(model, batch, best_strings(model, batch, task))


def _timed(
    best: Hypothesis,
    lattice: WordLattice | None,
    alignment: Alignment,
    utterance: int,
    model: Model,
    task: Task,
) -> Hypothesis:
    if not best.words:
        return replace(best, spans=())
    spans, origin = alignment.words, alignment.offsets[utterance]
    rows = slice(*spans.offsets[utterance : utterance + 2])
    scale = 1 / max(task.lm_weight, 8.0)
    last = alignment.phones.start[alignment.first_phone[1:][rows] - 1]
    frames = np.array([spans.start[rows], last, spans.stop[rows]]) - origin
    confidences: Sequence[float | None] = [best.confidence] * len(last)
    if lattice and len(last) and best.confidence is None:
        words = spans.item[rows]
        if task.grammar == "phones":  # A phone may be several words, one for each position.
            alike = np.array([*(task.lexicon.index[word] for word in task.lexicon.words), -1])
            lattice, words = replace(lattice, word=alike[lattice.word]), alike[words]
        confidences = lattice.confidences(words, frames, scale)
    intervals = alignment.intervals(spans, utterance, task.lexicon.words, model.front_end)
    scored = (i._replace(score=c) for i, c in zip(intervals, confidences, strict=True) if i.label)
    return replace(best, spans=tuple(scored))
