"""What decision trees may ask: sets of units, found by clustering or read from a file."""

from collections.abc import Sequence

import numpy as np

from dhmm.arrays import Array
from dhmm.graphs.lexicon import unstressed
from dhmm.kernels.mixtures.splits import VARIANCE_FLOOR

_MOST_CLUSTERED = 300


def gaussian_fit(sums: Array) -> Array:
    """The log-likelihood, but for a constant, of frames with these sums of ``[z, z², 1]``."""
    width, count = sums.shape[-1] // 2, sums[..., -1:]
    moments = sums[..., :-1] / np.maximum(count, 1e-10)
    variances = np.maximum(moments[..., width:] - moments[..., :width] ** 2, VARIANCE_FLOOR)
    return -0.5 * count[..., 0] * np.log(variances).sum(axis=-1)


def clustered_questions(units: Sequence[str], sums: Array) -> Array:
    """Sets, bool [question, unit], from sums [view, unit, term], such as of units' first states.

    In each view, units are merged from the bottom up, and every cluster on the way is a set.
    Vowels that differ only in stress begin as one.
    """
    _, sound = np.unique([unstressed(unit) for unit in units], return_inverse=True)
    members = sound == np.arange(sound.max() + 1)[:, None]
    sets = [members]
    for view in members @ sums:
        heard = np.argsort(-view[:, -1], kind="stable")[:_MOST_CLUSTERED]
        heard = heard[view[heard, -1] > 0]
        sets.append(_merges(members[heard], view[heard]))
    return np.concatenate(sets)


def stress_questions(units: Sequence[str]) -> Array:
    """The vowels with each stress digit, bool [3, unit]."""
    return np.array([[unit == unstressed(unit) + digit for unit in units] for digit in "012"])


def _merges(members: Array, sums: Array) -> Array:
    n, own = len(sums), gaussian_fit(sums)
    losses = np.array([own[i] + own - gaussian_fit(sums[i] + sums) for i in range(n)]).reshape(n, n)
    np.fill_diagonal(losses, np.inf)
    merged, alive = np.empty((max(n - 2, 0), members.shape[1]), bool), np.ones(n, bool)
    for step in range(len(merged)):
        i, j = divmod(int(losses.argmin()), n)
        merged[step] = members[i] = members[i] | members[j]
        sums[i] += sums[j]
        own[i], alive[j] = gaussian_fit(sums[i]), False
        losses[i] = losses[:, i] = np.where(
            alive, own[i] + own - gaussian_fit(sums[i] + sums), np.inf
        )
        losses[j] = losses[:, j] = losses[i, i] = np.inf
    return merged
