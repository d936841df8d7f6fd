"""What the engine maps over an estimator's partitions. ``model`` is its trellis and emissions."""

import warnings
from typing import Any, TypeAlias

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.family import LOG_ZERO, Emissions
from dhmm.errors import DhmmWarning, InputError
from dhmm.estimators.sequences import Sequences
from dhmm.estimators.trellis import Counts, Trellis

Parts: TypeAlias = tuple[Trellis, Emissions]


def expect(partition: Any, model: Parts) -> Counts:
    """The E-step. The counts include the ``"log_likelihood"``."""
    (trellis, emissions), sequences = model, partition.read()
    found, _, counts = trellis.smooth(emissions, sequences, "counts")
    found = _possible(_completed(found, emissions, sequences), sequences)
    assert counts is not None
    return counts | {"log_likelihood": found.sum()}


def score(partition: Any, model: Parts) -> Array:
    """The log-likelihood of each sequence."""
    (trellis, emissions), sequences = model, partition.read()
    found = trellis.smooth(emissions, sequences, "likelihoods").log_likelihoods
    return _completed(found, emissions, sequences)


def total_score(partition: Any, model: Parts) -> float:
    """The log-likelihood of all the sequences."""
    return float(score(partition, model).sum())


def smooth(partition: Any, model: Parts) -> tuple[Array, Any]:
    """The log-likelihood of each sequence, and the posteriors of each frame."""
    (trellis, emissions), sequences = model, partition.read()
    found, posteriors, _ = trellis.smooth(emissions, sequences, "posteriors")
    return _possible(_completed(found, emissions, sequences), sequences), posteriors


def likeliest_states(partition: Any, model: Parts) -> tuple[Array, Array]:
    """The expected number of frames that are right, and each frame's likeliest state."""
    posteriors = smooth(partition, model)[1]
    return posteriors.max(axis=1).sum(keepdims=True), posteriors.argmax(axis=1)


def best_paths(partition: Any, model: Parts) -> tuple[Array, Array]:
    """The log-probability of each sequence's best path, and the state of each frame."""
    (trellis, emissions), sequences = model, partition.read()
    found, path = trellis.best_paths(emissions, sequences)
    found = _completed(found, emissions, sequences)
    if not np.isfinite(found).all():
        message = f"{_impossibility(found, sequences)}, so the states given for it are arbitrary"
        warnings.warn(message, DhmmWarning, stacklevel=1)
    return found, path


def _completed(found: Array, emissions: Emissions, sequences: Sequences) -> Array:
    if type(emissions).log_base is Emissions.log_base:
        return found
    # These families of counts can rule a frame out, and give it ``LOG_ZERO``.
    found = found + np.add.reduceat(emissions.log_base(sequences.frames), sequences.offsets[:-1])
    return np.where(found > LOG_ZERO / 2, found, -np.inf)


def _impossibility(found: Array, sequences: Sequences) -> str:
    labels = "" if sequences.states is None else " with its labelled states"
    return (
        f"sequence {sequences.first + np.isfinite(found).argmin()} is impossible{labels}: "
        "every path through it meets a probability of zero"
    )


def _possible(found: Array, sequences: Sequences) -> Array:
    if not np.isfinite(found).all():
        raise InputError(
            _impossibility(found, sequences),
            remedy="Look for zeros in the model; priors above 1 keep fitting from making any.",
        )
    return found
