"""Fitting the detectors' networks with scikit-learn, a partition at a time.

In each round, several partitions each improve a copy of the networks, and the copies are averaged.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.methods.unit_discovery.detectors import (
    Detectors,
    FeatureTable,
    Networks,
    Perceptron,
    SplitContext,
)
from dhmm.statistics import Additive
from dhmm.training.learner import MINIBATCH, Learner

_FRAMES_AT_ONCE = 32 * MINIBATCH


class Examples(NamedTuple):
    """A batch's frames and offsets, its labelled ``rows``, and their boolean ``targets``."""

    frames: Array
    offsets: Array
    rows: Array
    targets: Array


class Lesson(NamedTuple):
    """One round: it trains the ``merger``, or else the sides.

    ``noise`` is the deviation of what is added to the standardised inputs of the sides.
    """

    merger: bool
    learning_rate: float
    noise: float
    seed: int


@dataclass(frozen=True)
class InputSums(Additive):
    """Sums over labelled frames: of the two sides' inputs, their squares, and the targets."""

    count: int
    inputs: Array
    squares: Array
    targets: Array


@dataclass(frozen=True)
class WeightSums(Additive):
    """Trained arrays by (network, name, index), and the loss, each times ``count`` frames."""

    count: int
    arrays: dict[tuple[int, str, int], Array]
    loss: float


def sum_inputs(examples: Examples, reach: int, coefficients: int) -> InputSums:
    """What standardising the inputs needs."""
    context = SplitContext(reach, coefficients, np.zeros(2), np.ones(2))
    sums = np.zeros((2, 2, coefficients * examples.frames.shape[1]))
    for start in range(0, len(examples.rows), _FRAMES_AT_ONCE):
        rows = examples.rows[start : start + _FRAMES_AT_ONCE]
        sides = np.array(context.sides(examples.frames, examples.offsets, rows))
        sums += sides.sum(axis=1), (sides**2).sum(axis=1)
    return InputSums(len(examples.rows), sums[0], sums[1], examples.targets.sum(axis=0))


def untrained(
    sums: InputSums,
    table: FeatureTable,
    *,
    reach: int,
    coefficients: int,
    hidden: int,
    separate: bool,
    seed: int,
) -> Detectors:
    """Random networks that give each feature about its prior."""
    means = sums.inputs / sums.count
    deviations = np.sqrt(np.maximum(sums.squares / sums.count - means**2, 1e-8))
    context = SplitContext(reach, coefficients, means.astype("f4"), deviations.astype("f4"))
    priors = (sums.targets + 0.5) / (sums.count + 1)
    random = np.random.default_rng(seed)

    def perceptron(inputs: int, shares: Array) -> Perceptron:
        return Perceptron(
            random.normal(0, inputs**-0.5, (inputs, hidden)).astype("f4"),
            np.zeros(hidden, "f4"),
            random.normal(0, 0.3 * hidden**-0.5, (hidden, len(shares))).astype("f4"),
            np.log(shares / (1 - shares)).astype("f4"),
        )

    width = means.shape[1]
    networks = tuple(
        Networks(perceptron(width, shares), perceptron(width, shares), perceptron(2 * n, shares))
        for shares in np.split(priors, len(priors) if separate else 1)
        for n in [len(shares)]
    )
    return Detectors(table, width // coefficients, context, networks, priors)


def learn(examples: Examples, detectors: Detectors, lesson: Lesson) -> WeightSums:
    """One pass of Adam over the examples, in random order."""
    count = len(examples.rows)
    if not count:
        return WeightSums(0, {}, 0.0)
    random = np.random.default_rng([lesson.seed, count])
    names = ("merger",) if lesson.merger else ("left", "right")
    learners = {
        (index, name): Learner(getattr(networks, name).arrays, lesson.learning_rate)
        for index, networks in enumerate(detectors.networks)
        for name in names
    }
    loss = 0.0
    for chosen in np.array_split(random.permutation(count), -(-count // _FRAMES_AT_ONCE)):
        sides = detectors.context.sides(examples.frames, examples.offsets, examples.rows[chosen])
        for side in sides:
            side += lesson.noise * random.standard_normal(side.shape, np.float32)
        targets = np.hsplit(examples.targets[chosen], len(detectors.networks))
        for (index, name), learner in learners.items():
            networks = detectors.networks[index]
            inputs = networks.evidence(*sides) if lesson.merger else sides[names.index(name)]
            loss += learner.fit(inputs, targets[index]) * len(chosen) / len(names)
    arrays = {
        (*key, place): count * array.astype(np.float64)
        for key, learner in learners.items()
        for place, array in enumerate(learner.arrays)
    }
    return WeightSums(count, arrays, loss)


def averaged(detectors: Detectors, sums: WeightSums) -> Detectors:
    """The detectors with the mean of their trained copies."""
    networks = list(detectors.networks)
    for index, name in {key[:2] for key in sums.arrays}:
        arrays = ((sums.arrays[index, name, i] / sums.count).astype("f4") for i in range(4))
        networks[index] = replace(networks[index], **{name: Perceptron(*arrays)})
    return replace(detectors, networks=tuple(networks))
