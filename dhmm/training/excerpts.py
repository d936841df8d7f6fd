"""Minibatches for a time-delay network: excerpts of a second, from many voices, and distorted."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.models.delay_network import CONTEXT, STEP
from dhmm.models.model import Model
from dhmm.store.cache import cached
from dhmm.store.partition import Partition
from dhmm.training.expectation import features_of
from dhmm.training.targets import target_emissions

EXCERPTS, STEPS = 16, 32  #: In a minibatch, and in an excerpt.

_SPAN = STEP * STEPS  # frames
_SHIFT_SHARE, _PACE_SHARE = 0.5, 0.5  # of the distortion


class Examples(NamedTuple):
    """A partition's frames end to end. An excerpt may run from one utterance into the next."""

    frames: Array  #: float16, so that hours of them stay in a worker's cache
    targets: Array  #: [frame]: an emission, or -1


@cached
def examples_of(partition: Partition, teacher: Model, centre: Array, spread: Array) -> Examples:
    """With the frames standardised."""
    frames = (features_of(partition, teacher).frames - centre) / spread
    largest = np.finfo(np.float16).max
    targets = target_emissions(partition, teacher).astype(np.int32)
    return Examples(frames.clip(-largest, largest).astype(np.float16), targets)


def excerpt_starts(lengths: Sequence[int], numbers: Array, seed: int) -> Array:
    """The partition and first frame [2, number] of these excerpts of an endless series.

    The series sweeps all the speech again and again, each time in another order and cut at other
    places, so any part of it can be made without those before.
    """
    counts = -(-np.array(lengths) // _SPAN)
    owner = np.repeat(np.arange(len(counts)), counts)
    starts = _SPAN * np.concatenate([np.arange(count) for count in counts])
    sweeps, places = np.divmod(numbers, len(owner))
    found = np.empty((2, len(numbers)), np.int64)
    for sweep in np.unique(sweeps).tolist():
        random = np.random.default_rng([seed, sweep])
        chosen = random.permutation(len(owner))[places[sweeps == sweep]]
        # Each sweep takes other frames than the last: a step uses one in STEP.
        cut = STEP * random.integers(-STEPS // 2, STEPS // 2) + sweep % STEP
        found[:, sweeps == sweep] = owner[chosen], starts[chosen] + cut
    return found


def minibatches(
    examples: Sequence[Examples],
    starts: Array,
    noise: float,
    distortion: float,
    random: np.random.Generator,
) -> Iterator[tuple[Array, Array]]:
    """Inputs and targets, whose rows are the first steps of ``EXCERPTS`` excerpts, then the second.

    Each excerpt is given another pace and passes through a random affine map, as if another speaker
    had said it and been adapted imperfectly.
    """
    width = examples[0].frames.shape[1]
    for begin in range(0, starts.shape[1], EXCERPTS):
        inputs = np.empty((EXCERPTS, STEPS, len(CONTEXT), width), np.float32)
        targets = np.empty((STEPS, EXCERPTS), np.int32)
        paces = np.exp(_PACE_SHARE * distortion * random.uniform(-1, 1, (EXCERPTS, 1)))
        owners, firsts = starts[:, begin : begin + EXCERPTS]
        rows = firsts[:, None] + np.rint(STEP * paces * np.arange(STEPS)).astype(np.int64)
        near = rows[:, :, None] + CONTEXT
        for excerpt, owner in enumerate(owners.tolist()):
            inputs[excerpt] = examples[owner].frames.take(near[excerpt], axis=0, mode="wrap")
            targets[:, excerpt] = examples[owner].targets.take(rows[excerpt], mode="wrap")
        if distortion:
            maps = _uniform((EXCERPTS, width, width), distortion / width**0.5, random)
            flat = inputs.reshape(EXCERPTS, -1, width)
            flat += flat @ maps + _uniform((EXCERPTS, 1, width), _SHIFT_SHARE * distortion, random)
        by_step = inputs.swapaxes(0, 1).reshape(targets.size, -1)
        yield by_step + _uniform(by_step.shape, noise, random), targets.ravel()


def _uniform(shape: tuple[int, ...], deviation: float, random: np.random.Generator) -> Array:
    """Centred, and several times quicker to draw than Gaussian values."""
    return (random.random(shape, np.float32) - 0.5) * float(deviation * 12**0.5)
