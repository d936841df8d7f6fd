"""What turns a lattice's evidence about a word into the chance that the word is right."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from dhmm.arrays import Array
from dhmm.models.parts import Part
from dhmm.persistence import persistent

_RIDGE = 3.0  # On standardised evidence. A few hundred words leave many cues in doubt.
_NEWTON_STEPS = 12


@persistent("calibration")
@dataclass(frozen=True, eq=False)
class Calibration(Part):
    """A logistic regression on the evidence that ``recognition/confidence.py`` gathers."""

    NAME = "calibration"

    weights: Array  #: [cue]
    bias: float

    DIMENSIONS: ClassVar = {"weights": ("cue",)}

    @classmethod
    def fit(cls, evidence: Array, right: Array) -> Self:
        """From evidence [word, cue], and whether each word was right. Both must occur."""
        mean, spread = evidence.mean(axis=0), evidence.std(axis=0) + 1e-3
        inputs = np.column_stack([(evidence - mean) / spread, np.ones(len(evidence))])
        ridge, weights = np.append(np.full(len(mean), _RIDGE), 0.0), np.zeros(len(mean) + 1)
        for _ in range(_NEWTON_STEPS):
            chance = _logistic(inputs @ weights)
            curvature = (inputs.T * chance * (1 - chance)) @ inputs + np.diag(ridge)
            weights += np.linalg.solve(curvature, inputs.T @ (right - chance) - ridge * weights)
        slopes = weights[:-1] / spread
        return cls(slopes, float(weights[-1] - slopes @ mean))

    def confidences(self, evidence: Array) -> Array:
        """The chance that each word is right."""
        return _logistic(evidence @ self.weights + self.bias)


def _logistic(log_odds: Array) -> Array:
    return 0.5 + 0.5 * np.tanh(log_odds / 2)
