"""One sequence, followed as it arrives."""

from typing import Any, NamedTuple

import numpy as np

from dhmm.arrays import Array, offsets_of
from dhmm.errors import InputError
from dhmm.estimators import passes
from dhmm.estimators.data.datasets import Given, dataset
from dhmm.estimators.data.sequences import Domain, Sequences
from dhmm.estimators.data.tables import is_pandas
from dhmm.estimators.parameters import generator, whole_number


class Forecast(NamedTuple):
    """The frames to come. For a model that knows its columns' names, the first two are DataFrames.

    Attributes
    ----------
    states : array of shape (steps, n_components)
        The probability of each state.
    means : array of shape (steps, n_values), or None
        The expected values. For an angle it is the mean direction, and for symbols the probability
        of each. ``AutoregressiveHMM`` has none.
    samples : array of shape (n_samples, steps, n_features), or None
        Random futures, whose quantiles are intervals. A symbol is its place in its alphabet.
    """

    states: Any
    means: Any
    samples: Array | None


class _Unchecked(Domain):
    """Values are checked later, when their place in the stream is known."""

    def admit(self, sequences: Sequences) -> Sequences:
        return sequences if sequences.frames.shape[1] == self.width else super().admit(sequences)


class Stream:
    """What ``model.stream()`` gives. It keeps the parameters that the model had then.

    Attributes
    ----------
    log_likelihood : float
        That of all the frames so far.
    n_frames : int
        Their number.
    """

    def __init__(self, model: Any) -> None:
        self._model, self._parts = model, model._parts()
        self._needs = model._needs(self._parts[1])
        self._belief: Array | None = None
        self._recent: Array = np.empty((0, self._needs.domain.width))
        self.log_likelihood, self.n_frames = 0.0, 0

    def update(self, frames: Any) -> Array:
        """Take in the next frame, or several. If one is refused, the stream stays as it was.

        Parameters
        ----------
        frames : number, array of shape (n_features,), row, or any ``X`` of one sequence
            A row is a Series or a dict by the names of the columns.

        Returns
        -------
        array of shape (n_components,), or (n_frames, n_components) for several frames
            The probability of each state, given the frames so far.

        Examples
        --------
        >>> import dhmm
        >>> X = [[0.1], [-0.1], [5.2], [4.8]]
        >>> model = dhmm.GaussianHMM(2, topology="left-to-right").fit(X)
        >>> stream = model.stream()
        >>> stream.update(0.2), stream.update(5.1).round()
        (array([1., 0.]), array([0., 1.]))
        """
        table, is_one = self._as_frames(frames)
        before = dict(vars(self))
        try:
            found = np.concatenate([self._advance(each) for each in self._read(table)])
        except InputError:
            self.__dict__ = before
            raise
        return found[0] if is_one else found

    def _as_frames(self, frames: Any) -> tuple[Any, bool]:
        names, width = self._needs.schema.names, self._needs.domain.width
        if is_pandas(frames) and frames.ndim == 1 and set(names or [None]) <= set(frames.index):
            frames = dict(frames)
        if isinstance(frames, dict):
            import pandas

            return pandas.DataFrame([frames]), True
        if np.isscalar(frames):
            return [[frames]], True
        if isinstance(frames, list | tuple | np.ndarray) or is_pandas(frames):
            is_flat = np.ndim(frames) == 1
            if is_flat and (width > 1 or len(frames) == 1):
                return [list(frames)], True
        return frames, False

    def _read(self, X: Any) -> Any:
        """Stretches of frames that are not yet admitted, which takes the frames before them."""
        needs = self._needs._replace(domain=_Unchecked("real", self._needs.domain.width))
        for partition in dataset(Given(X), needs).partitions:
            sequences = partition.read()
            if sequences.first or len(sequences) > 1:
                raise InputError(
                    "X holds several sequences", remedy="Give only the sequence to continue."
                )
            yield sequences.frames

    def _admitted(self, frames: Array) -> Sequences:
        known, wide = len(self._recent), np.concatenate([self._recent, frames])
        position = self.n_frames - known
        admitted = self._needs.domain.admit(
            Sequences(wide, offsets_of([len(wide)]), position=position)
        )
        return admitted.stretch(slice(known, None))

    def _advance(self, frames: Array) -> Array:
        found = passes.filtered(self._admitted(frames), self._parts, self._belief)
        kept = max(self._needs.domain.memory, 1)
        self._recent = np.concatenate([self._recent, frames[-kept:]])[-kept:]
        self._belief, self.n_frames = found.belief, self.n_frames + len(frames)
        self.log_likelihood += float(found.log_likelihoods[0])
        return found.probabilities

    def forecast(
        self,
        steps: int = 1,
        *,
        covariates: Any = None,
        n_samples: int = 0,
        random_state: Any = None,
    ) -> Forecast:
        """The states and values of the next frames. The stream does not move.

        Parameters
        ----------
        steps, covariates, n_samples, random_state
            As for the estimator's ``forecast``.

        Returns
        -------
        Forecast
            ``states``, ``means`` and ``samples``.

        Examples
        --------
        >>> import dhmm
        >>> X = [[0.1], [-0.1], [5.2], [4.8]]
        >>> model = dhmm.GaussianHMM(2, topology="left-to-right").fit(X)
        >>> stream = model.stream()
        >>> _ = stream.update(0.2)
        >>> stream.forecast(2).states.round(2)
        array([[0.5 , 0.5 ],
               [0.25, 0.75]])
        """
        model, (trellis, emissions) = self._model, self._parts
        future = self._admitted(model._blank_frames(whole_number("steps", steps), covariates))
        states = trellis.filter(emissions, future, self._belief).probabilities
        means, labels = model._expected(self._parts, future.frames, states)
        samples = None
        if whole_number("n_samples", n_samples, 0):
            random = generator(model.random_state if random_state is None else random_state)
            paths = trellis.futures(self._belief, future.frames, n_samples, random)
            samples = model._futures(emissions, future.frames, paths, random)
        if not any(isinstance(name, str) for name in self._needs.schema.names or ()):
            return Forecast(states, means, samples)
        import pandas

        index = pandas.RangeIndex(1, steps + 1, name="step")
        means = None if means is None else pandas.DataFrame(means, index, labels)
        return Forecast(pandas.DataFrame(states, index), means, samples)
