"""What a model says without any data: its samples, its long run, and its distance from another."""

from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.estimators.chain import stationary_distribution
from dhmm.estimators.inference import Inference
from dhmm.estimators.parameters import distributions, generator, whole_number


class Sampling(Inference):
    """A part of ``BaseHMM``."""

    random_state: Any

    def sample(
        self, n_samples: int = 1, random_state: Any = None, currstate: int | None = None
    ) -> tuple[Any, Array]:
        """Draw one random sequence.

        Parameters
        ----------
        n_samples : int
            The number of frames.
        random_state : int, Generator or RandomState, optional
            By default the estimator's own.
        currstate : int, optional
            The first state. By default it is drawn from ``startprob_``.

        Returns
        -------
        X : array of shape (n_samples, n_features)
        states : array of shape (n_samples,)

        Examples
        --------
        >>> import dhmm
        >>> X = [[0.1], [-0.1], [5.2], [4.8]]
        >>> model = dhmm.GaussianHMM(2, topology="left-to-right").fit(X)
        >>> frames, states = model.sample(3, currstate=1)
        >>> frames.shape, states
        ((3, 1), array([1, 1, 1]))
        """
        trellis, emissions = self._parts()
        random = self._ready_to_sample(n_samples, random_state, currstate)
        path = trellis.walk(n_samples, random, currstate)
        return self._frames_from(emissions, path, random), path

    def _ready_to_sample(self, n_samples: int, random_state: Any, state: int | None) -> Any:
        """Check the arguments of ``sample``, and give its generator."""
        whole_number("n_samples", n_samples)
        if state is not None and whole_number("currstate", state, 0) >= self.n_components:
            raise InputError(f"currstate is {state}, but there are {self.n_components} states")
        return generator(self.random_state if random_state is None else random_state)

    def _frames_from(self, emissions: Any, path: Array, random: np.random.Generator) -> Array:
        return emissions.sample(path, random)

    def get_stationary_distribution(self) -> Array:
        """The share of frames that each state has in the long run.

        Returns
        -------
        array of shape (n_components,)

        Examples
        --------
        >>> import dhmm
        >>> model = dhmm.GaussianHMM(2)
        >>> model.transmat_ = [[0.9, 0.1], [0.3, 0.7]]
        >>> model.get_stationary_distribution()
        array([0.75, 0.25])
        """
        if not hasattr(self, "transmat_"):
            raise NotFittedError(f"This {type(self).__name__} has no transmat_: call fit.")
        n = self.n_components
        start = distributions("startprob_", getattr(self, "startprob_", np.ones(n) / n), (n,))
        return stationary_distribution(start, distributions("transmat_", self.transmat_, (n, n)))

    def distance(
        self,
        other: Inference,
        *,
        n_samples: int = 10_000,
        n_sequences: int = 1,
        symmetric: bool = False,
        random_state: Any = None,
    ) -> float:
        """How much worse another model explains this model's samples: a Monte Carlo estimate.

        Parameters
        ----------
        other : estimator
            A model of the same kind of frames.
        n_samples, n_sequences : int
            The frames of each sequence that is drawn, and the number of sequences.
        symmetric : bool
            Whether to give the mean of both directions.
        random_state : int, Generator or RandomState, optional

        Returns
        -------
        float
            In nats a frame.

        Examples
        --------
        >>> import dhmm
        >>> X = [[0.1], [-0.1], [5.2], [4.8]]
        >>> model = dhmm.GaussianHMM(2, topology="left-to-right").fit(X)
        >>> model.distance(model)
        0.0
        """
        random = generator(random_state)
        lengths = [n_samples] * whole_number("n_sequences", n_sequences)
        pairs: list[tuple[Any, Any]] = [(self, other), (other, self)]
        losses = []
        for source, judge in pairs[: 1 + symmetric]:
            X = [source.sample(length, random)[0] for length in lengths]
            losses.append(source.score(X, lengths) - judge.score(X, lengths))
        return float(np.mean(losses) / sum(lengths))
