"""What the engine maps over an estimator's data. ``model`` is its trellis and emissions.

Each pass is written for ``Sequences``. ``run`` and ``run_lazily`` make those of partitions, and
join the pieces of long sequences up.
"""

import threading
import uuid
import warnings
from collections.abc import Callable
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.family import LOG_ZERO, Emissions
from dhmm.engine import Engine
from dhmm.errors import DhmmWarning, InputError
from dhmm.estimators.data.datasets import Dataset
from dhmm.estimators.data.results import Form, lazily
from dhmm.estimators.data.sequences import Sequences
from dhmm.estimators.trellises import cuts
from dhmm.estimators.trellises.trellis import Counts, Filtered, Trellis
from dhmm.statistics import add
from dhmm.store.cache import cached

Parts: TypeAlias = tuple[Trellis, Emissions]
Pass: TypeAlias = Callable[[Sequences, Parts], Any]
#: The messages at both ends of each piece, by its sequence and its first frame.
_Messages: TypeAlias = dict[tuple[int, int], tuple[cuts.Message | None, ...]]

_exchanging = threading.Lock()


def expect(sequences: Sequences, model: Parts) -> Counts:
    """The E-step. The counts include the ``"log_likelihood"``."""
    trellis, emissions = model
    found, _, counts = trellis.smooth(emissions, sequences, "counts")
    found = _possible(_completed(found, emissions, sequences), sequences)
    assert counts is not None
    return counts | {"log_likelihood": _weighted(found, sequences)}


def score(sequences: Sequences, model: Parts) -> tuple[Array, None]:
    """The log-likelihood of each sequence."""
    trellis, emissions = model
    found = trellis.smooth(emissions, sequences, "likelihoods").log_likelihoods
    return _completed(found, emissions, sequences), None


def total_score(sequences: Sequences, model: Parts) -> float:
    """The weighted log-likelihood of all the sequences."""
    return _weighted(score(sequences, model)[0], sequences)


def smooth(sequences: Sequences, model: Parts) -> tuple[Array, Array]:
    """The log-likelihood of each sequence, and the posteriors of each frame."""
    trellis, emissions = model
    found, posteriors, _ = trellis.smooth(emissions, sequences, "posteriors")
    assert posteriors is not None
    return _possible(_completed(found, emissions, sequences), sequences), posteriors[sequences.own]


def filtered(sequences: Sequences, model: Parts, belief: Array | None = None) -> Filtered:
    """The forward pass, with whole log-likelihoods."""
    trellis, emissions = model
    found = trellis.filter(emissions, sequences, belief)
    scores = _possible(_completed(found.log_likelihoods, emissions, sequences), sequences)
    own = sequences.own
    return Filtered(scores, found.predicted[own], found.probabilities[own], found.belief)


def filter_states(sequences: Sequences, model: Parts) -> tuple[Array, Array]:
    """The log-likelihood of each sequence, and each frame's probabilities from the past."""
    found = filtered(sequences, model)
    return found.log_likelihoods, found.probabilities


def likeliest_states(sequences: Sequences, model: Parts) -> tuple[Array, Array]:
    """The expected number of frames that are right, and each frame's likeliest state."""
    posteriors = smooth(sequences, model)[1]
    right = np.add.reduceat(posteriors.max(axis=1), sequences.offsets[:-1])
    return right, posteriors.argmax(axis=1)


def best_paths(sequences: Sequences, model: Parts) -> tuple[Array, Array]:
    """The log-probability of each sequence's best path, and the state of each frame."""
    trellis, emissions = model
    found, path = trellis.best_paths(emissions, sequences)
    found = _completed(found, emissions, sequences)
    if not np.isfinite(found).all():
        message = f"{_impossibility(found, sequences)}, so the states given for it are arbitrary"
        warnings.warn(message, DhmmWarning, stacklevel=1)
    return found, path[sequences.own]


def _weighted(found: Array, sequences: Sequences) -> Any:
    if sequences.weights is None:
        return found.sum()
    return np.where(sequences.weights > 0, found, 0.0) @ sequences.weights


def _completed(found: Array, emissions: Emissions, sequences: Sequences) -> Array:
    if type(emissions).log_base is Emissions.log_base:
        return found
    # These families of counts can rule a frame out, and give it ``LOG_ZERO``.
    bases = emissions.log_base(sequences.frames[sequences.own])
    found = found + np.add.reduceat(bases, sequences.offsets[:-1])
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


class _Job(NamedTuple):
    function: Pass
    model: Any
    listed: bool = False  #: Whether results are to be joined in a tuple, and not added.
    messages: _Messages | None = None

    @property
    def chain(self) -> cuts.Chain:
        return cuts.Chain(self.model[0], self.model[1], best=self.function is best_paths)


def run(engine: Engine, function: Pass, data: Dataset, model: Parts, listed: bool = False) -> Any:
    """The sum of a pass's results over the partitions; or if ``listed``, each of them."""
    job, name = _Job(function, model, listed), function.__name__
    if len(data.partitions) == 1 and type(engine) is Engine:
        return _apply(data.partitions[0], job)
    found = engine.map_reduce(_apply, data.partitions, job, name=name, combine=_both)
    if found is None:
        job = job._replace(messages=_exchange(engine, data.partitions, job))
        found = engine.map_reduce(_apply, data.partitions, job, name=name)
    return found


def _apply(partition: Any, job: _Job) -> Any:
    """None for a piece that needs messages, and has none."""
    if getattr(partition, "cut", None) is None:
        sequences = partition.read()
    else:
        piece = partition.piece()
        if job.messages is not None:
            ends = job.messages[piece.wide.first, partition.cut.start]
        elif (ends := cuts.from_margins(piece, job.chain)) is None:  # type: ignore[assignment]
            return None
        sequences = cuts.joined_up(piece, *ends)
    found = job.function(sequences, job.model)
    return (found,) if job.listed else found


def _both(first: Any, second: Any) -> Any:
    return None if first is None or second is None else add(first, second)


def _report(partition: Any, chain: cuts.Chain) -> tuple[cuts.Report]:
    return (cuts.report(partition.piece(), chain),)


def _exchange(engine: Engine, partitions: list[Any], job: _Job) -> _Messages:
    pieces = [each for each in partitions if each.cut is not None]
    reports = iter(engine.map_reduce(_report, pieces, job.chain, name="transfer"))
    messages: _Messages = {}
    for sequence, own in groupby(pieces, lambda each: each.outline.first):
        keys = [(sequence, each.cut.start) for each in own]
        found = cuts.from_reports([next(reports) for _ in keys], job.chain)
        messages.update(zip(keys, found, strict=True))
    return messages


def by_sequence(scores: list[Array], data: Dataset) -> Array:
    """The partitions' scores, with those of the pieces of each sequence added up."""
    begins = [
        np.full(len(each), partition.cut is None or partition.cut.start == 0)
        for each, partition in zip(scores, data.partitions, strict=True)
    ]
    return np.add.reduceat(np.concatenate(scores), np.flatnonzero(np.concatenate(begins)))


class _LazyJob(NamedTuple):
    job: _Job
    pieces: list[Any]
    digest: str  #: Unique to the call.


def run_lazily(function: Pass, data: Dataset, model: Parts, form: Form) -> tuple[Any, Any]:
    """A pass that gives scores and values, as Dask collections: their total, and all the values."""
    pieces = [each for each in data.partitions if each.cut is not None]
    token = uuid.uuid4().hex
    return lazily(_apply_alone, _LazyJob(_Job(function, model), pieces, token), token, data, form)


@cached
def _exchanged_here(lazy: _LazyJob) -> _Messages:
    return _exchange(Engine(), lazy.pieces, lazy.job)


def _apply_alone(partition: Any, lazy: _LazyJob) -> Any:
    """A task cannot ask for another pass, so a process that needs messages finds them itself."""
    if (found := _apply(partition, lazy.job)) is not None:
        return found
    with _exchanging:
        messages = _exchanged_here(lazy)
    return _apply(partition, lazy.job._replace(messages=messages))
