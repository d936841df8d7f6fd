"""Phones for a word that the filler stood in for. It may only have been said in an unusual way."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from dhmm.aligner.placement import Placement
from dhmm.arrays import Array, offsets_of
from dhmm.graphs.network import word_strings
from dhmm.models.model import Model
from dhmm.search.best_paths import align_graph, graph_of
from dhmm.store.batch import Batch

_LONGEST_WORD = 1.5  # seconds


def forced_phones(
    model: Model, batch: Batch, placement: Placement, strings: Sequence[Sequence[int]]
) -> dict[int, tuple[Array, Array]]:
    """By row of the alignment's phones, where the filler took one word that there is time for:
    the word's units, and their boundaries as shares of the filler's time."""
    alignment, span = placement.alignment, placement.span
    said = np.fromiter(chain.from_iterable(strings), np.int64)
    first, lengths = offsets_of([len(string) for string in strings]), np.diff(placement.offsets)
    words = said[np.arange(len(span)) + np.repeat(first[:-1] - placement.offsets[:-1], lengths)]
    start, stop = alignment.words.start[span], alignment.words.stop[span]
    brief = (stop - start) * model.front_end.frame_shift <= _LONGEST_WORD
    chosen = np.flatnonzero(~placement.placed & (np.bincount(span)[span] == 1) & brief)
    if not len(chosen):
        return {}
    cuts = Batch.of([batch.frames[start[each] : stop[each]] for each in chosen])
    network = word_strings(words[chosen, None].tolist(), model.lexicon)
    network.pause[:] = 0.0
    phones, found = align_graph(model, cuts, graph_of(model, network)).phones, {}
    for row in np.flatnonzero(np.diff(phones.offsets)):
        own, (low, high) = slice(*phones.offsets[row : row + 2]), cuts.offsets[row : row + 2]
        shares = (np.append(phones.start[own], high) - low) / (high - low)
        found[int(alignment.first_phone[span[chosen[row]]])] = phones.item[own], shares
    return found
