import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV, cross_val_score

from dhmm import CategoricalHMM, GaussianHMM, HMMClassifier


def gestures(shapes, count=12):
    """Sequences that pass through levels; a class may have several shapes."""
    random = np.random.default_rng(0)
    pairs = [(label, levels) for label, each in shapes.items() for levels in each] * count
    X = [np.repeat(levels, random.integers(4, 9, len(levels)))[:, None] for _, levels in pairs]
    return [x + random.normal(0, 0.5, x.shape) for x in X], [label for label, _ in pairs]


def test_a_grid_search_finds_that_order_matters():
    X, y = gestures({"up": [[0, 3]], "down": [[3, 0]]})
    classifier = HMMClassifier(GaussianHMM(topology="left-to-right", random_state=0))
    search = GridSearchCV(classifier, {"estimator__n_components": [1, 2]}, cv=3).fit(X, y)
    assert (search.best_params_, search.best_score_) == ({"estimator__n_components": 2}, 1)
    assert_allclose(search.predict_proba(X).sum(axis=1), 1)
    lengths = [len(x) for x in X]
    assert_array_equal(search.best_estimator_.predict(np.concatenate(X), lengths=lengths), y)


def test_several_models_cover_a_class_with_several_shapes():
    X, y = gestures({0: [[0, 3], [3, 0]], 1: [[0, 0], [3, 3]]})
    template = GaussianHMM(2, topology="left-to-right", random_state=0)
    two = HMMClassifier(template, n_models=2).fit(X, y)
    assert two.score(X, y) > 0.95
    assert_allclose(two.model_weights_, 0.5)
    one = HMMClassifier(template).fit(X, y)
    assert two.log_likelihoods(X).max(axis=1).sum() > one.log_likelihoods(X).max(axis=1).sum() + 99


def test_classes_share_a_codebook_and_an_alphabet():
    X, y = gestures({"low": [[0, 3]], "high": [[3, 6]]})
    quantised = HMMClassifier(CategoricalHMM(2, n_codewords=4, random_state=0))
    assert cross_val_score(quantised, X, y, cv=2).min() == 1
    symbols = HMMClassifier(CategoricalHMM()).fit([[0, 0, 1], [2, 2, 2, 1]], ["a", "b"])
    assert_array_equal(symbols.predict([[0, 0, 2], [2, 2]]), ["a", "b"])


def test_priors_and_errors():
    X, y = gestures({0: [[0]], 1: [[3]]})
    assert not HMMClassifier(GaussianHMM(), priors=[1, 0]).fit(X, y).predict(X).any()
    with pytest.raises(ValueError, match="there are 24 sequences"):
        HMMClassifier().fit(X, y[1:])
    X[5][2] = np.inf
    with pytest.raises(ValueError, match="sequence 5, frame 2"):
        HMMClassifier().fit(X, y)
