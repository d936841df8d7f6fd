"""What can be asked of an HMM whose parameters are set."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from dhmm.arrays import Array
from dhmm.emissions.family import Emissions
from dhmm.engine import Engine, open_engine
from dhmm.engine.ambient import ambient_client
from dhmm.errors import InputError
from dhmm.estimators import passes
from dhmm.estimators.chain import stationary_distribution
from dhmm.estimators.datasets import Dataset, dataset
from dhmm.estimators.markov_trellis import MarkovTrellis
from dhmm.estimators.parameters import distributions, generator, one_of, whole_number
from dhmm.estimators.sequences import Domain
from dhmm.estimators.trellis import Trellis

_DECODERS = {"viterbi": passes.best_paths, "map": passes.likeliest_states}


class Inference(BaseEstimator):
    """The fitted attributes are the model: every call builds a trellis and emissions from them.

    ``X`` is an array [frame, value] with optional ``lengths``, a list of sequences, a Dask array,
    or a store. NaN is a missing value. ``states`` labels frames, with -1 where it is unknown.
    """

    #: The attribute that each letter of ``params`` and ``init_params`` stands for.
    _LETTERS: ClassVar[dict[str, str]] = {"s": "startprob_", "t": "transmat_"}

    n_components: int
    algorithm: str
    random_state: Any
    startprob_: Array
    transmat_: Array

    def _emissions(self) -> Emissions:
        """Check the attributes of the emissions, and build the family."""
        raise NotImplementedError

    def _domain(self, emissions: Any) -> Domain:
        """What frames may hold, for these emissions or, if None, before there are any."""
        raise NotImplementedError

    def _trellis(self) -> Trellis:
        """Check the attributes of the hidden chain, and build its trellis."""
        return MarkovTrellis(*self._chain())

    def _chain(self) -> tuple[Array, Array]:
        """``startprob_`` and ``transmat_``, checked."""
        n = whole_number("n_components", self.n_components)
        start = distributions("startprob_", self.startprob_, (n,))
        return start, distributions("transmat_", self.transmat_, (n, n))

    def _get_n_fit_scalars_per_param(self) -> dict[str, int]:
        """The number of free parameters under each letter."""
        raise NotImplementedError

    def __sklearn_is_fitted__(self) -> bool:
        return not self._unset()

    def _unset(self) -> list[str]:
        return [name for name in self._LETTERS.values() if not hasattr(self, name)]

    def _check(self) -> passes.Parts:
        if unset := self._unset():
            names = ", ".join(name.lstrip("_") for name in unset)
            raise NotFittedError(
                f"This {type(self).__name__} has no {names}: call fit, or set them."
            )
        parts = self._trellis(), self._emissions()
        for name in self._LETTERS.values():
            if isinstance(value := getattr(self, name), list):
                setattr(self, name, np.array(value))
        return parts

    def _map(
        self, function: Callable[..., Any], X: Any, lengths: ArrayLike | None, states: Any = None
    ) -> tuple[list[Any], int]:
        """The result for each partition, and the number of frames."""
        model = self._check()
        data = dataset(X, lengths, self._domain(model[1]), states, self.n_components)
        if len(data.partitions) == 1:  # Opening an engine takes longer than a short sequence.
            return [function(data.partitions[0], model)], data.n_frames
        with engine_for(data) as engine:
            results = engine.map(function, data.partitions, model, name=function.__name__)
            return list(results), data.n_frames

    def score_sequences(
        self, X: Any, lengths: ArrayLike | None = None, *, states: Any = None
    ) -> Array:
        """The log-likelihood of each sequence; ``-inf`` for one that is impossible."""
        return np.concatenate(self._map(passes.score, X, lengths, states)[0])

    def score(self, X: Any, lengths: ArrayLike | None = None, *, states: Any = None) -> float:
        """The log-likelihood of all the sequences."""
        return float(self.score_sequences(X, lengths, states=states).sum())

    def score_samples(
        self, X: Any, lengths: ArrayLike | None = None, *, states: Any = None
    ) -> tuple[float, Array]:
        """The log-likelihood, and the posterior probabilities [frame, state]."""
        return _joined(self._map(passes.smooth, X, lengths, states)[0])

    def predict_proba(
        self, X: Any, lengths: ArrayLike | None = None, *, states: Any = None
    ) -> Array:
        """The posterior probabilities [frame, state]."""
        return self.score_samples(X, lengths, states=states)[1]

    def decode(
        self,
        X: Any,
        lengths: ArrayLike | None = None,
        algorithm: str | None = None,
        *,
        states: Any = None,
    ) -> tuple[float, Array]:
        """The log-probability of the best path, and its states [frame].

        With ``"map"``: the expected number of frames that are right, and each one's best state.
        """
        algorithm = algorithm or self.algorithm
        one_of("algorithm", algorithm, tuple(_DECODERS))
        return _joined(self._map(_DECODERS[algorithm], X, lengths, states)[0])

    def predict(self, X: Any, lengths: ArrayLike | None = None, *, states: Any = None) -> Array:
        """The states [frame] that ``decode`` finds."""
        return self.decode(X, lengths, states=states)[1]

    def aic(self, X: Any, lengths: ArrayLike | None = None) -> float:
        """Akaike's information criterion; lower is better."""
        return -2 * self.score(X, lengths) + 2 * sum(self._get_n_fit_scalars_per_param().values())

    def bic(self, X: Any, lengths: ArrayLike | None = None) -> float:
        """The Bayesian information criterion; lower is better."""
        scores, n_frames = self._map(passes.score, X, lengths)
        n_parameters = sum(self._get_n_fit_scalars_per_param().values())
        return float(-2 * np.concatenate(scores).sum() + n_parameters * np.log(n_frames))

    def sample(
        self, n_samples: int = 1, random_state: Any = None, currstate: int | None = None
    ) -> tuple[Array, Array]:
        """One random sequence [frame, value], and its states, the first being ``currstate``."""
        trellis, emissions = self._check()
        if currstate is not None and whole_number("currstate", currstate, 0) >= self.n_components:
            raise InputError(f"currstate is {currstate}, but there are {self.n_components} states")
        random = generator(self.random_state if random_state is None else random_state)
        path = trellis.walk(whole_number("n_samples", n_samples), random, currstate)
        return emissions.sample(path, random), path

    def get_stationary_distribution(self) -> Array:
        """The share of frames that each state has in the long run."""
        if not hasattr(self, "transmat_"):
            raise NotFittedError(f"This {type(self).__name__} has no transmat_: call fit.")
        n = self.n_components
        start = distributions("startprob_", getattr(self, "startprob_", np.ones(n) / n), (n,))
        return stationary_distribution(start, distributions("transmat_", self.transmat_, (n, n)))

    def distance(
        self,
        other: "Inference",
        *,
        n_samples: int = 10_000,
        n_sequences: int = 1,
        symmetric: bool = False,
        random_state: Any = None,
    ) -> float:
        """How much worse ``other`` explains this model's samples, in nats a frame.

        It is a Monte Carlo estimate, from ``n_sequences`` of ``n_samples`` frames each. If
        ``symmetric``, it is the mean of both directions.
        """
        random = generator(random_state)
        lengths = [n_samples] * whole_number("n_sequences", n_sequences)
        losses = []
        for source, judge in [(self, other), (other, self)][: 1 + symmetric]:
            X = np.concatenate([source.sample(length, random)[0] for length in lengths])
            losses.append(source.score(X, lengths) - judge.score(X, lengths))
        return float(np.mean(losses) / sum(lengths))


def _joined(results: list[tuple[Array, Array]]) -> tuple[float, Array]:
    scores, rows = zip(*results, strict=True)
    return float(np.concatenate(scores).sum()), rows[0] if len(rows) == 1 else np.concatenate(rows)


@contextmanager
def engine_for(data: Dataset, client: Any = None, workers: int | None = None) -> Iterator[Engine]:
    """What was asked for; else the user's open client if there is work to share, else no Dask."""
    if client is None and workers is None:
        client = ambient_client() if len(data.partitions) > 1 else None
        workers = 1 if client is None else None
    with open_engine(client=client, workers=workers) as engine:
        yield engine
