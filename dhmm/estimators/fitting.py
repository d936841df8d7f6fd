"""Baum-Welch for every estimator.

A subclass names its attributes in ``_LETTERS`` and gives the hooks of its emissions: ``_domain``,
``_emissions``, ``_start_emissions``, ``_update_options`` and ``_set_emissions``. One with another
kind of hidden chain gives ``_trellis``, ``_start_chain`` and ``_update_chain``.
"""

import copy
import inspect
import warnings
from contextlib import AbstractContextManager
from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.codebook import Distortion
from dhmm.emissions.family import Emissions, MixtureStatistics, Update
from dhmm.engine import Engine
from dhmm.errors import DhmmWarning, InputError
from dhmm.estimators import passes
from dhmm.estimators.data.datasets import Dataset, Given, opened
from dhmm.estimators.monitor import ConvergenceMonitor, converge
from dhmm.estimators.parameters import (
    allowed_transitions,
    broadcast,
    distributions,
    generator,
    is_ordered,
    one_of,
    reestimated,
    varied,
    whole_number,
)
from dhmm.estimators.parts import Parametrised
from dhmm.estimators.survey import Request, Survey, survey
from dhmm.estimators.trellises.trellis import Counts
from dhmm.estimators.trials import TRIAL_FRAMES, started

_SAMPLE, _SAMPLE_A_COMPONENT, _LABELLED_SAMPLE = 10_000, 20, 1000
_SAMPLE_FOR_UNITS = 1000  # Enough when the emissions are given.
_FORGETTING = 0.6  # Of stepwise EM: after k batches, about k ** 0.6 of them are remembered.
_ONLINE_FLOOR = 1e-10  # What one batch lacks, the next may hold.


class Fitting(Parametrised):
    """The private half of ``BaseHMM``."""

    startprob_prior: Any = 1.0
    transmat_prior: Any = 1.0
    implementation: str = "log"
    n_init: int = 1
    random_state: Any
    n_iter: int
    tol: float
    verbose: bool
    params: str
    init_params: str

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

    def _fit(self, given: Given, client: Any, workers: int | None) -> list[str]:
        """Gives the warnings."""
        letters = self._letters_to_start(self.init_params)
        with self._opened_to_fit(given, letters, client, workers) as (engine, data):
            self._warn_of_overwriting(letters)
            random = generator(self.random_state)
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
        messages = self._shortage(data) + self._complaints(found, update)
        self._finish(letters, data)
        return messages

    def _finish(self, letters: str, data: Dataset) -> None:
        """The last step of a fit that started the attributes that ``letters`` names."""

    def _partial_fit(self, given: Given, client: Any, workers: int | None) -> None:
        letters = self._letters_to_start("")
        fit = copy.copy(self)
        with self._opened_to_fit(given, letters, client, workers) as (engine, data):
            if letters or getattr(self, "_counts", None) is None:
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
            warnings.warn(f"{message}init_params={kept!r}", DhmmWarning, stacklevel=4)

    def _shortage(self, data: Dataset) -> list[str]:
        free = sum(n for k, n in self._get_n_fit_scalars_per_param().items() if k in self.params)
        if free <= (size := data.n_frames * data.width):
            return []
        return [
            f"{free} free parameters cannot be estimated from {size} values; use a smaller model"
        ]

    def _starts_emissions(self, letters: str) -> bool:
        return bool(set(letters) - set(Parametrised._LETTERS))

    def _opened_to_fit(
        self, given: Given, letters: str, client: Any = None, workers: int | None = None
    ) -> AbstractContextManager[tuple[Engine, Dataset]]:
        needs = self._needs(None if self._starts_emissions(letters) else self._emissions())
        return opened(given, needs, client, workers, keep=True)

    def _survey(
        self, engine: Engine, data: Dataset, letters: str, random: np.random.Generator
    ) -> Survey:
        size = max(_SAMPLE, _SAMPLE_A_COMPONENT * self.n_components * getattr(self, "n_mix", 1))
        starting = self._starts_emissions(letters)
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
        draft._monitor = copy.copy(self.monitor_)
        draft._monitor.history = copy.copy(draft._monitor.history)
        draft._reset_monitor()
        return draft

    def _reset_monitor(self) -> None:
        monitor = self.monitor_
        if not getattr(self, "_monitor_assigned", False):
            monitor.tol, monitor.n_iter, monitor.verbose = self.tol, self.n_iter, self.verbose
        monitor._reset()

    def _start(
        self, found: Survey, data: Dataset, letters: str, random: np.random.Generator
    ) -> None:
        self._counts: Counts | None = None
        self._n_batches, self._schema = 0, data.schema
        self._start_chain(letters, data, random)
        if "t" in letters:
            self._set_transitions(varied(self.transmat_, found.attempt, random))
        self._start_emissions(found, letters, random)
        width = self._domain(self._parts()[1]).width
        if width not in (None, data.width):
            raise InputError(
                f"sequence 0 has {data.width} values a frame, but the model takes {width}"
            )

    def _set_transitions(self, transitions: Array) -> None:
        self.transmat_ = transitions

    def _is_pulled(self) -> bool:
        """Whether a default prior had a real part in the last update."""
        return False

    def _can_race(self) -> bool:
        """Whether its family is one that ``race`` knows."""
        return False

    def _has_collapsed(self, update: Update) -> bool:
        """Whether the likelihood is owed to a variance at its floor."""
        return False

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

    def _gather(self, function: passes.Pass, engine: Engine, data: Dataset) -> Any:
        trellis, emissions = self._parts()
        model = trellis, self._rebased(emissions)
        return passes.run(engine, function, data, model), model[1]

    def _expect(self, engine: Engine, data: Dataset) -> tuple[Counts, Emissions]:
        return self._gather(passes.expect, engine, data)

    def _expect_after(
        self, engine: Engine, data: Dataset, last: tuple[Any, Counts, Emissions, float] | None
    ) -> tuple[Counts, Emissions]:
        """The E-step after an update, given the attributes and the E-step from before it."""
        return self._expect(engine, data)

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
        """EM from the attributes as they are. Gives the last update, if there was one."""
        update, last = None, None

        def step() -> float:
            nonlocal update, last
            counts, emissions = self._expect_after(engine, data, last)
            log_likelihood = float(counts.pop("log_likelihood"))
            last = dict(vars(self)), counts, emissions, log_likelihood
            update, self._n_batches = self._maximise(counts, emissions), 1
            return log_likelihood

        converge(step, self.monitor_, self.n_iter, self._is_pulled)
        if self.monitor_.fell and self._has_chosen_prior() and not self._is_pulled():
            self.monitor_.fell = False  # It is the posterior that the user asked to maximise.
        return update

    def _has_chosen_prior(self) -> bool:
        """Whether the user has set a prior, other than to switch it off."""
        settings = inspect.signature(type(self).__init__).parameters.items()
        return any(
            np.any(value := getattr(self, name, None)) and np.any(value != setting.default)
            for name, setting in settings
            if name.endswith(("_prior", "_weight"))
        )

    def _complaints(self, found: Survey, update: Update | None) -> list[str]:
        """What was floored or left unused in the last pass."""
        messages = self.monitor_._complaints()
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
