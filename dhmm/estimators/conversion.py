"""A model of hmmlearn's as one of ours."""

import copy
import inspect
from typing import Any

import numpy as np

from dhmm.errors import InputError
from dhmm.estimators.base import BaseHMM
from dhmm.estimators.categorical import CategoricalHMM, MultinomialHMM
from dhmm.estimators.gaussian import GaussianHMM
from dhmm.estimators.gmm import GMMHMM
from dhmm.estimators.poisson import PoissonHMM

_KINDS = CategoricalHMM, GaussianHMM, GMMHMM, MultinomialHMM, PoissonHMM


def from_hmmlearn(model: Any) -> BaseHMM:
    """Convert one of hmmlearn's models, with its settings, its parameters and its history.

    Parameters
    ----------
    model : hmmlearn.hmm.GaussianHMM, GMMHMM, CategoricalHMM, MultinomialHMM or PoissonHMM
        It may be fitted, set by hand or neither. It is left as it is.

    Returns
    -------
    estimator
        dhmm's class of the same name.

    Examples
    --------
    >>> import dhmm, hmmlearn.hmm
    >>> theirs = hmmlearn.hmm.PoissonHMM().fit([[1], [3]])
    >>> dhmm.from_hmmlearn(theirs).lambdas_
    array([[2.]])
    """
    module, name = type(model).__module__, type(model).__name__
    kind = next((each for each in _KINDS if each.__name__ == name), None)
    if module != "hmmlearn.hmm" or kind is None:
        raise InputError(
            f"{module}.{name} is not one of the five models of hmmlearn.hmm",
            remedy="Derive a subclass from dhmm's class instead. Variational models have no match.",
        )
    settings = inspect.signature(kind).parameters
    ours = kind(**{k: copy.deepcopy(v) for k, v in vars(model).items() if k in settings})
    for attribute in ours._LETTERS.values():
        if attribute in vars(model):
            setattr(ours, attribute, np.array(vars(model)[attribute], np.float64))
    if model.monitor_.iter:
        ours.monitor_.history.extend(map(float, model.monitor_.history))
        ours.monitor_.iter, ours._counts = model.monitor_.iter, None
    if not ours._unset():
        ours._parts()
    return ours
