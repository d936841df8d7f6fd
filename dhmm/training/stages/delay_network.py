"""Train a time-delay network on a model's best paths, by averaging copies of it."""

from dataclasses import replace
from math import ceil
from typing import Annotated, NamedTuple, Self

import numpy as np

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.models.delay_network import CONTEXT, DelayNetwork
from dhmm.models.fit import Fit
from dhmm.models.model import Model
from dhmm.networks.learning import TrainedCopies
from dhmm.networks.muon import Muon
from dhmm.networks.time_delay import TimeDelay
from dhmm.store.partition import Partition
from dhmm.training.excerpts import EXCERPTS, STEPS, examples_of, excerpt_starts, minibatches
from dhmm.training.gaussians import mean_and_variance
from dhmm.training.passes import for_workers
from dhmm.training.settings import (
    Count,
    CountOrZero,
    InputNoise,
    Positive,
    PositiveOrZero,
    Share,
    at_most,
)
from dhmm.training.speakers import adapting
from dhmm.training.stage import Contract, Run, Situation, Stage, Trait
from dhmm.training.targets import survey

_CHECKPOINTS = 8
_ROUND = 64  # minibatches, after which the copies are averaged
_WARMING = 30  # minibatches, over which the rate rises
_STEADY_SHARE = 0.3  # of the training; the rate then falls to zero
_GENTLE_RATE = 0.01
_HELD_FRAMES = 1_200_000  # A copy draws on so many at a time, which take 100 MB.
_SURVEYED_FRAMES = 4_000_000
_LAYERS, _SQUARES = 0, 1  # what is averaged
_LEAST_VARIANCE = 1e-8  # for a value that never changes


class TrainDelayNetwork(Stage, frozen=True, tag="delay_network"):
    """Trains a time-delay network to tell the tied states apart, for recognition.

    If the model has one already, that is trained further and keeps its shape.

    Parameters
    ----------
    width
        The units of each hidden layer. The layer before the outputs has half as many.
    delays
        For each hidden layer but the first, how far back and ahead it looks, in steps of 3 frames.
    passes, hours
        Training stops after so many passes or so many hours of frames, whichever comes first.
    learning_rate
        The highest rate, which falls to zero.
    noise
        The deviation of the noise on its standardised inputs.
    distortion
        How far each excerpt is changed in pace, and by a random linear map.
    dropout
        The share of hidden units that each excerpt goes without.
    copies
        So many are trained at once, each on its own partitions, and averaged.
    weight, mixture_weight
        The factors on its scores and on the mixtures'.
    fewest_frames, most_frames
        With a smaller or a larger corpus, the stage is left out.
    seed
        The seed of the weights, of the order and of the noise.
    """

    CONTRACT = Contract(needs=(Trait.LABELS, Fit), makes=(DelayNetwork,))

    width: Count = 192
    delays: tuple[Count, ...] = (1, 1, 2, 2)
    passes: Positive = 2.0
    hours: Positive = 100.0
    learning_rate: Annotated[Positive, at_most(1)] = 0.04
    noise: InputNoise = 0.25
    distortion: Share = 0.15
    dropout: Share = 0.0
    copies: Count = 2
    weight: Positive = 0.8
    mixture_weight: PositiveOrZero = 0.45
    fewest_frames: CountOrZero = 100_000
    most_frames: Count | None = None
    seed: CountOrZero = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.width < 2:
            raise InputError(f"width must be 2 or more, not {self.width}")

    @classmethod
    def adapting(cls, network: DelayNetwork) -> Self:
        """The stage that moves a trained network a little towards a new voice or room."""
        return cls(
            learning_rate=_GENTLE_RATE,
            weight=network.weight,
            mixture_weight=network.mixture_weight,
            fewest_frames=0,
        )

    def contract(self, given: Situation) -> Contract:
        return self.CONTRACT._replace(makes=()) if self._misfit(given.n_frames) else self.CONTRACT

    def expected_steps(self) -> int:
        return 1 + _CHECKPOINTS

    def advance(self, model: Model, run: Run, step: int) -> Model | None:
        if misfit := self._misfit(run.whole.n_frames):
            return None if step else model.noted(self.name, f"left out: {misfit}")
        if step == 0:
            return model if model.has(DelayNetwork) else self._untrained(model, run)
        if step > _CHECKPOINTS:
            return None
        part = replace(model[DelayNetwork], weight=self.weight, mixture_weight=self.mixture_weight)
        plan, teacher = self._plan(model, run), _teacher(model)
        rounds = np.array_split(range(0, plan.n_minibatches, _ROUND), _CHECKPOINTS)[step - 1]
        for first in rounds.tolist():
            squares = run.scratch.get("squares", ())
            shared = _Round(self, teacher, part, squares, first, plan.n_minibatches)
            trained = run.engine.map_reduce(_learn, plan.shares(first), shared, name="network")
            part = replace(part, layers=trained.means(_LAYERS))
            run.scratch["squares"] = trained.means(_SQUARES)
        return model.with_parts(part)

    def _misfit(self, n_frames: int) -> str | None:
        if n_frames < self.fewest_frames:
            return f"{n_frames:,} frames are too few"
        if self.most_frames and n_frames > self.most_frames:
            return f"{n_frames:,} frames are too many for so small a network"
        return None

    def _untrained(self, model: Model, run: Run) -> Model:
        found = run.gather(survey, _teacher(model), name="targets", most_frames=_SURVEYED_FRAMES)
        centre, variance = mean_and_variance(found["sums"])
        counts = found["counts"] + 1  # No state's prior is zero.
        log_priors = np.log(counts / counts.sum())
        sizes = len(CONTEXT) * len(centre), self.width, self.width // 2
        random = np.random.default_rng(self.seed)
        part = DelayNetwork(
            centre=centre.astype(np.float32),
            spread=np.sqrt(np.maximum(variance, _LEAST_VARIANCE)).astype(np.float32),
            layers=TimeDelay.untrained(sizes, self.delays, log_priors, random).layers,
            delays=self.delays,
            log_priors=log_priors,
            weight=self.weight,
            mixture_weight=self.mixture_weight,
        )
        n_weights = sum(layer.size for layer in part.layers)
        note = f"{len(self.delays) + 1} hidden layers of {self.width}, {n_weights:,} weights"
        return model.with_parts(part).noted(self.name, note)

    def _plan(self, model: Model, run: Run) -> "_Plan":
        store = run.store
        n_examples = min(
            self.passes * store.n_frames, 3600 * self.hours / model.front_end.frame_shift
        )
        partitions = run.sample(max(n_examples, _SURVEYED_FRAMES))
        n_frames = store.n_frames * len(partitions) / len(store.partitions)
        n_copies = min(self.copies, len(partitions))
        n_groups = min(ceil(n_frames / n_copies / _HELD_FRAMES), len(partitions) // n_copies)
        n_turns = n_groups * ceil(n_examples / n_frames)
        n_minibatches = ceil(n_examples / n_copies / (EXCERPTS * STEPS))
        return _Plan(partitions, n_copies, n_groups, n_turns, n_minibatches)

    def _rate(self, done: int, total: int) -> float:
        falling = (1 - done / total) / (1 - _STEADY_SHARE)
        return self.learning_rate * min((done + 1) / _WARMING, 1.0, falling)


class _Plan(NamedTuple):
    """A corpus that the workers cannot hold is dealt into groups, which take turns."""

    partitions: tuple[Partition, ...]
    n_copies: int
    n_groups: int
    n_turns: int
    n_minibatches: int  #: of each copy

    def shares(self, minibatch: int) -> list[tuple[Partition, ...]]:
        """What each copy learns from, in the round that starts here."""
        turn = minibatch * self.n_turns // self.n_minibatches
        group = self.partitions[turn % self.n_groups :: self.n_groups]
        return [group[copy :: self.n_copies] for copy in range(self.n_copies)]


def _teacher(model: Model) -> Model:
    """A finished speaker-adapted model has no adapter, but the network sees adapted frames."""
    return for_workers(model if model.unadapted is None else adapting(model))


class _Round(NamedTuple):
    stage: TrainDelayNetwork
    teacher: Model  #: Its best paths are the targets.
    part: DelayNetwork
    squares: tuple[Array, ...]  #: The optimiser's.
    first: int  #: minibatch
    total: int  #: minibatches


def _learn(partitions: tuple[Partition, ...], shared: _Round) -> TrainedCopies:
    """A copy of the network after one round."""
    stage, teacher, part, squares, first, total = shared
    examples = [examples_of(each, teacher, part.centre, part.spread) for each in partitions]
    lengths = [len(each.targets) for each in examples]
    numbers = np.arange(EXCERPTS * first, EXCERPTS * min(first + _ROUND, total))
    starts = excerpt_starts(lengths, numbers, stage.seed)
    random = np.random.default_rng([stage.seed, first, sum(lengths)])
    optimiser = Muon(part.layers, squares, first)
    network = TimeDelay(optimiser.layers, part.delays)
    shape = len(part.delays), EXCERPTS, len(part.layers[1])
    lessons = minibatches(examples, starts, stage.noise, stage.distortion, random)
    with np.errstate(over="ignore", invalid="ignore"):  # Averaging reports a divergence.
        for done, (inputs, targets) in enumerate(lessons, first):
            kept = ((random.random(shape) >= stage.dropout) / (1 - stage.dropout)).astype("f4")
            gradients = network.gradients(inputs, targets, EXCERPTS, kept)
            optimiser.step(gradients, stage._rate(done, total))
    both = {_LAYERS: optimiser.layers, _SQUARES: optimiser.squares}
    sums = {(kind, place): array for kind in both for place, array in enumerate(both[kind])}
    return TrainedCopies(1, sums)
