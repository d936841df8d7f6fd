"""hmmlearn's hooks: the private methods that programs call, and that subclasses override.

Here each does what it does there. An estimator that overrides none never calls them. One that does
is fitted through them, in this process and a sequence at a time, since a hook may keep any state.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from sklearn.utils import check_random_state

from dhmm.arrays import Array
from dhmm.emissions.family import Emissions, MixtureStatistics
from dhmm.engine import Engine
from dhmm.errors import InputError
from dhmm.estimators import passes
from dhmm.estimators.compatibility.lattices import (
    GivenScores,
    Lattices,
    expected_transitions,
    lattices,
)
from dhmm.estimators.compatibility.statistics import Statistics, Translation
from dhmm.estimators.data.arrays import offsets_from
from dhmm.estimators.data.datasets import Dataset, Given, Needs, dataset
from dhmm.estimators.data.partitions import Partition
from dhmm.estimators.data.sequences import Domain
from dhmm.estimators.data.tables import Schema
from dhmm.estimators.fitting import Fitting
from dhmm.estimators.monitor import converge
from dhmm.estimators.parameters import distributions, generator
from dhmm.estimators.sampling import Sampling
from dhmm.estimators.survey import Survey
from dhmm.estimators.trials import started

_SCORING = ("_compute_log_likelihood", "_compute_likelihood")
_FITTING = (
    *_SCORING,
    "_accumulate_sufficient_statistics",
    "_check",
    "_check_and_set_n_features",
    "_compute_lower_bound",
    "_do_estep",
    "_do_mstep",
    "_estep_begin",
    "_init",
    "_initialize_sufficient_statistics",
)


class Hooks(Fitting, Sampling):
    """A part of ``BaseHMM``. Its own emissions stand for those that a subclass's hooks define."""

    #: How this estimator's statistics look to hooks, if hmmlearn has it too.
    _HMMLEARN: ClassVar[Translation | None] = None

    n_features: Any

    def _overridden(self, *hooks: str) -> list[str]:
        kind, own = type(self), vars(self)
        return [h for h in hooks if h in own or getattr(kind, h) is not getattr(Hooks, h)]

    def _has_no_family(self) -> bool:
        return type(self)._emissions is Hooks._emissions

    def _scores_by_hooks(self) -> bool:
        return self._has_no_family() or bool(self._overridden(*_SCORING))

    def _is_hooked(self) -> bool:
        return self._has_no_family() or bool(self._overridden(*_FITTING))

    def _refuse_hooks(self, what: str, hooks: tuple[str, ...] = _FITTING) -> None:
        if (overridden := self._overridden(*hooks)) or self._has_no_family():
            raise InputError(
                f"{type(self).__name__} overrides {', '.join(overridden) or 'the emissions'}, "
                f"which {what} cannot follow",
                remedy="Do without it, or write a dhmm.distributions.Distribution for a ColumnHMM.",
            )

    def _require_family(self, what: str) -> None:
        """For what needs to know more of the emissions than their scores."""
        self._refuse_hooks(what, _SCORING)

    def _emissions(self) -> Emissions:
        return GivenScores(np.arange(self.n_components + 1))

    def _domain(self, emissions: Any) -> Domain:
        return Domain()

    def _start_emissions(self, found: Survey, letters: str, random: np.random.Generator) -> None:
        """States that a subclass starts alike can only part if their transitions differ."""
        if "t" in letters:
            weights = self.transmat_ * random.uniform(0.5, 1.5, self.transmat_.shape)
            self.transmat_ = weights / weights.sum(axis=1, keepdims=True)

    def _n_free(self) -> int:
        if self._has_no_family() and not self._overridden("_get_n_fit_scalars_per_param"):
            raise NotImplementedError("aic and bic need _get_n_fit_scalars_per_param")
        return super()._n_free()

    @contextmanager
    def _opened(self, given: Given) -> Iterator[tuple[Engine, Dataset, passes.Parts]]:
        if self._overridden("_check"):
            self._check()
        if not self._scores_by_hooks():
            with super()._opened(given) as found:
                yield found
            return
        trellis, data = self._parts()[0], dataset(given, self._plain_needs(self._schema))
        scored = []
        for each in (partition.read() for partition in data.partitions):
            scores = map(self._frame_scores, np.split(each.frames, each.offsets[1:-1]))
            scored.append(Partition(replace(each, frames=np.concatenate(list(scores)))))
        lazy = data.origin.blocks is not None
        origin = data.origin._replace(blocks=None, labelled=None) if lazy else data.origin
        model = trellis, Hooks._emissions(self)
        yield Engine(), data._replace(partitions=scored, origin=origin), model

    def _plain_needs(self, schema: Schema) -> Needs:
        """What frames may hold is for the hooks to say."""
        return Needs(Domain(), schema, self.n_components)

    def _frame_scores(self, X: Array) -> Array:
        if self._overridden(*_SCORING) == ["_compute_likelihood"]:
            with np.errstate(divide="ignore"):
                scores = np.log(self._compute_likelihood(X))
        else:
            scores = self._compute_log_likelihood(X)
        scores = np.array(scores, np.float64, order="C")
        if scores.shape != (shape := (len(X), self.n_components)):
            raise InputError(f"_compute_log_likelihood gave the shape {scores.shape}, not {shape}")
        if not (scores < np.inf).all():
            frame, state = np.argwhere(~(scores < np.inf))[0]
            value = scores[frame, state]
            raise InputError(
                f"_compute_log_likelihood gave {value} at frame {frame}, state {state}"
            )
        return scores

    def _frames_from(self, emissions: Any, path: Array, random: np.random.Generator) -> Array:
        if not self._overridden("_generate_sample_from_state"):
            return super()._frames_from(emissions, path, random)
        self._check()
        legacy = np.random.RandomState(random.integers(1 << 31))
        draw = self._generate_sample_from_state
        return np.atleast_2d([draw(state, random_state=legacy) for state in path])

    def _fit_by_hooks(self, given: Given, client: Any, workers: int | None) -> list[str]:
        """Gives the warnings."""
        options = {"states": given.states, "weights": given.weights, "client": client}
        for name in (name for name, value in options.items() if value is not None):
            self._refuse_hooks(f"a fit with {name}")
        if workers not in (None, 1) or self.n_init != 1:
            self._refuse_hooks("a fit with workers or n_init")
        if self._HMMLEARN is None and not self._has_no_family():
            self._refuse_hooks("an estimator that hmmlearn lacks")
        afresh = self._starts_emissions(self._letters_to_start(self.init_params))
        data = dataset(given, self._plain_needs(Schema() if afresh else self._schema))
        read = [partition.read() for partition in data.partitions]
        X = np.concatenate([each.frames for each in read])
        lengths = np.concatenate([np.diff(each.offsets) for each in read])

        def step() -> float:
            stats, log_likelihood = self._do_estep(X, lengths)
            bound = self._compute_lower_bound(log_likelihood)
            self._do_mstep(stats)
            return bound

        before = dict(vars(self))
        try:
            self._init(X, lengths)
            self._check()
            self._reset_monitor()
            converge(step, self.monitor_, self.n_iter)
        except BaseException:
            self.__dict__ = before
            raise
        self._schema = data.schema
        return self.monitor_._complaints()

    def _init(self, X: Any, lengths: Any = None) -> None:
        """Start the parameters as ``fit`` would."""
        letters, random = self._letters_to_start(self.init_params), generator(self.random_state)
        if self._has_no_family() or self._overridden("_check_and_set_n_features"):
            self._check_and_set_n_features(X)
        with self._opened_to_fit(Given(X, lengths), letters) as (engine, data):
            self._warn_of_overwriting(letters)
            found = self._survey(engine, data, letters, random)
            self.__dict__.update(vars(started(self, found, data, letters, random)))

    def _needs_init(self, code: str, name: str) -> bool:
        return code in self.init_params or not hasattr(self, name)

    def _check_and_set_n_features(self, X: Any) -> None:
        if self._has_no_family():
            self.n_features = np.shape(X)[1]

    def _check(self) -> None:
        """Raise an error if an attribute is missing or wrong."""
        self._parts()

    def _check_sum_1(self, name: str) -> None:
        distributions(name, getattr(self, name), np.shape(getattr(self, name)))

    def _compute_log_likelihood(self, X: Any) -> Array:
        """The log-density [frame, state] of each frame in each state."""
        if self._has_no_family():
            if self._overridden(*_SCORING) != ["_compute_likelihood"]:
                raise NotImplementedError("a subclass must define _compute_log_likelihood")
            return self._frame_scores(X)
        emissions = self._emissions()
        data = dataset(Given(X), self._needs(emissions)._replace(longest=np.inf))
        return np.concatenate([emissions.score(each.read().frames) for each in data.partitions])

    def _compute_likelihood(self, X: Any) -> Array:
        with np.errstate(under="ignore"):
            return np.exp(self._compute_log_likelihood(X))

    def _generate_sample_from_state(self, state: int, random_state: Any = None) -> Array:
        random = generator(check_random_state(None) if random_state is None else random_state)
        return self._emissions().sample(np.array([state]), random)[0]

    def _initialize_sufficient_statistics(self) -> Statistics:
        n = self.n_components
        stats = {"nobs": 0, "start": np.zeros(n), "trans": np.zeros((n, n))}
        return stats if self._HMMLEARN is None else stats | self._HMMLEARN.empty(self)

    def _estep_begin(self) -> None:
        """Called before each pass."""

    def _do_estep(self, X: Array, lengths: Any) -> tuple[Statistics, float]:
        """The statistics of all the sequences, and their log-likelihood."""
        stats, total = self._initialize_sufficient_statistics(), 0.0
        self._estep_begin()
        chain, scaled = self._chain(), self.implementation == "scaling"
        for index, frames in enumerate(np.split(X, offsets_from(lengths, len(X))[1:-1])):
            log_likelihood, found = lattices(*chain, self._frame_scores(frames), scaled)
            if not np.isfinite(log_likelihood):
                raise InputError(f"sequence {index} is impossible: it has a probability of zero")
            self._accumulate_sufficient_statistics(stats, frames, *found)
            total += log_likelihood
        return stats, total

    def _accumulate_sufficient_statistics(
        self,
        stats: Statistics,
        X: Array,
        lattice: Array,
        posteriors: Array,
        fwdlattice: Array,
        bwdlattice: Array,
    ) -> None:
        """Add one sequence to ``stats``."""
        stats["nobs"] += 1
        if "s" in self.params:
            stats["start"] += posteriors[0]
        if "t" in self.params:
            found = Lattices(lattice, posteriors, fwdlattice, bwdlattice)
            scaled = self.implementation == "scaling"
            stats["trans"] += expected_transitions(np.asarray(self.transmat_), found, scaled)
        if self._HMMLEARN is not None:
            if np.isnan(X).any():
                self._refuse_hooks("a fit with missing values")
            for name, value in self._HMMLEARN.of(self, X, posteriors).items():
                stats[name] += value

    def _compute_lower_bound(self, curr_logprob: float) -> float:
        """What the monitor is told."""
        return curr_logprob

    def _do_mstep(self, stats: Statistics) -> None:
        """Update the attributes that ``params`` names."""
        if self._HMMLEARN is not None:
            emissions, sums = self._HMMLEARN.as_sums(self, stats)
            options = self._update_options(emissions, 0.0)
            update = emissions.update(MixtureStatistics(sums), **options)
            self._set_emissions(update.emissions, self.params)
        self._update_chain({"start": stats["start"], "transitions": stats["trans"]}, 0.0)
