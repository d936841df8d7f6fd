"""Boosted maximum mutual information (Povey and others, 2008), without lattices.

The transcripts compete with every string of some rival words, under a unigram model. A partition's
rivals are its own words and the corpus's commonest, so a frame costs the same in any corpus.
"""

from dataclasses import dataclass, replace

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.errors import InputError
from dhmm.graphs.graph import Graph
from dhmm.graphs.network import word_loop
from dhmm.graphs.transcripts import transcript_of
from dhmm.kernels.mixtures.accumulation import accumulate
from dhmm.kernels.search.forward_backward import NO_HANDICAP, Handicap, forward_backward
from dhmm.models.model import Model
from dhmm.search.best_paths import graph_of
from dhmm.search.scores import scores_of
from dhmm.statistics import Additive
from dhmm.store.partition import Partition
from dhmm.training.expectation import BEAM, features_of, transcript_graph
from dhmm.training.gaussians import diagonal_mixtures
from dhmm.training.settings import Count, Positive
from dhmm.training.stage import NOT_DIAGONAL, Contract, Run, Stage

_FLOOR = 1e-3  # Smaller posteriors are left out.
_COMMONEST = 200
_UNIGRAM_POWER = 0.5  # A weak model leaves the distinctions to the Gaussians.
_DAMPING = 2.0  # Frames of inertia for each frame that a Gaussian wrongly wins.


@dataclass(frozen=True)
class Contest(Additive):
    """Sums of terms where the transcripts' posteriors exceed the rivals', and the reverse."""

    wanted: Array
    unwanted: Array
    n_frames: int


class Mmi(Stage, frozen=True, tag="mmi"):
    """Moves Gaussians towards the frames that rivals take from them, and away from the reverse.

    Log-densities are multiplied by ``acoustic_scale``; ``beam`` and ``boost`` are in those units.
    ``boost`` is what a path gains for each frame in a wrong phone. A Gaussian's old values count as
    ``smoothing`` frames. With more words than ``most_words``, the stage leaves itself out.
    """

    CONTRACT = Contract(refuses=NOT_DIAGONAL)

    passes: Count = 1
    acoustic_scale: Positive = 0.06
    beam: Positive = 9.0
    boost: float = 0.1
    smoothing: Positive = 50.0
    most_words: Count | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (0 <= self.boost < np.inf and self.acoustic_scale <= 1 and self.smoothing < np.inf):
            raise InputError("boost is 0 or more, acoustic_scale at most 1, and smoothing finite")

    def advance(self, model: Model, run: Run, step: int) -> Model | None:
        if step >= self.passes:
            return None
        if "word_counts" not in run.scratch:
            run.scratch["word_counts"] = run.gather(_count_words, model, name="counting words")
        gaussians, counts = diagonal_mixtures(model, self.name), run.scratch["word_counts"]
        if self.most_words and (n_words := np.count_nonzero(counts)) > self.most_words:
            why = f"the corpus has {n_words:,} words, and most_words is {self.most_words:,}"
            return None if step else model.noted(self.name, f"left out: {why}")
        found = run.gather(compete, (model, counts, self), name="E-step")
        lost = 100 * found.unwanted[:, -1].sum() / max(found.n_frames, 1)
        model = replace(model, emissions=extended_update(gaussians, found, self.smoothing))
        note = f"pass {step + 1}: rivals took {lost:.1f} % of {found.n_frames:,} frames"
        return model.noted(self.name, note)


def extended_update(old: DiagonalMixtures, found: Contest, smoothing: float) -> DiagonalMixtures:
    """Extended Baum-Welch. The inertia is at least twice what keeps every variance positive."""
    width, net = len(old.centre), found.wanted - found.unwanted
    count, first, second = net[:, -1:], net[:, :width], net[:, width:-1]
    means, variances = (old.means - old.centre) / old.spread, old.variances / old.spread**2
    first, second = first - count * means, second - means * (2 * first - count * means)
    linear, constant = second + count * variances, count * second - first**2
    roots = (np.sqrt(np.maximum(linear**2 - 4 * variances * constant, 0)) - linear) / variances / 2
    inertia = _DAMPING * found.unwanted[:, -1:] + smoothing
    inertia = np.maximum(inertia, 2 * roots.max(axis=1, keepdims=True))
    shift = first / (count + inertia)
    new = (second + inertia * variances) / (count + inertia) - shift**2
    new = np.maximum(new, variances.min(axis=0))
    return replace(old, means=old.means + shift * old.spread, variances=new * old.spread**2)


def compete(partition: Partition, shared: tuple[Model, Array, Mmi]) -> Contest:
    """One partition's statistics. An utterance that either side has no path for adds nothing."""
    model, counts, stage = shared
    batch, scale = features_of(partition, model), stage.acoustic_scale
    n_emissions, form = model.emissions.n_emissions, model.emissions.linear_form

    def posteriors(
        graph: Graph, beam: float, widest: float, handicap: Handicap
    ) -> tuple[Array, ...]:
        arcs = graph.arcs_for(len(batch))._replace(weight=graph.arcs.weight * np.float32(scale))
        found = forward_backward(
            arcs, scores_of(model, batch),
            beam=beam, widest_beam=widest, acoustic_scale=scale, handicap=handicap,
        )  # fmt: skip
        weight = found.weight / np.bincount(found.frame, found.weight)[found.frame]
        return found.frame.astype(np.int64), arcs.emission[found.state], weight

    graph = transcript_graph(partition, model)
    right = posteriors(graph, 2 * BEAM * scale, 6 * BEAM * scale, NO_HANDICAP)
    phone, said = _phones(model), np.full(len(batch.frames), -1, np.int32)
    likeliest_last = np.argsort(right[2], kind="stable")
    said[right[0][likeliest_last]] = phone[right[1][likeliest_last]]
    graph = _rivals(model, counts, _count_words(partition, model), scale)
    rival = posteriors(graph, stage.beam, stage.beam, Handicap(phone, said, stage.boost / scale))
    both = (said >= 0) & (np.bincount(rival[0], minlength=len(said)) > 0)
    keys = [frame * n_emissions + emission for frame, emission, _ in (right, rival)]
    pairs, place = np.unique(np.concatenate(keys), return_inverse=True)
    frame, emission = np.divmod(pairs, n_emissions)
    net = np.bincount(place, np.append(right[2], -rival[2])) * both[frame]
    wanted, unwanted = (
        accumulate(form, batch.frames, frame[rows], emission[rows], np.abs(net[rows]))
        for rows in (net > _FLOOR, net < -_FLOOR)
    )
    return Contest(wanted, unwanted, int(both.sum()))


def _count_words(partition: Partition, model: Model) -> Array:
    said = [w for u in partition.utterances() for w in transcript_of(u, model.lexicon).numbers]
    return np.bincount(np.array(said, np.int64), minlength=len(model.lexicon.words))


def _rivals(model: Model, counts: Array, own_counts: Array, scale: float) -> Graph:
    commonest = np.argsort(-counts, kind="stable")[:_COMMONEST]
    words = np.union1d(commonest, np.flatnonzero(own_counts))
    words = words[~model.lexicon.silent[words]]
    unigrams = np.log(np.maximum(counts[words], 1) / max(counts.sum(), 1))
    return graph_of(model, word_loop(words, _UNIGRAM_POWER * unigrams / scale, model.lexicon))


def _phones(model: Model) -> Array:
    """The unit of each emission. Units that share a tree, like a vowel's stresses, count as one."""
    topology, tying = model.topology, model.tying
    phone = np.zeros(model.emissions.n_emissions, np.int32)
    _, states = np.unique(tying.root, return_index=True)
    for unit in np.unique(topology.unit_of[states]):
        phone[tying.emissions_under(states[topology.unit_of[states] == unit])] = unit
    return phone
