"""What a model says from the past alone: filtered states, forecasts, and residuals."""

import copy
from typing import Any

import numpy as np

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.estimators import passes
from dhmm.estimators.analysis import predictive
from dhmm.estimators.analysis.stream import Forecast, Stream
from dhmm.estimators.compatibility.hooks import Hooks
from dhmm.estimators.data.datasets import Given
from dhmm.estimators.data.results import Form


class Forecasting(Hooks):
    """A part of ``BaseHMM``. These results keep the index of a table, and are lazy if ``X`` is."""

    def filter(self, X: Any, lengths: Any = None, *, states: Any = None) -> Any:
        """Each state's probability given the frames up to each frame, and none after it.

        This is what could have been known at the time. ``predict`` and ``predict_proba`` use the
        later frames too, so a backtest must not use them.

        Parameters
        ----------
        X : array of shape (n_frames, n_features), list, table, Dask collection or path
            The frames of all the sequences, in any form that ``fit`` takes.
        lengths : array of shape (n_sequences,) or str, optional
            The length of each sequence, or the column that marks them. By default there is one.
        states : array of shape (n_frames,), optional
            The state of each frame, or -1 where it is unknown.

        Returns
        -------
        array of shape (n_frames, n_components)
            For a table, a DataFrame with its index.

        Examples
        --------
        >>> import dhmm
        >>> X = [[0.1], [-0.1], [5.2], [4.8]]
        >>> model = dhmm.GaussianHMM(2, topology="left-to-right").fit(X)
        >>> model.filter(X)[:, 1].round(2)
        array([0., 0., 1., 1.])
        """
        given, form = Given(X, lengths, states), self._by_state_form()
        return self._by_frame(passes.filter_states, given, form, indexed=True)[1]

    def stream(self) -> Stream:
        """Filter one sequence a frame at a time, at a cost that does not grow with its length.

        Returns
        -------
        Stream
            Its ``update(frame)`` gives the probability of each state, and its ``forecast(steps)``
            looks ahead. It can be pickled.

        Examples
        --------
        >>> import dhmm
        >>> X = [[0.1], [-0.1], [5.2], [4.8]]
        >>> model = dhmm.GaussianHMM(2, topology="left-to-right").fit(X)
        >>> stream = model.stream()
        >>> [int(stream.update(frame).argmax()) for frame in X]
        [0, 0, 1, 1]
        """
        self._require_family("a stream or a forecast")
        return Stream(copy.copy(self))

    def forecast(
        self,
        X: Any,
        steps: int = 1,
        *,
        covariates: Any = None,
        n_samples: int = 0,
        random_state: Any = None,
    ) -> Forecast:
        """The states and values of the frames that follow a sequence.

        Parameters
        ----------
        X : array of shape (n_frames, n_features), table, Dask collection or path
            One sequence. It is read in the calling process, a partition at a time.
        steps : int
            How many frames to look ahead.
        covariates : table or array of shape (steps, n_covariates), optional
            Those of the frames to come, if the model has any.
        n_samples : int
            How many random futures to draw.
        random_state : int, Generator or RandomState, optional

        Returns
        -------
        Forecast
            ``states`` (steps, n_components) are probabilities, ``means`` (steps, n_features) are
            the expected values, and ``samples`` (n_samples, steps, n_features) are the futures.

        Examples
        --------
        >>> import dhmm
        >>> X = [[0.1], [-0.1], [5.2], [4.8]]
        >>> model = dhmm.GaussianHMM(2, topology="left-to-right").fit(X)
        >>> model.forecast(X[:2], steps=2).means.round(2)
        array([[2.5 ],
               [3.75]])
        """
        stream = self.stream()
        for frames in stream._read(X):
            stream._advance(frames)
        options = {"covariates": covariates, "n_samples": n_samples, "random_state": random_state}
        return stream.forecast(steps, **options)

    def residuals(self, X: Any, lengths: Any = None) -> Any:
        """Each value's quantile in its forecast from the earlier frames, as a normal score.

        Under the right model, each column of these *pseudo-residuals* is standard normal and has
        no autocorrelation. A count is placed in the middle of its probability, so rare counts give
        residuals that are less spread. Symbols have none.

        Parameters
        ----------
        X : array of shape (n_frames, n_features), list, table, Dask collection or path
            The frames of all the sequences, in any form that ``fit`` takes.
        lengths : array of shape (n_sequences,) or str, optional
            The length of each sequence, or the column that marks them. By default there is one.

        Returns
        -------
        array of shape (n_frames, n_features)
            Between -8.2 and 8.2, and NaN where a value or one of its lags is missing. For a table,
            a DataFrame with its index.

        Examples
        --------
        >>> import dhmm
        >>> model = dhmm.GaussianHMM(1, covars_prior=0).fit([[1.0], [3.0]])
        >>> model.residuals([[2.0], [4.0]]).round(2)
        array([[0.],
               [2.]])
        """
        self._require_family("residuals")
        form = Form("residual", self._residual_columns(self._parts()[1]))
        return self._by_frame(predictive.residuals, Given(X, lengths), form, indexed=True)[1]

    def _residual_columns(self, emissions: Any) -> list[Any]:
        width = self._domain(emissions).width or 0
        predictive.cumulative(emissions, np.empty((0, width)))  # Refuse at once, and not lazily.
        return list(self._schema.names or range(width))

    def _blank_frames(self, n_frames: int, covariates: Any) -> Array:
        """Frames that have not been seen, with their covariates."""
        if covariates is not None:
            raise InputError("covariates are given, but the model has none")
        return np.full((n_frames, self._domain(self._emissions()).width or 0), np.nan)

    def _expected(self, model: passes.Parts, frames: Array, states: Array) -> tuple[Any, Any]:
        """The means [frame, value] of blank frames, given their states; and the values' names."""
        if (means := predictive.state_means(model[1])) is None:
            return None, None
        are_symbols = means.shape[1] != frames.shape[1]
        return states @ means, None if are_symbols else self._schema.names

    def _futures(
        self, emissions: Any, frames: Array, paths: Array, random: np.random.Generator
    ) -> Array:
        """Random values [path, frame, value] for blank frames in the states [path, frame]."""
        return self._frames_from(emissions, paths.ravel(), random).reshape(*paths.shape, -1)
