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
from dhmm.engine import Engine
from dhmm.errors import DhmmWarning, InputError
from dhmm.estimators.base import BaseHMM
from dhmm.estimators.datasets import as_list, dataset, is_stored
from dhmm.estimators.gaussian import GaussianHMM
from dhmm.estimators.parameters import distributions, generator, whole_number
from dhmm.estimators.saving import Saveable
from dhmm.estimators.sequences import Domain

_REGROUPINGS = 5


class HMMClassifier(ClassifierMixin, BaseEstimator, Saveable):
    """A scikit-learn classifier whose samples are sequences of any length.

    Each class gets up to ``n_models`` copies of ``estimator`` (by default a ``GaussianHMM`` of
    three states), which divide its sequences among them. ``priors`` are the probabilities of the
    classes in sorted order; by default, their frequencies. After ``fit``, ``models_[c]`` and
    ``model_weights_[c]`` belong to ``classes_[c]``.
    """

    def __init__(
        self,
        estimator: BaseHMM | None = None,
        *,
        n_models: int = 1,
        priors: ArrayLike | None = None,
    ) -> None:
        self.estimator, self.n_models, self.priors = estimator, n_models, priors

    def fit(self, X: Any, y: ArrayLike, *, lengths: ArrayLike | None = None) -> Self:
        """Fit to a list of sequences, or an array with ``lengths``, and a class for each."""
        template = GaussianHMM(3, random_state=0) if self.estimator is None else self.estimator
        if not isinstance(template, BaseHMM):
            raise InputError(f"estimator must be one of dhmm's HMMs, not {template!r}")
        template, sequences, labels = clone(template), _split(X, lengths), np.asarray(y)
        if labels.shape != (len(sequences),):
            raise InputError(f"there are {len(sequences)} sequences, but y is {labels.shape}")
        check_classification_targets(labels)
        classes, members, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        priors = sizes / sizes.sum() if self.priors is None else self.priors
        priors = distributions("priors", priors, classes.shape)
        n_models = whole_number("n_models", self.n_models)

        letters = template._letters_to_start("")
        data = template._data(sequences, None, None, letters)
        random = generator(template.random_state)
        models = [[clone(template) for _ in range(n_models)] for _ in classes]
        found = template._survey(Engine(), data, letters, random)
        template._share_with([model for row in models for model in row], found, random)
        fitted = [
            _fit_class(row, [sequences[i] for i in np.flatnonzero(members == c)])
            for c, row in enumerate(models)
        ]
        self.classes_, self.class_prior_ = classes, priors
        self.models_, self.model_weights_ = map(list, zip(*fitted, strict=True))
        return self

    def log_likelihoods(self, X: Any, *, lengths: ArrayLike | None = None) -> Array:
        """The log-likelihood [sequence, class] of each sequence under each class."""
        check_is_fitted(self, "models_")
        sequences = _split(X, lengths)
        frames, sizes = np.concatenate(sequences), [len(each) for each in sequences]
        columns = [
            logsumexp([m.score_sequences(frames, sizes) for m in models], 0, weights[:, None])
            for models, weights in zip(self.models_, self.model_weights_, strict=True)
        ]
        return np.stack(columns, axis=1)

    def predict_log_proba(self, X: Any, *, lengths: ArrayLike | None = None) -> Array:
        """The log-posterior [sequence, class] of each class."""
        scores = self.log_likelihoods(X, lengths=lengths)
        if (lost := ~np.isfinite(scores[:, self.class_prior_ > 0]).any(axis=1)).any():
            message = f"{lost.sum()} sequences, the first being {lost.argmax()}, are impossible"
            warnings.warn(f"{message} in every class; the priors decide", DhmmWarning, stacklevel=2)
            scores[lost] = 0
        with np.errstate(divide="ignore"):
            return log_softmax(scores + np.log(self.class_prior_), axis=1)

    def predict_proba(self, X: Any, *, lengths: ArrayLike | None = None) -> Array:
        """The posterior probability [sequence, class] of each class."""
        return np.exp(self.predict_log_proba(X, lengths=lengths))

    def predict(self, X: Any, *, lengths: ArrayLike | None = None) -> Array:
        """The likeliest class of each sequence."""
        best = self.predict_log_proba(X, lengths=lengths).argmax(axis=1)
        return self.classes_[best]


def _split(X: Any, lengths: ArrayLike | None) -> list[Array]:
    """The sequences. A table without ``lengths`` has one in each row, as scikit-learn would."""
    if lengths is None and not is_stored(X):
        sequences = as_list(np.asarray(X) if getattr(X, "ndim", 1) == 2 else X)
        if not sequences:
            raise InputError("X holds no sequences")
        return sequences
    pieces = (partition.read() for partition in dataset(X, lengths, Domain()).partitions)
    return [each for piece in pieces for each in np.split(piece.frames, piece.offsets[1:-1])]


def _fit_class(models: list[BaseHMM], sequences: list[Array]) -> tuple[list[BaseHMM], Array]:
    """Each further model starts on what the others explain worst; then sequences choose."""
    lengths = np.array([len(each) for each in sequences])
    owners = np.zeros(len(sequences), np.int64)
    scores = models[0].fit(sequences).score_sequences(sequences)[None]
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
