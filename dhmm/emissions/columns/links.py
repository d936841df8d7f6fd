"""The kinds of parameter. Each is estimated on a scale where any number is valid: its *link*."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from dhmm.arrays import Array


class Link(NamedTuple):
    """``lowest`` and ``highest`` bound the linked value. A kind ``in_units`` has the column's."""

    apply: Callable[[Array], Array]
    invert: Callable[[Array], Array]
    lowest: float = -np.inf
    highest: float = np.inf
    in_units: bool = False


def _exp(linked: Array) -> Array:
    """A wild covariate gives a wild but finite parameter."""
    return np.exp(np.clip(linked, -300.0, 300.0))


LINKS = {
    "real": Link(np.asarray, np.asarray, in_units=True),
    "angle": Link(np.asarray, np.asarray),
    # A state that takes a single value would otherwise have an infinite likelihood.
    "scale": Link(np.log, _exp, np.log(1e-6), in_units=True),
    "positive": Link(np.log, _exp, np.log(1e-100)),
    # Beyond a million a shape is as good as its limit, and log-gamma functions lose their digits.
    "shape": Link(np.log, _exp, np.log(1e-4), np.log(1e6)),
    "probability": Link(logit, expit, -30.0, 30.0),
}
