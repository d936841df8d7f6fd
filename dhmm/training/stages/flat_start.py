"""Give every unit its states, and every state one Gaussian, knowing nothing about the sounds."""

from dataclasses import replace

import numpy as np
from msgspec import structs

from dhmm.arrays import Array, owners_of
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.graphs.lexicon import Lexicon, unstressed
from dhmm.graphs.topology import SPOKEN_NOISE, Topology, left_to_right, pause_matrix
from dhmm.graphs.tying import Tying
from dhmm.models.model import Model
from dhmm.store.partition import Partition
from dhmm.training.expectation import count_words, features_of
from dhmm.training.gaussians import mean_and_variance
from dhmm.training.settings import Count, Positive, Share
from dhmm.training.stage import NEW_HMMS, Contract, Run, Stage

_QUIET_SHARE = 0.25  # of the range between an utterance's lowest level and its highest
_MOST_FRAMES = 2e6
_FEWEST_FRAMES = 20
_QUICK_STATES = 3


class FlatStart(Stage, frozen=True, tag="flat_start"):
    """Gives each unit its states, and each state one Gaussian.

    Silence starts from the quiet frames, and all else from the others. Vowels that differ only in
    stress share their emissions.

    Parameters
    ----------
    states
        The number of states of a phone or a letter.
    word_states, silence_states
        The numbers of states of a whole word and of silence.
    skip
        The share of departures from a state that jump over the next.
    slow_above
        If it is set, ``states`` and ``skip`` hold only where the mean phone lasts longer than so
        many seconds. Faster speech gets three states a phone, and no skips.
    """

    CONTRACT = Contract(changes=NEW_HMMS)

    states: Count = 3
    word_states: Count = 10
    silence_states: Count = 3
    skip: Share = 0.0
    slow_above: Positive | None = None

    def apply(self, model: Model, run: Run) -> Model:
        sums = run.gather(_moments, model, name="flat start", most_frames=_MOST_FRAMES)
        stage = self
        if self.slow_above and (n_phones := _count_phones(model, run)):
            seconds = sums[0, -1] * model.front_end.frame_shift / n_phones
            if seconds <= self.slow_above:
                stage = structs.replace(self, states=_QUICK_STATES, skip=0.0)
            note = (
                f"phones last {1000 * seconds:.0f} ms on average, "
                f"so each gets {stage.states} states"
            )
            model = model.noted(self.name, note)
        topology = stage._topology(model.lexicon)
        tying = Tying.untied(topology, _sounds_like(model.lexicon))
        flat = DiagonalMixtures.flat(tying.n_emissions, *mean_and_variance(sums.sum(axis=0)))
        if sums[:, -1].min() >= _FEWEST_FRAMES:
            silent = tying.silent_emissions(topology)
            for rows, part in ((slice(None), sums[0]), (silent, sums[1])):
                flat.means[rows], variance = mean_and_variance(part)
                flat.variances[rows] = np.maximum(variance, 0.1 * flat.spread**2)
        return replace(model, topology=topology, tying=tying, emissions=flat)

    def _topology(self, lexicon: Lexicon) -> Topology:
        n_states = self.word_states if lexicon.kind == "words" else self.states
        matrices = dict.fromkeys(lexicon.units, left_to_right(n_states, skip=self.skip))
        if SPOKEN_NOISE in matrices:
            matrices[SPOKEN_NOISE] = left_to_right(self.states, self_loop=0.9)
        matrices[lexicon.units[0]] = pause_matrix(self.silence_states)
        return Topology.from_matrices(matrices)


def _sounds_like(lexicon: Lexicon) -> list[int] | None:
    if lexicon.kind == "words":
        return None
    first: dict[str, int] = {}
    return [first.setdefault(unstressed(name), unit) for unit, name in enumerate(lexicon.units)]


def _count_phones(model: Model, run: Run) -> int:
    """In the sample that the moments come from, by each word's first pronunciation."""
    lexicon = model.lexicon
    if lexicon.kind == "words":
        return 0
    lengths = np.diff(lexicon.first_symbol)[lexicon.first_pronunciation[:-1]] * lexicon.spoken
    said = run.gather(count_words, model.lexicon, name="counting words", most_frames=_MOST_FRAMES)
    return int(said @ lengths)


def _moments(partition: Partition, model: Model) -> Array:
    """The sums of ``[x, x², 1]`` over the loud frames and over the quiet ones."""
    batch, column = features_of(partition, model), model.front_end.analysis.level_column
    quiet = np.zeros(len(batch.frames), bool)
    if column is not None:
        level = (partition.read() if model.transforms else batch).frames[:, column]
        low = np.minimum.reduceat(level, batch.offsets[:-1])
        high = np.maximum.reduceat(level, batch.offsets[:-1])
        quiet = level < (low + _QUIET_SHARE * (high - low))[owners_of(batch.offsets)]
    frames, shares = batch.frames.astype(np.float64), np.array([~quiet, quiet], np.float64)
    return np.hstack([shares @ frames, shares @ frames**2, shares.sum(axis=1, keepdims=True)])
