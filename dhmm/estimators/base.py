"""Baum-Welch for every estimator.

A subclass names its attributes in ``_LETTERS`` and gives the hooks of its emissions: ``_domain``,
``_emissions``, ``_start_emissions``, ``_update_options`` and ``_set_emissions``. One with another
kind of hidden chain gives ``_trellis``, ``_start_chain`` and ``_update_chain``.
"""

import copy
import warnings
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dhmm.arrays import Array
from dhmm.emissions.codebook import Distortion
from dhmm.emissions.family import Emissions, MixtureStatistics, Update
from dhmm.engine import Engine
from dhmm.errors import DhmmWarning, InputError
from dhmm.estimators import passes
from dhmm.estimators.compatibility import HmmlearnInternals
from dhmm.estimators.datasets import Dataset, dataset
from dhmm.estimators.inference import Inference, engine_for
from dhmm.estimators.monitor import ConvergenceMonitor
from dhmm.estimators.parameters import (
    allowed_transitions,
    broadcast,
    distributions,
    generator,
    is_ordered,
    one_of,
    reestimated,
    whole_number,
)
from dhmm.estimators.saving import Saveable
from dhmm.estimators.survey import Request, Survey, survey
from dhmm.estimators.trellis import Counts
from dhmm.estimators.trials import TRIAL_FRAMES, started

_SAMPLE, _SAMPLE_A_COMPONENT, _LABELLED_SAMPLE = 10_000, 20, 1000
_SAMPLE_FOR_UNITS = 1000  # Enough when the emissions are given.
_FORGETTING = 0.6  # Of stepwise EM: after k batches, about k ** 0.6 of them are remembered.
_ONLINE_FLOOR = 1e-10  # What one batch lacks, the next may hold.


class BaseHMM(Inference, HmmlearnInternals, Saveable):
    """An HMM that can be fitted. The settings that all estimators share are these.

    ``n_components`` states, connected as ``topology`` says: ``"ergodic"``, ``"left-to-right"``,
    ``"bakis"``, the longest step forward, or a mask [from, to]. At most ``n_iter`` passes, until
    one gains less than ``tol``; the best of ``n_init`` such fits is kept. ``init_params`` has the
    letters of the attributes that ``fit`` starts afresh, and ``params`` of those that it updates.
    ``startprob_prior`` and ``transmat_prior`` are Dirichlet parameters. ``implementation`` is
    accepted for hmmlearn's sake, and changes nothing.
    """

    startprob_prior: Any
    transmat_prior: Any
    n_iter: int
    tol: float
    verbose: bool
    params: str
    init_params: str
    implementation: str
    topology: Any
    n_init: int

    def _remember(self, arguments: dict[str, Any]) -> None:
        """Keep a constructor's ``locals()`` as they are, which is what scikit-learn asks."""
        self.__dict__.update({k: v for k, v in arguments.items() if k not in ("self", "__class__")})

    def _start_emissions(self, found: Survey, letters: str, random: np.random.Generator) -> None:
        """Set the attributes of the emissions that ``letters`` names."""
        raise NotImplementedError

    def _update_options(self, emissions: Any, floor: float) -> dict[str, Any]:
        """The priors and floors for the family's ``update``. No probability may be below floor."""
        raise NotImplementedError

    def _set_emissions(self, emissions: Any, letters: str) -> None:
        """Set the attributes that ``letters`` names from a family."""
        raise NotImplementedError

    def _rebased(self, emissions: Any) -> Emissions:
        """The emissions, with terms in the units that the running counts have."""
        return emissions

    def _share_with(self, others: list[Any], found: Survey, random: np.random.Generator) -> None:
        """Give copies that will each see a part of the data what makes their scores comparable."""

    def _get_n_fit_scalars_per_param(self) -> dict[str, int]:
        n = self.n_components
        allowed = allowed_transitions(self.topology, n)
        return {"s": 0 if is_ordered(allowed) else n - 1, "t": int(allowed.sum()) - n}

    def _start_chain(self, letters: str, data: Dataset, random: np.random.Generator) -> None:
        """Set the attributes of the hidden chain that ``letters`` names; impose the topology."""
        n = self.n_components
        allowed = allowed_transitions(self.topology, n)
        if "t" in letters:
            self.transmat_ = allowed * (1.0 + np.diag(allowed.sum(axis=1) - 1))
            self.transmat_ /= self.transmat_.sum(axis=1, keepdims=True)
        elif not allowed.all():
            kept = distributions("transmat_", self.transmat_, (n, n)) * allowed
            if not kept.any(axis=1).all():
                state = kept.any(axis=1).argmin()
                raise InputError(f"topology forbids all that transmat_ has after state {state}")
            self.transmat_ = kept / kept.sum(axis=1, keepdims=True)
        if "s" in letters:
            self.startprob_ = np.eye(n)[0] if is_ordered(allowed) else np.full(n, 1 / n)

    def _update_chain(self, counts: Counts, floor: float) -> None:
        """Re-estimate the attributes of the hidden chain that ``params`` names."""
        for letter, key, name in ("s", "start", "startprob"), ("t", "transitions", "transmat"):
            if letter in self.params:
                prior = getattr(self, f"{name}_prior")
                seen = broadcast(f"{name}_prior", prior, counts[key].shape) - 1 + counts[key]
                old = np.asarray(getattr(self, f"{name}_"), np.float64)
                setattr(self, f"{name}_", reestimated(old, seen, floor))

    @property
    def monitor_(self) -> ConvergenceMonitor:
        """The course of the last fit. One that is assigned keeps its own settings."""
        if "_monitor" not in vars(self):
            self._monitor = ConvergenceMonitor(self.tol, self.n_iter, self.verbose)
        return self._monitor

    @monitor_.setter
    def monitor_(self, monitor: ConvergenceMonitor) -> None:
        self._monitor, self._monitor_assigned = monitor, True

    def fit(
        self,
        X: Any,
        lengths: ArrayLike | None = None,
        *,
        states: Any = None,
        client: Any = None,
        workers: int | None = None,
    ) -> Self:
        """Estimate the parameters by EM. If that fails, the estimator is left as it was.

        The work is done on ``client``, or on so many local ``workers``. With neither it is done
        in this process, unless a Dask client is open and the data is large enough to share.
        """
        letters = self._letters_to_start(self.init_params)
        data = self._data(X, lengths, states, letters)
        self._warn_of_overwriting(letters)
        random = generator(self.random_state)
        with engine_for(data, client, workers) as engine:
            found = self._survey(engine, data, letters, random)
            fits = []
            for restart in range(self.n_init):
                fit = self._draft()
                if restart:
                    fit._start(replace(found, attempt=restart), data, letters, random)
                else:
                    fit = started(fit, found, data, letters, random)
                update = fit._iterate(engine, data)
                fits.append((fit._final_score(engine, data) if self.n_init > 1 else 0, fit, update))
        _, best, update = max(fits, key=lambda each: each[0])
        monitor = self.monitor_
        vars(monitor).update(vars(best.monitor_))
        self.__dict__.update(vars(best), _monitor=monitor)
        for message in self._shortage(data) + self._complaints(found, update):
            warnings.warn(message, DhmmWarning, stacklevel=2)
        return self

    def partial_fit(
        self,
        X: Any,
        lengths: ArrayLike | None = None,
        *,
        states: Any = None,
        client: Any = None,
        workers: int | None = None,
    ) -> Self:
        """One step of online EM: add these sequences' counts to fading earlier ones, and update.

        The first call starts whichever attributes are not set. After ``fit`` it goes on from there.
        """
        letters = self._letters_to_start("")
        data = self._data(X, lengths, states, letters)
        fit = copy.copy(self)
        fresh = bool(letters) or getattr(self, "_counts", None) is None
        with engine_for(data, client, workers) as engine:
            if fresh:
                random = generator(self.random_state)
                found = self._survey(engine, data, letters, random)
                fit = started(fit, found, data, letters, random)
            counts, emissions = fit._expect(engine, data)
        fit.monitor_.report(float(counts.pop("log_likelihood")))
        if fit._counts is not None:
            kept = 1 - (fit._n_batches + 1) ** -_FORGETTING
            counts = {name: new + kept * fit._counts[name] for name, new in counts.items()}
        fit._n_batches += 1
        fit._maximise(counts, emissions, _ONLINE_FLOOR)
        self.__dict__.update(vars(fit))
        return self

    def _letters_to_start(self, asked: str) -> str:
        for name in ("n_components", "n_mix", "n_init"):
            whole_number(name, getattr(self, name, 1))
        whole_number("n_iter", self.n_iter, 0)
        if not isinstance(self.tol, Real):
            raise InputError(f"tol must be a number, not {self.tol!r}; -np.inf never stops early")
        one_of("implementation", self.implementation, ("log", "scaling"))
        unset = self._unset()
        return "".join(k for k, name in self._LETTERS.items() if k in asked or name in unset)

    def _warn_of_overwriting(self, letters: str) -> None:
        lost = [k for k in letters if hasattr(self, self._LETTERS[k])]
        if lost and not hasattr(self, "_counts"):  # Those of an earlier fit are no loss.
            names = ", ".join(self._LETTERS[k].lstrip("_") for k in lost)
            kept = "".join(k for k in self.init_params if k not in lost)
            message = f"{names} will be overwritten; to start from what is set, use "
            warnings.warn(f"{message}init_params={kept!r}", DhmmWarning, stacklevel=3)

    def _shortage(self, data: Dataset) -> list[str]:
        free = sum(n for k, n in self._get_n_fit_scalars_per_param().items() if k in self.params)
        if free <= (size := data.n_frames * data.width):
            return []
        return [
            f"{free} free parameters cannot be estimated from {size} values; use a smaller model"
        ]

    def _data(self, X: Any, lengths: ArrayLike | None, states: Any, letters: str) -> Dataset:
        given = None if set(letters) - set(Inference._LETTERS) else self._emissions()
        return dataset(X, lengths, self._domain(given), states, self.n_components)

    def _survey(
        self, engine: Engine, data: Dataset, letters: str, random: np.random.Generator
    ) -> Survey:
        size = max(_SAMPLE, _SAMPLE_A_COMPONENT * self.n_components * getattr(self, "n_mix", 1))
        starting = bool(set(letters) - set(Inference._LETTERS))
        request = Request(
            frames=(size if starting else _SAMPLE_FOR_UNITS) / data.n_frames,
            labelled=_LABELLED_SAMPLE / max(data.n_labelled, 1),
            stretches=starting * TRIAL_FRAMES / data.n_frames,
            seed=int(random.integers(1 << 31)),
        )
        found = engine.map_reduce(survey, data.partitions, request, name="survey")
        if np.isnan(found.low).all():
            raise InputError("every value of X is missing")
        return found.sorted()

    def _draft(self) -> Self:
        """A copy to work on. Fitting replaces attributes and never writes into them."""
        draft = copy.copy(self)
        draft._monitor = monitor = copy.copy(self.monitor_)
        if not getattr(self, "_monitor_assigned", False):
            monitor.tol, monitor.n_iter, monitor.verbose = self.tol, self.n_iter, self.verbose
        monitor.history = copy.copy(monitor.history)
        monitor._reset()
        return draft

    def _start(
        self, found: Survey, data: Dataset, letters: str, random: np.random.Generator
    ) -> None:
        self._counts: Counts | None = None
        self._n_batches = 0
        self._start_chain(letters, data, random)
        if found.attempt > 1 and "t" in letters:
            weights = random.exponential(size=self.transmat_.shape) ** 2 + 0.05
            weights += np.eye(len(weights)) * weights.sum(axis=1) * 4 * (found.attempt % 3 == 0)
            weights *= self.transmat_ > 0
            self.transmat_ = weights / weights.sum(axis=1, keepdims=True)
        self._start_emissions(found, letters, random)
        width = self._domain(self._check()[1]).width
        if width != data.width:
            raise InputError(
                f"sequence 0 has {data.width} values a frame, but the model takes {width}"
            )

    def _guess_states(
        self,
        found: Survey,
        points: Array,
        random: np.random.Generator,
        distortion: Distortion | None = None,
    ) -> Array:
        """A state for each frame of the survey, of which ``points`` are the values to cluster."""
        seed = int(random.integers(1 << 31))
        return found.guess_states(points, self.n_components, self._ordered(), seed, distortion)

    def _ordered(self) -> bool:
        n = self.n_components
        return is_ordered(distributions("transmat_", self.transmat_, (n, n)))

    def _gather(self, function: Callable[..., Any], engine: Engine, data: Dataset) -> Any:
        trellis, emissions = self._check()
        model = trellis, self._rebased(emissions)
        return engine.map_reduce(function, data.partitions, model, name=function.__name__), model[1]

    def _expect(self, engine: Engine, data: Dataset) -> tuple[Counts, Emissions]:
        return self._gather(passes.expect, engine, data)

    def _final_score(self, engine: Engine, data: Dataset) -> float:
        return float(self._gather(passes.total_score, engine, data)[0])

    def _maximise(self, counts: Counts, emissions: Emissions, floor: float = 0.0) -> Update:
        options = self._update_options(emissions, floor)
        update = emissions.update(MixtureStatistics(counts["emissions"]), **options)
        self._set_emissions(update.emissions, self.params)
        self._update_chain(counts, floor)
        self._counts = counts
        return update

    def _iterate(self, engine: Engine, data: Dataset) -> Update | None:
        update = None
        for _ in range(self.n_iter):
            counts, emissions = self._expect(engine, data)
            log_likelihood = float(counts.pop("log_likelihood"))
            update, self._n_batches = self._maximise(counts, emissions), 1
            self.monitor_.report(log_likelihood)
            if self.monitor_.converged:
                break
        return update

    def _complaints(self, found: Survey, update: Update | None) -> list[str]:
        """What was floored or left unused in the last pass."""
        messages = []
        if len(empty := np.flatnonzero(np.isnan(found.low))):
            messages.append(f"columns {empty.tolist()} have no values, so nothing was learnt there")
        if update is None or self._counts is None:
            return messages
        occupancy = MixtureStatistics(self._counts["emissions"]).occupancy
        by_state = np.add.reduceat(occupancy, update.emissions.offsets[:-1])
        unused = by_state < 1e-3
        if unused.any():
            messages.append(
                f"states {np.flatnonzero(unused).tolist()} got no frames and are unused; "
                "try fewer n_components"
            )
        idle = (occupancy < 1e-3) & ~np.repeat(unused, np.diff(update.emissions.offsets))
        if idle.any():
            messages.append(f"{idle.sum()} mixture components got no frames; try a smaller n_mix")
        if "t" in self.params and self.n_components > 1 and not self._counts["transitions"].any():
            messages.append("no transition was seen, so transmat_ was not estimated")
        return messages
