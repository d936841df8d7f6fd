"""Checks on the parameters that users set by hand, and the transitions of each topology."""

import math
from numbers import Integral
from typing import Any

import numpy as np

from dhmm.arrays import Array
from dhmm.errors import InputError

_STEPS = {"left-to-right": 1, "bakis": 2}


def checked(name: str, value: Any, shape: tuple[int | None, ...]) -> Array:
    """A finite float64 copy that has this shape, in which None is any length."""
    try:
        array = np.array(value, np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers") from None
    sizes = zip(array.shape, shape, strict=False)
    fits = array.shape == shape or all(wanted in (None, size) for size, wanted in sizes)
    if array.ndim != len(shape) or not array.size or not fits:
        expected = str(shape).replace("None", "n_features")
        raise InputError(f"{name} must have the shape {expected}, not {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite")
    return array


def distributions(name: str, value: Any, shape: tuple[int | None, ...]) -> Array:
    """The same, for probabilities whose last axis sums to 1."""
    array = checked(name, value, shape)
    if array.min() < 0:
        raise InputError(f"{name} must not be negative")
    sums = np.ravel(array.sum(axis=-1))
    if (wrong := np.abs(sums - 1) > 1e-5).any():
        row = f"row {wrong.argmax()} of " if array.ndim > 1 else ""
        raise InputError(f"{row}{name} must sum to 1, not {sums[wrong.argmax()]:g}")
    return array


def broadcast(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """A prior, spread over the parameters that it is for."""
    if isinstance(value, int | float) and math.isfinite(value):
        return np.full(shape, float(value))
    try:
        spread = np.broadcast_to(value, shape)
    except ValueError:
        raise InputError(f"{name} of shape {np.shape(value)} does not fit {shape}") from None
    return checked(name, spread, shape)


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """A setting that counts something."""
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
    return int(value)


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> None:
    """A setting that names something."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def generator(random_state: Any) -> np.random.Generator:
    """From a seed, a generator of either kind, or None, which heeds ``np.random.seed``."""
    if isinstance(random_state, np.random.Generator | Integral):
        return np.random.default_rng(random_state)  # type: ignore[arg-type]
    from sklearn.utils import check_random_state

    return np.random.default_rng(check_random_state(random_state).randint(1 << 31, size=4))


def allowed_transitions(topology: Any, n_states: int) -> Array:
    """The mask [from, to] of a topology: a name, the longest step forward, or a mask."""
    steps = np.arange(n_states) - np.arange(n_states)[:, None]
    if isinstance(topology, str):
        one_of("topology", topology, ("ergodic", *_STEPS))
        if topology == "ergodic":
            return np.ones(steps.shape, bool)
        topology = _STEPS[topology]
    if isinstance(topology, Integral):
        return (steps >= 0) & (steps <= whole_number("topology", topology))
    allowed = checked("topology", topology, steps.shape) != 0
    if not allowed.any(axis=1).all():
        raise InputError(f"topology allows nothing after state {allowed.any(axis=1).argmin()}")
    return allowed


def is_ordered(transitions: Array) -> bool:
    """Whether states can only be visited in the order of their numbers, starting from 0."""
    return bool(
        not np.tril(transitions, -1).any() and np.triu(transitions, 1)[:, 1:].any(axis=0).all()
    )


def reestimated(old: Array, counts: Array, floor: float = 0.0) -> Array:
    """Rows in proportion to ``counts``. A zero stays a zero, and a row with no counts stays."""
    counts = np.where(old > 0, np.maximum(counts, 0), 0)
    totals = counts.sum(axis=-1, keepdims=True)
    fed = totals > 1e-90
    shares = np.where(fed, counts / np.where(fed, totals, 1), old)
    shares = np.where(old > 0, np.maximum(shares, floor), 0)
    return shares / shares.sum(axis=-1, keepdims=True)


def varied(transitions: Array, attempt: int, random: np.random.Generator) -> Array:
    """From the third attempt on the transitions are random, and in every third they are lasting."""
    if attempt < 2:
        return transitions
    weights = random.exponential(size=transitions.shape) ** 2 + 0.05
    weights += np.eye(len(weights)) * weights.sum(axis=1) * 4 * (attempt % 3 == 0)
    weights *= transitions > 0
    return weights / weights.sum(axis=1, keepdims=True)
