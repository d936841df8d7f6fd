"""What post-processors measure on the best path of each candidate."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dhmm.arrays import Array, owners_of
from dhmm.frontend.settings import FrontEnd
from dhmm.graphs.topology import Topology
from dhmm.models.model import Model
from dhmm.models.postprocessors import state_shares
from dhmm.search.beam import Hypothesis
from dhmm.search.best_paths import Alignment, align_words
from dhmm.store.batch import Batch

#: So many candidates are scored again.
N_BEST = 10


def shares_of(alignment: Alignment, topology: Topology) -> tuple[Array, Array, Array]:
    """Every state of every unit said, silence apart; its share of the unit; its utterance."""
    phones, first_state = alignment.phones, topology.first_state
    said = phones.item > 0
    units, spans = phones.item[said], np.stack([phones.start[said], phones.stop[said]], axis=1)
    owners = np.repeat(owners_of(phones.offsets)[said], np.diff(first_state)[units])
    return *state_shares(alignment.state, units, spans, first_state), owners


def depths_of(batch: Batch, front_end: FrontEnd) -> Array:
    """How many decibels each frame lies below the loudest of its utterance."""
    analysis = front_end.analysis
    level = batch.frames[:, analysis.level_column or 0] / analysis.level_per_decibel
    return np.maximum.reduceat(level, batch.offsets[:-1])[owners_of(batch.offsets)] - level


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
