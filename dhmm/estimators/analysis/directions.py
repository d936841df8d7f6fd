"""The directions in which a model's parameters are free to move.

A direction is a change to some attributes that keeps the constraints, and of a size that a single
frame would notice. An attribute is named by its *path*: its name, and then any keys inside it.
"""

import copy
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from dhmm.arrays import Array

Path: TypeAlias = tuple[Any, ...]
Direction: TypeAlias = dict[Path, Array]


def one_by_one(path: Path, sizes: Array) -> Iterator[Direction]:
    """Each entry alone, by its own size. One with a size of zero is fixed."""
    for place in np.argwhere(sizes):
        change = np.zeros(sizes.shape)
        change[*place] = sizes[*place]
        yield {path: change}


def among_shares(path: Path, shares: Array) -> Iterator[Direction]:
    """For rows that sum to 1: each share grows by itself, at the cost of the row's largest."""
    shares = np.asarray(shares, np.float64)
    for *row, column in np.argwhere(shares):
        if column != (largest := shares[*row].argmax()):
            change = np.zeros(shares.shape)
            change[*row, column] = shares[*row, column]
            change[*row, largest] = -shares[*row, column]
            yield {path: change}


def among_matrices(path: Path, matrices: Array) -> Iterator[Direction]:
    """For covariances [..., feature, feature]. Conditional variances keep them positive."""
    deviations = np.linalg.inv(matrices).diagonal(0, -2, -1) ** -0.5
    for each in one_by_one(path, np.triu(deviations[..., :, None] * deviations[..., None, :])):
        yield {path: np.maximum(each[path], each[path].mT)}


def moved(model: Any, *steps: Direction) -> Any:
    """A copy of the model, after these steps."""
    other = copy.copy(model)
    for step in steps:
        for (name, *keys), change in step.items():
            setattr(other, name, _added(getattr(other, name), keys, change))
    return other


def _added(value: Any, keys: list[Any], change: Array) -> Any:
    return value | {keys[0]: _added(value[keys[0]], keys[1:], change)} if keys else value + change


def scaled(direction: Direction, factor: float) -> Direction:
    """A step of so many times the direction."""
    return {path: factor * change for path, change in direction.items()}


def nested(by_path: dict[Path, Array]) -> dict[str, Any]:
    """Values by their paths, as dictionaries inside one another."""
    whole: dict[Any, Any] = {}
    for (*keys, last), value in by_path.items():
        inner = whole
        for key in keys:
            inner = inner.setdefault(key, {})
        inner[last] = value
    return whole
