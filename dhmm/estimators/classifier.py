"""Classifying whole sequences, with one HMM or several for each class."""

import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_softmax, logsumexp
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from dhmm.arrays import Array
from dhmm.errors import DhmmWarning, InputError
from dhmm.estimators.base import BaseHMM
from dhmm.estimators.data.arrays import as_list
from dhmm.estimators.data.datasets import Given, Needs, dataset, is_stored
from dhmm.estimators.data.tables import Schema, gathered, is_pandas
from dhmm.estimators.gaussian import GaussianHMM
from dhmm.estimators.parameters import distributions, generator, whole_number
from dhmm.estimators.saving import Saveable

_REGROUPINGS = 5


class HMMClassifier(ClassifierMixin, BaseEstimator, Saveable):
    """A scikit-learn classifier whose samples are sequences of any length.

    Parameters
    ----------
    estimator : HMM, optional
        What is fitted to each class. By default, a ``GaussianHMM`` of three states.
    n_models : int
        Each class gets up to so many copies, which divide its sequences among them.
    priors : array of shape (n_classes,), optional
        The probabilities of the classes in sorted order. By default, their frequencies.

    Attributes
    ----------
    classes_, class_prior_ : arrays of shape (n_classes,)
    models_, model_weights_ : lists
        The models of each class, and their shares of its sequences.

    Examples
    --------
    >>> X = [[0.1, -0.1, 0.0], [5.0, 5.2], [0.2, -0.2], [4.9, 5.1, 4.8]]
    >>> classifier = HMMClassifier(GaussianHMM(1)).fit(X, ["low", "high", "low", "high"])
    >>> classifier.classes_.tolist()
    ['high', 'low']
    """

    _schema = Schema()

    def __init__(
        self,
        estimator: BaseHMM | None = None,
        *,
        n_models: int = 1,
        priors: ArrayLike | None = None,
    ) -> None:
        self.estimator, self.n_models, self.priors = estimator, n_models, priors

    def fit(self, X: Any, y: ArrayLike, *, lengths: ArrayLike | None = None) -> Self:
        """Fit the models of each class.

        Parameters
        ----------
        X : list of arrays of shape (n_frames, n_features), or any ``X`` with ``lengths``
            A table without ``lengths`` has a sequence in each row.
        y : array of shape (n_sequences,)
            The class of each sequence.
        lengths : array of shape (n_sequences,) or str, optional
            The length of each sequence, or the column that marks them.

        Returns
        -------
        self

        Examples
        --------
        >>> X = [[0.1, -0.1, 0.0], [5.0, 5.2], [0.2, -0.2], [4.9, 5.1, 4.8]]
        >>> classifier = HMMClassifier(GaussianHMM(1)).fit(X, ["low", "high", "low", "high"])
        >>> classifier.class_prior_
        array([0.5, 0.5])
        """
        template = GaussianHMM(3, random_state=0) if self.estimator is None else self.estimator
        if not isinstance(template, BaseHMM):
            raise InputError(f"estimator must be one of dhmm's HMMs, not {template!r}")
        template, labels = clone(template), np.asarray(y)
        sequences, schema = _split(X, lengths, _schema_of(template))
        if labels.shape != (len(sequences),):
            raise InputError(f"there are {len(sequences)} sequences, but y is {labels.shape}")
        check_classification_targets(labels)
        classes, members, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        priors = sizes / sizes.sum() if self.priors is None else self.priors
        priors = distributions("priors", priors, classes.shape)
        n_models = whole_number("n_models", self.n_models)

        letters = template._letters_to_start("")
        random = generator(template.random_state)
        models = [[clone(template) for _ in range(n_models)] for _ in classes]
        with template._opened_to_fit(Given(sequences), letters, workers=1) as (engine, data):
            found = template._survey(engine, data, letters, random)
        template._share_with([model for row in models for model in row], found, random)
        fitted = [
            _fit_class(row, [sequences[i] for i in np.flatnonzero(members == c)])
            for c, row in enumerate(models)
        ]
        self.classes_, self.class_prior_, self._schema = classes, priors, schema
        self.models_, self.model_weights_ = map(list, zip(*fitted, strict=True))
        return self

    def log_likelihoods(self, X: Any, *, lengths: ArrayLike | None = None) -> Array:
        """The log-likelihood of each sequence under each class.

        Parameters
        ----------
        X : list of arrays of shape (n_frames, n_features), or any ``X`` with ``lengths``
            A table without ``lengths`` has a sequence in each row.
        lengths : array of shape (n_sequences,) or str, optional
            The length of each sequence, or the column that marks them.

        Returns
        -------
        array of shape (n_sequences, n_classes)

        Examples
        --------
        >>> X = [[0.1, -0.1, 0.0], [5.0, 5.2], [0.2, -0.2], [4.9, 5.1, 4.8]]
        >>> classifier = HMMClassifier(GaussianHMM(1)).fit(X, ["low", "high", "low", "high"])
        >>> classifier.log_likelihoods(X).shape
        (4, 2)
        """
        check_is_fitted(self, "models_")
        sequences = _split(X, lengths, self._schema)[0]
        frames, sizes = np.concatenate(sequences), [len(each) for each in sequences]
        columns = [
            logsumexp([m.score_sequences(frames, sizes) for m in models], 0, weights[:, None])
            for models, weights in zip(self.models_, self.model_weights_, strict=True)
        ]
        return np.stack(columns, axis=1)

    def predict_log_proba(self, X: Any, *, lengths: ArrayLike | None = None) -> Array:
        """The logarithm of each class's posterior probability.

        Parameters
        ----------
        X : list of arrays of shape (n_frames, n_features), or any ``X`` with ``lengths``
            A table without ``lengths`` has a sequence in each row.
        lengths : array of shape (n_sequences,) or str, optional
            The length of each sequence, or the column that marks them.

        Returns
        -------
        array of shape (n_sequences, n_classes)

        Examples
        --------
        >>> X = [[0.1, -0.1, 0.0], [5.0, 5.2], [0.2, -0.2], [4.9, 5.1, 4.8]]
        >>> classifier = HMMClassifier(GaussianHMM(1)).fit(X, ["low", "high", "low", "high"])
        >>> classifier.predict_log_proba(X).argmax(axis=1)
        array([1, 0, 1, 0])
        """
        scores = self.log_likelihoods(X, lengths=lengths)
        if (lost := ~np.isfinite(scores[:, self.class_prior_ > 0]).any(axis=1)).any():
            message = f"{lost.sum()} sequences, the first being {lost.argmax()}, are impossible"
            warnings.warn(f"{message} in every class; the priors decide", DhmmWarning, stacklevel=2)
            scores[lost] = 0
        with np.errstate(divide="ignore"):
            return log_softmax(scores + np.log(self.class_prior_), axis=1)

    def predict_proba(self, X: Any, *, lengths: ArrayLike | None = None) -> Array:
        """The posterior probability of each class.

        Parameters
        ----------
        X : list of arrays of shape (n_frames, n_features), or any ``X`` with ``lengths``
            A table without ``lengths`` has a sequence in each row.
        lengths : array of shape (n_sequences,) or str, optional
            The length of each sequence, or the column that marks them.

        Returns
        -------
        array of shape (n_sequences, n_classes)

        Examples
        --------
        >>> X = [[0.1, -0.1, 0.0], [5.0, 5.2], [0.2, -0.2], [4.9, 5.1, 4.8]]
        >>> classifier = HMMClassifier(GaussianHMM(1)).fit(X, ["low", "high", "low", "high"])
        >>> classifier.predict_proba([[0.1, 0.0]]).round()
        array([[0., 1.]])
        """
        return np.exp(self.predict_log_proba(X, lengths=lengths))

    def predict(self, X: Any, *, lengths: ArrayLike | None = None) -> Array:
        """The likeliest class of each sequence.

        Parameters
        ----------
        X : list of arrays of shape (n_frames, n_features), or any ``X`` with ``lengths``
            A table without ``lengths`` has a sequence in each row.
        lengths : array of shape (n_sequences,) or str, optional
            The length of each sequence, or the column that marks them.

        Returns
        -------
        array of shape (n_sequences,)

        Examples
        --------
        >>> X = [[0.1, -0.1, 0.0], [5.0, 5.2], [0.2, -0.2], [4.9, 5.1, 4.8]]
        >>> classifier = HMMClassifier(GaussianHMM(1)).fit(X, ["low", "high", "low", "high"])
        >>> classifier.predict([[5.1, 5.0]]).tolist()
        ['high']
        """
        best = self.predict_log_proba(X, lengths=lengths).argmax(axis=1)
        return self.classes_[best]


def _schema_of(template: BaseHMM) -> Schema:
    """The columns that a ``ColumnHMM`` names, in the order in which it takes an array's."""
    schema = template._needs(None).schema
    if schema.symbols:
        raise InputError("HMMClassifier takes no ColumnHMM that has a column of symbols")
    return Schema(schema.names)


def _split(X: Any, lengths: Any, schema: Schema) -> tuple[list[Array], Schema]:
    """The sequences, and the names of their columns.

    A table without ``lengths`` has one in each row, as scikit-learn would.
    """
    X, lengths = gathered(X, lengths, False)
    is_marked = is_pandas(X) and schema.marker in getattr(X, "columns", ())
    if lengths is None and not is_stored(X) and not is_marked:
        sequences = as_list(np.asarray(X) if getattr(X, "ndim", 1) == 2 else X)
        if not sequences:
            raise InputError("X holds no sequences")
        return sequences, schema
    data = dataset(Given(X, lengths), Needs(schema=schema))
    pieces = (partition.read() for partition in data.partitions)
    sequences = [each for piece in pieces for each in np.split(piece.frames, piece.offsets[1:-1])]
    return sequences, data.schema


def _fit_class(models: list[BaseHMM], sequences: list[Array]) -> tuple[list[BaseHMM], Array]:
    """Each further model starts on what the others explain worst; then sequences choose."""
    lengths = np.array([len(each) for each in sequences])
    frames, owners = np.concatenate(sequences), np.zeros(len(sequences), np.int64)
    scores = models[0].fit(frames, lengths).score_sequences(sequences)[None]
    for count in range(2, min(len(models), len(sequences)) + 1):
        worst = np.argsort(scores.max(axis=0) / lengths, kind="stable")[: len(sequences) // count]
        owners[worst] = count - 1
        scores = np.full((count, len(sequences)), -np.inf)
        for _ in range(_REGROUPINGS):
            for index in np.unique(owners):
                models[index].fit([sequences[i] for i in np.flatnonzero(owners == index)])
                scores[index] = models[index].score_sequences(sequences)
            owners, before = scores.argmax(axis=0), owners
            if (owners == before).all():
                break
    used, sizes = np.unique(owners, return_counts=True)
    return [models[index] for index in used], sizes / sizes.sum()
