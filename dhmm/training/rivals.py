"""What transcripts compete with in discriminative training: the denominator of MMI.

Rival *words* model the recogniser's real mistakes, but their graph grows with the vocabulary.
Rival *phones* cost the same for any vocabulary. Their graph has one state for each tied state, and
an arc wherever one has followed another in training. It so holds the phones in all their contexts,
under about a phone trigram, and is small enough to need no lattices (after Xiong and others, 2016).

The weights of both are for log-densities that have been multiplied by an acoustic scale.
"""

import numpy as np

from dhmm.arrays import Array, offsets_of
from dhmm.graphs.network import word_loop
from dhmm.kernels.search.arcs import Arcs
from dhmm.models.model import Model
from dhmm.search.best_paths import graph_of
from dhmm.store.partition import Partition
from dhmm.training.expectation import align_partition, count_words

_COMMONEST = 200
_UNIGRAM_POWER = 0.5  # A weak model leaves the distinctions to the Gaussians.
_BIGRAM_POWER = 0.5


def rival_words(model: Model, partition: Partition, counts: Array, scale: float) -> Arcs:
    """Every string of a partition's own words and of the corpus's commonest, under unigrams."""
    commonest = np.argsort(-counts, kind="stable")[:_COMMONEST]
    words = np.union1d(commonest, np.flatnonzero(count_words(partition, model.lexicon)))
    words = words[~model.lexicon.silent[words]]
    unigrams = np.log(np.maximum(counts[words], 1) / max(counts.sum(), 1))
    graph = graph_of(model, word_loop(words, _UNIGRAM_POWER * unigrams / scale, model.lexicon))
    return scaled(graph.arcs_for(partition.n_utterances), scale)


def scaled(arcs: Arcs, scale: float) -> Arcs:
    return arcs._replace(weight=arcs.weight * np.float32(scale))


def count_successions(partition: Partition, model: Model) -> dict[int, int]:
    """How often one state of the rivals' graph follows another on the best paths.

    Its states are the emissions, then the start, then the end. A pair is ``one * size + other``.
    """
    alignment, n_emissions = align_partition(partition, model)[1], model.emissions.n_emissions
    start, end, size = n_emissions, n_emissions + 1, n_emissions + 2
    emission, offsets = alignment.emission.astype(np.int64), alignment.offsets
    before = np.roll(emission, 1)
    before[offsets[:-1]] = start
    last = emission[offsets[1:] - 1]
    pairs = np.append((before * size + emission)[emission >= 0], last[last >= 0] * size + end)
    found, times = np.unique(pairs, return_counts=True)
    return dict(zip(found.tolist(), times.tolist(), strict=True))


def rival_phones(successions: Array, n_emissions: int, n_utterances: int, scale: float) -> Arcs:
    """From the sorted rows [pair, count] of ``count_successions``.

    Whether a state is left counts as little as it does in the transcripts' graph. Where the path
    goes from there counts as a language model does.
    """
    start, end, size = n_emissions, n_emissions + 1, n_emissions + 2
    (source, target), counts = np.divmod(successions[:, 0], size), successions[:, 1]
    staying = source == target
    visits = np.bincount(source, counts, size)[source]
    alike = np.where(staying, counts, np.bincount(source, counts * ~staying, size)[source])
    weight = scale * np.log(alike / visits) + _BIGRAM_POWER * np.log(counts / alike)
    return Arcs(
        emission=np.append(np.arange(n_emissions), [-1, -1]).astype(np.int32),
        first_arc=offsets_of(np.bincount(source, minlength=size)).astype(np.uint32),
        target=target.astype(np.uint32),
        weight=weight.astype(np.float32),
        label=np.full(len(target), -1, np.int32),
        word=np.zeros(0, np.int32),
        distance=(np.arange(size) != end).astype(np.int32),  # A lower bound prunes no path.
        start=np.full(n_utterances, start),
        end=np.full(n_utterances, end),
    )
