"""Scoring and decoding with an HMM whose parameters are set."""

from typing import Any

import numpy as np

from dhmm.estimators import passes
from dhmm.estimators.data.datasets import Given
from dhmm.estimators.data.results import Form
from dhmm.estimators.parameters import one_of
from dhmm.estimators.parts import Parametrised

DECODERS = {"viterbi": passes.best_paths, "map": passes.likeliest_states}
_PATH = Form("state", None, np.int64)


def _if_given(states: Any) -> dict[str, Any]:
    """A subclass may override a method with hmmlearn's signature, which has no ``states``."""
    return {} if states is None else {"states": states}


class Inference(Parametrised):
    """Results by frame are lazy if ``X`` is a Dask collection; scores are always numbers."""

    algorithm: str

    def score_sequences(self, X: Any, lengths: Any = None, *, states: Any = None) -> Any:
        """The log-likelihood of each sequence.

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
        array of shape (n_sequences,)
            ``-inf`` for one that is impossible. If a column marks them, a Series by their names.

        Examples
        --------
        >>> import dhmm
        >>> X = [[0.1], [-0.1], [5.2], [4.8]]
        >>> model = dhmm.GaussianHMM(2, topology="left-to-right").fit(X)
        >>> model.score_sequences(X, [3, 1]).shape
        (2,)
        """
        scores, data = self._by_sequence(Given(X, lengths, states))
        if data.origin.names is None:
            return scores
        import pandas

        return pandas.Series(scores, data.origin.names, name="log_likelihood")

    def score(self, X: Any, lengths: Any = None, *, states: Any = None) -> float:
        """The log-likelihood of all the sequences.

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
        float

        Examples
        --------
        >>> import dhmm
        >>> X = [[0.1], [-0.1], [5.2], [4.8]]
        >>> model = dhmm.GaussianHMM(2, topology="left-to-right").fit(X)
        >>> round(model.score(X), 1)
        0.7
        """
        return float(self._by_sequence(Given(X, lengths, states))[0].sum())

    def score_samples(self, X: Any, lengths: Any = None, *, states: Any = None) -> tuple[Any, Any]:
        """The log-likelihood, and each state's probability given the whole sequence.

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
        log_likelihood : float
            Lazy, like the posteriors, if ``X`` is.
        posteriors : array of shape (n_frames, n_components)

        Examples
        --------
        >>> import dhmm
        >>> X = [[0.1], [-0.1], [5.2], [4.8]]
        >>> model = dhmm.GaussianHMM(2, topology="left-to-right").fit(X)
        >>> model.score_samples(X)[1].shape
        (4, 2)
        """
        return self._by_frame(passes.smooth, Given(X, lengths, states), self._by_state_form())

    def predict_proba(self, X: Any, lengths: Any = None, *, states: Any = None) -> Any:
        """Each state's probability given the whole sequence, later frames too: see ``filter``.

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

        Examples
        --------
        >>> import dhmm
        >>> X = [[0.1], [-0.1], [5.2], [4.8]]
        >>> model = dhmm.GaussianHMM(2, topology="left-to-right").fit(X)
        >>> model.predict_proba(X)[:, 1].round(2)
        array([0., 0., 1., 1.])
        """
        return self.score_samples(X, lengths, **_if_given(states))[1]

    def decode(
        self, X: Any, lengths: Any = None, algorithm: str | None = None, *, states: Any = None
    ) -> tuple[Any, Any]:
        """The likeliest path through the states, or the likeliest state of each frame.

        Parameters
        ----------
        X : array of shape (n_frames, n_features), list, table, Dask collection or path
            The frames of all the sequences, in any form that ``fit`` takes.
        lengths : array of shape (n_sequences,) or str, optional
            The length of each sequence, or the column that marks them. By default there is one.
        algorithm : {"viterbi", "map"}, optional
            By default the estimator's own.
        states : array of shape (n_frames,), optional
            The state of each frame, or -1 where it is unknown.

        Returns
        -------
        score : float
            The path's log-probability; with ``"map"``, the expected number of frames that are
            right. Lazy, like the path, if ``X`` is.
        path : array of shape (n_frames,)

        Examples
        --------
        >>> import dhmm
        >>> X = [[0.1], [-0.1], [5.2], [4.8]]
        >>> model = dhmm.GaussianHMM(2, topology="left-to-right").fit(X)
        >>> model.decode(X, algorithm="map")
        (4.0, array([0, 0, 1, 1]))
        """
        algorithm = algorithm or self.algorithm
        one_of("algorithm", algorithm, tuple(DECODERS))
        if algorithm == "map" and type(self).score_samples is not Inference.score_samples:
            posteriors = np.asarray(self.score_samples(X, lengths, **_if_given(states))[1])
            return float(posteriors.max(axis=1).sum()), posteriors.argmax(axis=1)
        return self._by_frame(DECODERS[algorithm], Given(X, lengths, states), _PATH)

    def predict(self, X: Any, lengths: Any = None, *, states: Any = None) -> Any:
        """The states that ``decode`` finds. They depend on later frames too: see ``filter``.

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
        array of shape (n_frames,)

        Examples
        --------
        >>> import dhmm
        >>> X = [[0.1], [-0.1], [5.2], [4.8]]
        >>> model = dhmm.GaussianHMM(2, topology="left-to-right").fit(X)
        >>> model.predict(X)
        array([0, 0, 1, 1])
        """
        return self.decode(X, lengths, **_if_given(states))[1]

    def aic(self, X: Any, lengths: Any = None) -> float:
        """Akaike's information criterion; lower is better.

        Parameters
        ----------
        X : array of shape (n_frames, n_features), list, table, Dask collection or path
            The frames of all the sequences, in any form that ``fit`` takes.
        lengths : array of shape (n_sequences,) or str, optional
            The length of each sequence, or the column that marks them. By default there is one.

        Returns
        -------
        float

        Examples
        --------
        >>> import dhmm
        >>> X = [[0.1], [-0.1], [5.2], [4.8]]
        >>> model = dhmm.GaussianHMM(2, topology="left-to-right").fit(X)
        >>> round(model.aic(X), 1)
        8.6
        """
        return 2 * self._n_free() - 2 * self.score(X, lengths)

    def bic(self, X: Any, lengths: Any = None) -> float:
        """The Bayesian information criterion, with a sample size in frames; lower is better.

        Parameters
        ----------
        X : array of shape (n_frames, n_features), list, table, Dask collection or path
            The frames of all the sequences, in any form that ``fit`` takes.
        lengths : array of shape (n_sequences,) or str, optional
            The length of each sequence, or the column that marks them. By default there is one.

        Returns
        -------
        float

        Examples
        --------
        >>> import dhmm
        >>> X = [[0.1], [-0.1], [5.2], [4.8]]
        >>> model = dhmm.GaussianHMM(2, topology="left-to-right").fit(X)
        >>> round(model.bic(X), 1)
        5.6
        """
        scores, data = self._by_sequence(Given(X, lengths))
        total = scores.sum() if type(self).score is Inference.score else self.score(X, lengths)
        return float(self._n_free() * np.log(data.n_frames) - 2 * total)
