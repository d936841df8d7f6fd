"""The hidden chain of ``ColumnHMM``: covariates on its transitions, and a stationary start."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.columns.column import Units
from dhmm.errors import InputError
from dhmm.estimators.analysis.directions import Direction
from dhmm.estimators.base import BaseHMM
from dhmm.estimators.columns.layout import Layout
from dhmm.estimators.columns.stationary import stationary_start, with_stationary_start
from dhmm.estimators.data.datasets import Dataset
from dhmm.estimators.data.tables import Schema, as_table, reading_of
from dhmm.estimators.parameters import (
    allowed_transitions,
    checked,
    distributions,
    is_ordered,
    one_of,
    whole_number,
)
from dhmm.estimators.survey import Survey
from dhmm.estimators.trellises.trellis import Counts, Trellis
from dhmm.estimators.trellises.varying import VaryingTrellis

_LOGITS = "transition_coefficients_"


class SteeredChain(BaseHMM):
    """A part of ``ColumnHMM``."""

    columns: Any
    transition_covariates: Any
    start: str
    transition_coefficients_: Array

    _stride = 1.0  # The share of Newton's step that an update takes.
    _units: Any

    def _layout(self) -> Layout:
        return Layout.of(self.columns, self.transition_covariates)

    def _is_steered(self) -> bool:
        covariates = self.transition_covariates
        return isinstance(covariates, str | int) or bool(len(covariates))

    def _frame_units(self) -> Units:
        """Those of the last fit. They only condition the sums."""
        width = self._layout().frame_width
        if len(getattr(self, "_units", [()])[0]) == width:
            return Units(*self._units)
        return Units(np.zeros(width), np.ones(width))

    @property
    def _LETTERS(self) -> dict[str, str]:  # type: ignore[override]
        first = {} if self.start == "stationary" else {"s": "startprob_"}
        return first | {"t": _LOGITS if self._is_steered() else "transmat_", "e": "parameters_"}

    def _letters_to_start(self, asked: str) -> str:
        self._layout()
        one_of("start", self.start, ("estimated", "stationary"))
        n = whole_number("n_components", self.n_components)
        is_one_way = n > 1 and is_ordered(allowed_transitions(self.topology, n))
        if self.start == "stationary" and (self._is_steered() or is_one_way):
            raise InputError(
                "a chain with covariates, or whose states come in order, has no stationary start",
                remedy="Leave start out.",
            )
        return super()._letters_to_start(asked)

    def _chain(self) -> tuple[Array, Array]:
        if self.start == "stationary":
            shape = self.n_components, self.n_components
            self.startprob_ = stationary_start(distributions("transmat_", self.transmat_, shape))
        return super()._chain()

    def _trellis(self) -> Trellis:
        return self._varying() if self._is_steered() else super()._trellis()

    def _varying(self, logits: Array | None = None) -> VaryingTrellis:
        n, places = whole_number("n_components", self.n_components), list(self._layout().steering)
        if logits is None:
            logits = checked(_LOGITS, self.transition_coefficients_, (n, n, 1 + len(places)))
        allowed = allowed_transitions(self.topology, n).astype(np.float64)
        units = Units(*(each[places] for each in self._frame_units()))
        start = distributions("startprob_", self.startprob_, (n,))
        return VaryingTrellis(start, allowed, logits, places, units)

    def _start_chain(self, letters: str, data: Dataset, random: np.random.Generator) -> None:
        if self._is_steered() and "t" not in letters:
            super()._start_chain(letters + "t", data, random)  # ``transmat_`` only describes.
        else:
            super()._start_chain(letters, data, random)

    def _start(
        self, found: Survey, data: Dataset, letters: str, random: np.random.Generator
    ) -> None:
        average = getattr(self, "transmat_", None)
        super()._start(found, data, letters, random)
        if self._is_steered() and "t" not in letters and average is not None:
            self.transmat_ = average

    def _set_transitions(self, transitions: Array) -> None:
        self.transmat_ = transitions
        if self._is_steered():
            logits = np.zeros((*transitions.shape, 1 + len(self._layout().steering)))
            free = self._varying(logits).free()
            reference = np.where(free, 0, transitions).sum(axis=1, keepdims=True)
            logits[free, 0] = np.log((transitions / reference)[free])
            self.transition_coefficients_ = logits

    def _update_chain(self, counts: Counts, floor: float) -> None:
        if self._is_steered() and "t" in self.params:
            self.transition_coefficients_ = self._varying().updated_logits(counts, self._stride)
        if self.start != "stationary":
            if not hasattr(self, "transmat_"):
                self.transmat_ = self._varying().transitions
            super()._update_chain(counts, floor)
        elif "t" in self.params:
            old, seen = np.asarray(self.transmat_), counts["transitions"]
            self.transmat_ = with_stationary_start(old, seen, counts["start"], floor)
            self.startprob_ = stationary_start(self.transmat_)

    def _get_n_fit_scalars_per_param(self) -> dict[str, int]:
        free = super()._get_n_fit_scalars_per_param()
        first = 0 if self.start == "stationary" else free["s"]
        return {"s": first, "t": free["t"] * (1 + len(self._layout().steering))}

    def _reorder(self, order: Array) -> None:
        for name in ("startprob_", "transmat_"):
            if name not in self._LETTERS.values() and hasattr(self, name):
                setattr(self, name, self._reordered(name, getattr(self, name), order))
        super()._reorder(order)

    def _reordered(self, name: str, value: Any, order: Array) -> Any:
        return super()._reordered("transmat_" if name == _LOGITS else name, value, order)

    def _directions_of(self, name: str) -> Iterator[Direction]:
        if name != _LOGITS:
            yield from super()._directions_of(name)
            return
        trellis = self._varying()
        for place in np.argwhere(trellis.free()[:, :, None] * np.ones(trellis.logits.shape)):
            slots = np.zeros(trellis.logits.shape)
            slots[*place] = 1
            yield {(name,): trellis.unstandardised(slots)}

    def _covariates_from(self, table: Any, names: tuple[Any, ...]) -> Array:
        """The columns of these names, or an array's in their order."""
        given = as_table(table)
        if not hasattr(table, "keys") and given.shape[1] == len(names):
            given = given.set_axis(list(names), axis=1)
        values = reading_of(given, None, Schema(names, selects=True)).frames(given)
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise InputError(f"row {row} of the covariate {names[column]!r} is not a number")
        return values

    def transition_matrices(self, covariates: Any) -> Array:
        """The transitions into frames that have these covariates.

        Parameters
        ----------
        covariates : table, or array of shape (n_frames, n_transition_covariates)

        Returns
        -------
        array of shape (n_frames, n_components, n_components)

        Examples
        --------
        >>> import dhmm
        >>> columns = {"step": dhmm.distributions.Gamma()}
        >>> model = dhmm.ColumnHMM(2, columns, transition_covariates=["heat"])
        >>> model.startprob_ = [0.5, 0.5]
        >>> model.transition_coefficients_ = [[[0, 0], [-2, 0.1]], [[0, 0], [0, 0]]]
        >>> model.transition_matrices({"heat": [0, 20]})[:, 0, 1].round(2)
        array([0.12, 0.5 ])
        """
        if not self._is_steered():
            raise InputError("the transitions have no covariates", remedy="See transmat_.")
        if not hasattr(self, _LOGITS):
            self._parts()
        layout = self._layout()
        values = self._covariates_from(covariates, tuple(layout.names[i] for i in layout.steering))
        frames = np.zeros((len(values), layout.frame_width))
        frames[:, layout.steering] = values
        return np.exp(self._varying().steps_into(frames))
