"""Fitting the detectors' networks, a partition at a time.

In each round, several partitions each improve a copy of the networks, and the copies are averaged.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.methods.unit_discovery.detectors import Detectors, FeatureTable, Networks, SplitContext
from dhmm.networks.learning import EXAMPLES_AT_ONCE, TrainedCopies, train_copies
from dhmm.networks.perceptron import Perceptron
from dhmm.statistics import Additive

_FIRST_OUTPUT_SCALE = 0.3  # Small weights leave the outputs near their biases.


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

    @property
    def names(self) -> tuple[str, ...]:
        """The fields of ``Networks`` that it trains."""
        return ("merger",) if self.merger else ("left", "right")


@dataclass(frozen=True)
class InputSums(Additive):
    """Sums over labelled frames: of the two sides' inputs, their squares, and the targets."""

    count: int
    inputs: Array
    squares: Array
    targets: Array


def sum_inputs(examples: Examples, reach: int, coefficients: int) -> InputSums:
    """What standardising the inputs needs."""
    context = SplitContext(reach, coefficients, np.zeros(2), np.ones(2))
    sums = np.zeros((2, 2, coefficients * examples.frames.shape[1]))
    for start in range(0, len(examples.rows), EXAMPLES_AT_ONCE):
        rows = examples.rows[start : start + EXAMPLES_AT_ONCE]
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
        *first, weights, _ = Perceptron.untrained((inputs, hidden, len(shares)), random).layers
        log_odds = np.log(shares / (1 - shares)).astype("f4")
        return Perceptron((*first, _FIRST_OUTPUT_SCALE * weights, log_odds))

    width = means.shape[1]
    networks = tuple(
        Networks(perceptron(width, shares), perceptron(width, shares), perceptron(2 * n, shares))
        for shares in np.split(priors, len(priors) if separate else 1)
        for n in [len(shares)]
    )
    return Detectors(table, width // coefficients, context, networks, priors)


def learn(examples: Examples, detectors: Detectors, lesson: Lesson) -> TrainedCopies:
    """One pass over the examples, in random order."""
    random = np.random.default_rng([lesson.seed, len(examples.rows)])

    def inputs_and_targets(chosen: Array) -> Iterator[tuple[Array, Array]]:
        sides = detectors.context.sides(examples.frames, examples.offsets, examples.rows[chosen])
        for side in sides:
            side += lesson.noise * random.standard_normal(side.shape, np.float32)
        features = np.hsplit(examples.targets[chosen], len(detectors.networks))
        for networks, targets in zip(detectors.networks, features, strict=True):
            for inputs in [networks.evidence(*sides)] if lesson.merger else sides:
                yield inputs, targets

    order = random.permutation(len(examples.rows))
    return train_copies(_pupils(detectors, lesson), inputs_and_targets, order, lesson.learning_rate)


def averaged(detectors: Detectors, lesson: Lesson, copies: TrainedCopies) -> Detectors:
    """The detectors with the mean of their trained copies."""
    means = iter(copies.averaged(_pupils(detectors, lesson)))
    networks = tuple(
        replace(each, **{name: next(means) for name in lesson.names}) for each in detectors.networks
    )
    return replace(detectors, networks=networks)


def _pupils(detectors: Detectors, lesson: Lesson) -> list[Perceptron]:
    return [getattr(each, name) for each in detectors.networks for name in lesson.names]
