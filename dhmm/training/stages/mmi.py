"""Boosted maximum mutual information (Povey and others, 2008), without lattices.

The transcripts compete with every string of some words, or of phones: see ``rivals``.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.errors import InputError
from dhmm.kernels.mixtures.accumulation import accumulate
from dhmm.kernels.search.arcs import Arcs
from dhmm.kernels.search.forward_backward import NO_HANDICAP, Handicap, forward_backward
from dhmm.models.model import Model
from dhmm.search.scores import scores_of
from dhmm.statistics import Additive
from dhmm.store.partition import Partition
from dhmm.training.expectation import BEAM, count_words, features_of, transcript_graph
from dhmm.training.gaussians import diagonal_mixtures
from dhmm.training.rivals import count_successions, rival_phones, rival_words, scaled
from dhmm.training.settings import Count, Positive
from dhmm.training.stage import NOT_DIAGONAL, Contract, Run, Stage

_FLOOR = 1e-3  # Smaller posteriors are left out.
_COUNTED = 1e7  # frames, in which all but the rarest successions of tied states occur
_DAMPING = 2.0  # Frames of inertia for each frame that a Gaussian wrongly wins.


@dataclass(frozen=True)
class Contest(Additive):
    """Sums of terms where the transcripts' posteriors exceed the rivals', and the reverse."""

    wanted: Array
    unwanted: Array
    n_frames: int


class Mmi(Stage, frozen=True, tag="mmi"):
    """Discriminative training by boosted maximum mutual information.

    It follows the last ``reestimate``, which would undo it.

    Parameters
    ----------
    passes
        The number of passes over the corpus.
    acoustic_scale
        The factor on log-densities.
    beam
        The beam of the competing paths, in scaled nats.
    boost
        What a competing path gains for each frame in a wrong phone, in scaled nats.
    smoothing
        A Gaussian's old values count as so many frames.
    most_words
        The stage is left out on a corpus with a larger vocabulary.
    rivals
        With ``"words"``, a transcript competes with all strings of its partition's words and the
        corpus's 200 commonest. With ``"phones"``, which costs the same for any vocabulary, it
        competes with all strings of tied states that a bigram of the training alignments allows.
    """

    CONTRACT = Contract(refuses=NOT_DIAGONAL)

    passes: Count = 1
    acoustic_scale: Positive = 0.06
    beam: Positive = 9.0
    boost: float = 0.1
    smoothing: Positive = 50.0
    most_words: Count | None = None
    rivals: Literal["words", "phones"] = "words"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (0 <= self.boost < np.inf and self.acoustic_scale <= 1 and self.smoothing < np.inf):
            raise InputError(
                "boost must be 0 or more, acoustic_scale at most 1, and smoothing finite"
            )

    def advance(self, model: Model, run: Run, step: int) -> Model | None:
        if step >= self.passes:
            return None
        if "word_counts" not in run.scratch:
            run.scratch["word_counts"] = run.gather(
                count_words, model.lexicon, name="counting words"
            )
        gaussians, counts = diagonal_mixtures(model, self.name), run.scratch["word_counts"]
        if self.most_words and (n_words := np.count_nonzero(counts)) > self.most_words:
            why = f"the corpus has {n_words:,} words, and most_words is {self.most_words:,}"
            return None if step else model.noted(self.name, f"left out: {why}")
        if self.rivals == "phones":
            counts = self._successions(model, run)
        found = run.gather(compete, (model, counts, self), name="E-step")
        lost = 100 * found.unwanted[:, -1].sum() / max(found.n_frames, 1)
        model = replace(model, emissions=extended_update(gaussians, found, self.smoothing))
        note = (
            f"pass {step + 1}: competing hypotheses took {lost:.1f} % of {found.n_frames:,} frames"
        )
        return model.noted(self.name, note)

    def _successions(self, model: Model, run: Run) -> Array:
        if "successions" not in run.scratch:
            found = run.gather(count_successions, model, name="successions", most_frames=_COUNTED)
            run.scratch["successions"] = np.array(sorted(found.items()), np.int64).reshape(-1, 2)
        return run.scratch["successions"]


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

    def posteriors(arcs: Arcs, beam: float, widest: float, handicap: Handicap) -> tuple[Array, ...]:
        found = forward_backward(
            arcs, scores_of(model, batch),
            beam=beam, widest_beam=widest, acoustic_scale=scale, handicap=handicap,
        )  # fmt: skip
        weight = found.weight / np.bincount(found.frame, found.weight)[found.frame]
        return found.frame.astype(np.int64), arcs.emission[found.state], weight

    arcs = scaled(transcript_graph(partition, model).arcs_for(len(batch)), scale)
    right = posteriors(arcs, 2 * BEAM * scale, 6 * BEAM * scale, NO_HANDICAP)
    phone, said = _phones(model), np.full(len(batch.frames), -1, np.int32)
    likeliest_last = np.argsort(right[2], kind="stable")
    said[right[0][likeliest_last]] = phone[right[1][likeliest_last]]
    if stage.rivals == "words":
        arcs = rival_words(model, partition, counts, scale)
    else:
        arcs = rival_phones(counts, n_emissions, len(batch), scale)
    rival = posteriors(arcs, stage.beam, stage.beam, Handicap(phone, said, stage.boost / scale))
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


def _phones(model: Model) -> Array:
    """The unit of each emission. Units that share a tree, like a vowel's stresses, count as one."""
    topology, tying = model.topology, model.tying
    phone = np.zeros(model.emissions.n_emissions, np.int32)
    _, states = np.unique(tying.root, return_index=True)
    for unit in np.unique(topology.unit_of[states]):
        phone[tying.emissions_under(states[topology.unit_of[states] == unit])] = unit
    return phone
