"""An HMM of a table, with a distribution for each column."""

from typing import Any

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.codebook import Euclidean
from dhmm.emissions.columns.column import Column, SymbolColumn, Units
from dhmm.emissions.columns.discrete import Categorical
from dhmm.emissions.columns.family import Columns
from dhmm.emissions.columns.links import LINKS
from dhmm.emissions.family import Emissions, Update
from dhmm.engine import Engine
from dhmm.errors import InputError
from dhmm.estimators.columns.reporting import Reporting
from dhmm.estimators.columns.starting import parted, pooled
from dhmm.estimators.data.datasets import Dataset, Needs
from dhmm.estimators.data.partitions import LONGEST_PIECE
from dhmm.estimators.data.sequences import Domain
from dhmm.estimators.data.tables import Schema
from dhmm.estimators.parameters import checked, distributions
from dhmm.estimators.survey import Survey
from dhmm.estimators.trellises.trellis import Counts

_HALVINGS = 8
_ROUNDING = 1e-12  # A relative fall of the log-likelihood that is no fall.


class ColumnHMM(Reporting):
    """An HMM with a distribution for each column, and with covariates.

    The columns are independent given the state, and any of them may be missing in a frame. A
    distribution with ``covariates`` or ``lags`` makes a switching regression or autoregression.
    Results keep the index of a table. After a fit from scratch the states are sorted, unless labels
    or the topology have numbered them.

    Parameters
    ----------
    n_components : int
        The number of states.
    columns : dict or list of dhmm.distributions.Distribution
        By the name of each column, or in the order of an array's. Other columns are ignored.
    transition_covariates : sequence of column names
        Each row of the transitions into a frame is then a multinomial logit of its covariates.
    start : {"estimated", "stationary"}
        Whether the first state has probabilities of its own, or those of the long run.
    params, init_params : str
        ``s`` for ``startprob_``, ``t`` for the transitions and ``e`` for ``parameters_``.
    algorithm, random_state, n_iter, tol, verbose, topology, n_init
        As for ``dhmm.base.BaseHMM``.

    Attributes
    ----------
    parameters_ : dict
        For each column, its parameters by name: arrays of shape (n_components,). With covariates
        or lags, ``"intercept"`` and ``"coefficients"`` (n_components, n_covariates + lags) stand
        for the first, on the scale of its link. They may be set.
    symbols_ : dict
        The alphabet of each categorical column.
    startprob_ : array of shape (n_components,)
    transmat_ : array of shape (n_components, n_components)
        With covariates it is their average over the data, and is not used.
    transition_coefficients_ : array of shape (n_components, n_components, 1 + n_covariates)
        With covariates: the intercept and slopes of the log-odds of each move against staying.

    Examples
    --------
    >>> import dhmm, pandas
    >>> from dhmm.distributions import Categorical, Gamma
    >>> days = pandas.DataFrame({"rain": [0, 0, 0.2, 0.1, 9, 12, 7, 0, 0.3, 0, 8, 11]})
    >>> days["sky"] = ["grey" if rain > 1 else "blue" for rain in days["rain"]]
    >>> model = dhmm.ColumnHMM(2, {"rain": Gamma(), "sky": Categorical()}, random_state=0)
    >>> model.fit(days).parameters_["rain"]["mean"].round(1)
    array([0.2, 9.4])
    """

    _LONGEST_WHOLE = LONGEST_PIECE  # Its frames cost more, in time and in memory.
    _keeps_index = True

    def __init__(
        self,
        n_components: int = 1,
        columns: Any = None,
        *,
        transition_covariates: Any = (),
        start: str = "estimated",
        algorithm: str = "viterbi",
        random_state: Any = None,
        n_iter: int = 1000,
        tol: float = 1e-6,
        verbose: bool = False,
        params: str = "ste",
        init_params: str = "ste",
        topology: Any = "ergodic",
        n_init: int = 1,
    ) -> None:
        self._remember(locals())

    @property
    def symbols_(self) -> dict[Any, list[Any]]:
        """The alphabet of each categorical column."""
        schema = self._layout().schema(self._schema)
        if schema.to_learn():
            raise AttributeError("This ColumnHMM has no symbols_: call fit, or list the symbols.")
        return {self._layout().names[place]: list(each) for place, each in schema.symbols}

    def _domain(self, emissions: Any) -> Domain:
        return self._layout()

    def _needs(self, emissions: Emissions | None) -> Needs:
        schema = self._layout().schema(Schema() if emissions is None else self._schema)
        return super()._needs(emissions)._replace(schema=schema)

    def _blank_columns(self) -> list[Column]:
        layout, units = self._layout(), self._frame_units()
        return [
            (SymbolColumn if isinstance(each, Categorical) else Column)(
                layout.names[place], each, place, layout.predictors(place), {}, units
            )
            for place, each in enumerate(layout.distributions)
        ]

    def _family(self, columns: list[Column]) -> Columns:
        self.n_features = len(columns)
        offsets = np.arange(self.n_components + 1)
        return Columns(offsets, tuple(columns), len(columns[0].units.centre))

    def _emissions(self) -> Emissions:
        columns = self._blank_columns()
        for column in columns:
            column.values.update(self._checked_values(column))
        return self._family(columns)

    def _checked_values(self, column: Column) -> dict[str, Array]:
        n, title, kinds = self.n_components, f"parameters_[{column.name!r}]", {}
        if isinstance(column, SymbolColumn):
            if not hasattr(self, "symbols_"):
                raise InputError(
                    f"{title} is set by hand, so its Categorical must list its symbols"
                )
            shapes: dict[str, Any] = {"probabilities": (n, len(self.symbols_[column.name]))}
        else:
            kinds = dict(column.distribution.parameters)
            shapes = dict.fromkeys(kinds, (n,))
        if column.predictors:
            del shapes[next(iter(kinds))]
            shapes = {"intercept": (n,), "coefficients": (n, len(column.predictors))} | shapes
        given = self.parameters_.get(column.name, {})
        if set(given) != set(shapes):
            raise InputError(f"{title} must have {list(shapes)}, not {list(given)}")
        check = distributions if isinstance(column, SymbolColumn) else checked
        values = {name: check(f"{title}[{name!r}]", given[name], shapes[name]) for name in shapes}
        for name in values.keys() & kinds.keys():
            with np.errstate(divide="ignore", invalid="ignore"):
                linked = LINKS[kinds[name]].apply(values[name])
            may_be_zero = kinds[name] in ("positive", "probability")
            if np.isnan(linked).any() or not (may_be_zero or np.isfinite(linked).all()):
                raise InputError(f"{title}[{name!r}] is not a valid {kinds[name]}: {values[name]}")
        return values

    def _start_emissions(self, found: Survey, letters: str, random: np.random.Generator) -> None:
        self._units = Units(*found.units)
        if "e" not in letters:
            return
        n, sizes = self.n_components, {place: len(each) for place, each in self._schema.symbols}
        if "pooled" not in found.kept:  # Every attempt begins with the same.
            blank = self._blank_columns()
            found.kept["pooled"] = [
                pooled(each, found, n, sizes.get(each.place, 0)) for each in blank
            ]

        def guess(points: Array) -> Array:
            return self._guess_states(found, points, random, Euclidean())

        columns = parted(found.kept["pooled"], found, guess, n, random)
        self._set_emissions(self._family(columns), letters)

    def _update_options(self, emissions: Any, floor: float) -> dict[str, Any]:
        return {"stride": self._stride}

    def _set_emissions(self, emissions: Any, letters: str) -> None:
        if "e" in letters:
            self.parameters_ = {column.name: column.values for column in emissions.columns}

    def _expect_after(
        self, engine: Engine, data: Dataset, last: tuple[Any, Counts, Emissions, float] | None
    ) -> tuple[Counts, Emissions]:
        """Newton's step may overshoot. If the likelihood fell, a shorter one is taken instead."""
        counts, emissions = self._expect(engine, data)
        for halving in range(_HALVINGS if last else 0):
            assert last is not None
            attributes, old_counts, old_emissions, old = last
            if counts["log_likelihood"] >= old - _ROUNDING * abs(old):
                break
            self.__dict__.update(attributes, _stride=0.5 ** (halving + 1))
            self._maximise(old_counts, old_emissions)
            del self._stride
            counts, emissions = self._expect(engine, data)
        return counts, emissions

    def _finish(self, letters: str, data: Dataset) -> None:
        self.parameters_ = {
            column.name: {
                name: np.angle(np.exp(1j * value))
                if column.distribution.parameters.get(name) == "angle"
                else value
                for name, value in self.parameters_[column.name].items()
            }
            for column in self._blank_columns()
        }
        self._counts = None  # They were about the angles as they had turned.
        if len(letters) == len(self._LETTERS) and not data.n_labelled and self._are_states_alike():
            self.sort_states()

    def _has_collapsed(self, update: Update) -> bool:
        return bool(update.floored)

    def _complaints(self, found: Survey, update: Update | None) -> list[str]:
        messages = super()._complaints(found, update)
        if update is not None and update.floored:
            messages.append(
                f"{update.floored} states have too few distinct values in some column, and their "
                "scale is held at its floor"
            )
        history = self.monitor_.history
        if self.monitor_.iter == self.n_iter > 1 and history[-1] - history[-2] > self.tol > 0:
            messages.append(f"the fit was still gaining after n_iter={self.n_iter} passes")
        return messages

    def _get_n_fit_scalars_per_param(self) -> dict[str, int]:
        emissions: Any = self._emissions()
        own = {"e": sum(column.n_free for column in emissions.columns)}
        return super()._get_n_fit_scalars_per_param() | own
