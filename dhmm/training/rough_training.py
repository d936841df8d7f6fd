"""How the rough model that cuts long recordings is trained: a recipe's ``[long_recordings]``."""

from dataclasses import replace
from functools import partial

import msgspec
import numpy as np

from dhmm.arrays import Array
from dhmm.corpus.utterance import Utterance
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.errors import InputError
from dhmm.graphs.transcripts import transcript_network
from dhmm.models.model import Model
from dhmm.persistence import digest
from dhmm.search.best_paths import graph_of
from dhmm.store.batch import Batch
from dhmm.training.expectation import Expectation, posteriors_under
from dhmm.training.seeding import Rounds
from dhmm.training.stages.reestimate import Reestimate

# The pieces may hold wrong words, so the model is kept too stiff to learn them.
_stiff = partial(Reestimate, variance_smoothing=50.0, transitions=False)


class RoughTraining(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """How a rough model is trained, with which long recordings are cut.

    Each round starts afresh from the last one's posteriors.

    Parameters
    ----------
    seeding
        Pairs of numbers: so many of the likeliest speaking rates get so many more passes.
    flat_start
        Settings of ``reestimate``, which run first in a round with no model before it.
    stages
        Settings of ``reestimate``, other than ``hours`` and ``only``, which run in each round.
    """

    seeding: Rounds = ((10, 8), (4, 8), (2, 10))
    flat_start: tuple[Reestimate, ...] = (_stiff(passes=10),)
    stages: tuple[Reestimate, ...] = (
        _stiff(passes=1),
        _stiff(passes=1, per_state=4, frames_per_component=200),
        _stiff(passes=2),
    )

    def __post_init__(self) -> None:
        if not self.stages or min(map(min, self.seeding), default=0) < 1:
            raise InputError("long_recordings needs stages, and seeding in pairs of 1 or more")
        if any(stage.hours or stage.only for stage in self.flat_start + self.stages):
            raise InputError("the stages of long_recordings take neither hours nor only")

    def marked(self, inputs: str) -> str:
        """A digest of a run's ``inputs``, changed if these settings are not the defaults."""
        changed = msgspec.to_builtins(self)
        return digest([inputs, changed]) if changed else inputs

    def trained(
        self, blank: Model, teacher: Model | None, pieces: list[tuple[Utterance, Array]]
    ) -> Model:
        """``blank`` after a round on base frames. The ``teacher`` may have other features."""
        base = Batch.of([frames for _, frames in pieces], (utterance for utterance, _ in pieces))
        batch = blank.features(base)
        graph = graph_of(blank, transcript_network(base.utterances, blank.lexicon))
        moments = batch.frames.mean(0, np.float64), batch.frames.var(0, np.float64)
        model = replace(blank, emissions=DiagonalMixtures.flat(blank.topology.n_states, *moments))
        listener, heard = (teacher, teacher.features(base)) if teacher else (model, batch)
        for stage in self.stages if teacher else self.flat_start + self.stages:
            for step in range(stage.passes):
                graph = graph.weighted(model.topology)
                found = posteriors_under(
                    graph, listener, heard, viterbi=stage.viterbi, beam=stage.beam
                )
                statistics = found.statistics(model.emissions, batch.frames)
                counts, total = found.transition_counts, found.log_likelihood.sum()
                expectation = Expectation(statistics, counts, total, len(batch.frames), len(batch))
                model = stage.grown(stage.maximise(model, expectation), step)
                listener, heard = model, batch
        return replace(blank, topology=model.topology, emissions=model.emissions)
