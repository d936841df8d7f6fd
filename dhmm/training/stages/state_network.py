"""Train a small network to tell a model's tied states apart."""

from dataclasses import replace
from typing import Any

import numpy as np

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.models.fit import Fit
from dhmm.models.model import Model
from dhmm.models.state_network import StateNetwork
from dhmm.networks.learning import TrainedCopies, train_copies
from dhmm.networks.perceptron import Perceptron
from dhmm.store.batch import Batch
from dhmm.store.partition import Partition
from dhmm.training.expectation import features_of
from dhmm.training.gaussians import mean_and_variance
from dhmm.training.settings import Count, CountOrZero, InputNoise, Positive
from dhmm.training.stage import Contract, Run, Stage, Trait
from dhmm.training.targets import survey, target_emissions

_FEWEST_FRAMES = 10_000
_LEAST_VARIANCE = 1e-8  # for a value that never changes
_SMALL_CORPUS = 30_000  # frames; with more, the network widens and the noise falls
_PARTITIONS_A_COPY = 4
_COPIES_A_ROUND = 2


class TrainStateNetwork(Stage, frozen=True, tag="state_network"):
    """Trains a network to tell the tied states apart. Its scores are added to the mixtures'.

    Parameters
    ----------
    context
        The frames that it sees, by their distance from the current one.
    hidden
        The sizes of its layers, for five minutes of speech. They grow with the fourth root of more,
        threefold at most.
    passes, hours
        Training stops after so many passes or so many hours of speech, whichever comes first.
    learning_rate
        Adam's first rate, which falls to zero.
    noise
        The deviation of the noise on its standardised inputs. It falls as the layers grow.
    weight
        The factor on its scores.
    seed
        The seed of the weights and of the noise.
    """

    CONTRACT = Contract(needs=(Trait.LABELS, Fit), makes=(StateNetwork,))

    context: tuple[int, ...] = (-5, -2, 0, 2, 5)
    hidden: tuple[int, ...] = (256, 256)
    passes: Count = 15
    hours: Positive = 25.0
    learning_rate: Positive = 0.004
    noise: InputNoise = 1.0
    weight: Positive = 2.0
    seed: CountOrZero = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.context or min(self.hidden, default=0) < 1:
            raise InputError("context and hidden each need a number, and a layer needs a unit")

    def advance(self, model: Model, run: Run, step: int) -> Model | None:
        growth = float(np.clip((run.store.n_frames / _SMALL_CORPUS) ** 0.25, 1, 3))
        if step == 0:
            return self._untrained(model, run, growth)
        partitions, network = run.store.partitions, model.part(StateNetwork)
        n_copies = -(-len(partitions) // _PARTITIONS_A_COPY)
        n_rounds = -(-n_copies // _COPIES_A_ROUND)
        passes = 3600 * self.hours / model.front_end.frame_shift / run.store.n_frames
        done = (step - 1) / n_rounds / min(self.passes, passes)
        if network is None or done >= 1:
            return None
        copies = [partitions[i::n_copies] for i in range(step % n_rounds, n_copies, n_rounds)]
        lesson = self.learning_rate * (1 - done), self.noise / growth, [self.seed, step]
        shared = _teacher(model), network, *lesson
        trained = run.engine.map_reduce(_learn, copies, shared, name="state network")
        layers = trained.averaged([Perceptron(network.layers)])[0].layers
        return model.with_parts(replace(network, layers=layers))

    def _untrained(self, model: Model, run: Run, growth: float) -> Model:
        found = run.gather(survey, _teacher(model), name="targets")
        if (n_frames := found["counts"].sum()) < _FEWEST_FRAMES:
            why = f"left out: {n_frames:,} frames are too few to train a network"
            return model.without(StateNetwork).noted(self.name, why)
        centre, variance = mean_and_variance(found["sums"])
        counts = found["counts"] + 1  # No state's prior is zero.
        hidden = [round(size * growth) for size in self.hidden]
        sizes = len(self.context) * len(centre), *hidden, len(counts)
        network = StateNetwork(
            context=np.array(self.context),
            centre=centre,
            spread=np.sqrt(np.maximum(variance, _LEAST_VARIANCE)),
            layers=Perceptron.untrained(sizes, np.random.default_rng(self.seed)).layers,
            log_priors=np.log(counts / counts.sum()),
            weight=self.weight,
        )
        note = f"the hidden layers have the sizes {', '.join(map(str, sizes))}"
        return model.with_parts(network).noted(self.name, note)


def _teacher(model: Model) -> Model:
    """What gives the targets: it is the same in every round, so its paths are found once."""
    return replace(model.without(StateNetwork), history=())


def _learn(
    partitions: tuple[Partition, ...], shared: tuple[Model, StateNetwork, float, float, Any]
) -> TrainedCopies:
    """A copy of the network after one pass."""
    teacher, network, rate, noise, seed = shared
    batches = [features_of(partition, teacher) for partition in partitions]
    batch = Batch.of([each.frames_of(row) for each in batches for row in range(len(each))])
    targets = np.concatenate([target_emissions(partition, teacher) for partition in partitions])
    rows = np.flatnonzero(targets >= 0)
    random = np.random.default_rng([*seed, len(rows)])

    def noisy(chosen: Array) -> list[tuple[Array, Array]]:
        inputs = network.inputs(batch.frames, batch.offsets, chosen)
        inputs += np.float32(noise * 12**0.5) * (random.random(inputs.shape, np.float32) - 0.5)
        return [(inputs, targets[chosen])]

    return train_copies([Perceptron(network.layers)], noisy, random.permutation(rows), rate)
