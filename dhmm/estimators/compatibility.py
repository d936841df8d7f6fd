"""The private methods of hmmlearn that programs call, and those that they override."""

import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dhmm.arrays import Array
from dhmm.estimators.datasets import dataset
from dhmm.estimators.parameters import generator

_HOOKS = (
    "_accumulate_sufficient_statistics",
    "_check",
    "_compute_likelihood",
    "_compute_log_likelihood",
    "_do_estep",
    "_do_mstep",
    "_generate_sample_from_state",
    "_init",
    "_initialize_sufficient_statistics",
)


class HmmlearnInternals:
    """A part of ``BaseHMM``. Overriding a hook of hmmlearn's would do nothing, so is refused."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        overridden = [name for name in _HOOKS if name in vars(cls)]
        if overridden and not cls.__module__.startswith(f"{__package__}."):
            raise TypeError(
                f"{cls.__name__} overrides hmmlearn's {', '.join(overridden)}, which dhmm would "
                "ignore. To constrain a fit, use params, topology or the priors, or change the "
                "attributes between calls of fit with n_iter=1 and init_params=''."
            )

    def _init(self: Any, X: Any, lengths: ArrayLike | None = None) -> None:
        """Start the parameters as ``fit`` would."""
        started = copy.copy(self).set_params(n_iter=0, n_init=1).fit(X, lengths)
        vars(self).update(vars(started), n_iter=self.n_iter, n_init=self.n_init)

    def _compute_log_likelihood(self: Any, X: Any) -> Array:
        """The log-density [frame, state] of each frame in each state."""
        emissions = self._emissions()
        partitions = dataset(X, None, self._domain(emissions)).partitions
        return np.concatenate([emissions.score(each.read().frames) for each in partitions])

    def _compute_likelihood(self, X: Any) -> Array:
        return np.exp(self._compute_log_likelihood(X))

    def _generate_sample_from_state(self: Any, state: int, random_state: Any = None) -> Array:
        return self._emissions().sample(np.array([state]), generator(random_state))[0]
