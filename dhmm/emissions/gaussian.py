"""What Gaussians of every kind of covariance share: their prior, and the update of their means."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from dhmm.arrays import Array
from dhmm.errors import InputError

#: Sums of squares cannot resolve a variance below this share of a mean's squared distance from
#: the centre.
RESOLUTION = 1e-12

#: A component whose squared Mahalanobis distance from the centre is above this is scored from
#: differences, because a dot product with the terms would lose ten digits.
CANCELLING = 1e6


@dataclass(frozen=True, kw_only=True)
class GaussianPrior:
    """A conjugate prior, as imaginary frames in the data's own units.

    ``weight_counts`` broadcasts to [component], the other counts to [component, 1], ``mean`` to
    the means and ``scatter`` to the covariances. With ``about_old_means`` the frames' scatter is
    taken about the means that were used to align them, and not about the new ones.
    """

    weight_counts: Array | float = 0.0
    mean: Array | float = 0.0
    mean_count: Array | float = 0.0
    scatter: Array | float = 0.0
    scatter_count: Array | float = 0.0
    about_old_means: bool = False

    def of_rows(self, rows: slice) -> Self:
        """For some of the components of diagonal mixtures. ``weight_counts`` stays whole."""
        given = {n: getattr(self, n) for n in ("mean", "mean_count", "scatter", "scatter_count")}
        own = {n: each[rows] for n, each in given.items() if np.ndim(each) == 2 and len(each) > 1}
        return replace(self, **own) if own else self


NO_PRIOR = GaussianPrior()


def updated_means(
    old: Any, first: Array, occupancy: Array, fed: Array, prior: GaussianPrior, keep: bool
) -> tuple[Array, Array, Array]:
    """The new means of the mixtures ``old``, from their sums ``first`` of standardised frames.

    Also returns, standardised, the points about which scatter is taken, and vectors whose outer
    products are the scatter that the prior's mean adds. All three are [component, feature].
    """
    previous = (old.means - old.centre) / old.spread
    target = (prior.mean - old.centre) / old.spread
    moved = (fed[:, None] | (np.asarray(prior.mean_count) > 0)) & (not keep)
    count = np.where(moved, occupancy[:, None] + prior.mean_count, 1.0)
    means = np.where(moved, (first + prior.mean_count * target) / count, previous)
    return (
        np.where(moved, old.centre + means * old.spread, old.means),
        previous if prior.about_old_means else means,
        np.sqrt(prior.mean_count) * (means - target),
    )


def kernel_arguments(frames: Array, centre: Array, spread: Array) -> tuple[Array, Array, Array]:
    """The frames, centre and scale as the kernels of terms take them: they check no bounds."""
    if frames.ndim != 2 or frames.shape[1] != len(centre):
        raise InputError(f"frames of shape {frames.shape} do not have {len(centre)} values each")
    frames, scale = np.ascontiguousarray(frames, np.float64), 1 / np.asarray(spread, np.float64)
    return frames if frames.flags.writeable else frames.copy(), np.array(centre, np.float64), scale
