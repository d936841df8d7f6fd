"""An estimator's attributes as a trellis and emissions, and passes over data with them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from dhmm.arrays import Array
from dhmm.emissions.family import Emissions
from dhmm.engine import Engine
from dhmm.estimators import passes
from dhmm.estimators.data.datasets import Dataset, Given, Needs, opened
from dhmm.estimators.data.results import Form, in_form
from dhmm.estimators.data.sequences import Domain
from dhmm.estimators.data.tables import Schema
from dhmm.estimators.parameters import (
    allowed_transitions,
    distributions,
    is_ordered,
    one_of,
    whole_number,
)
from dhmm.estimators.trellises.markov import MarkovTrellis
from dhmm.estimators.trellises.trellis import Trellis

# States in a fixed order never forget, so each piece is gone through once from every state.
_MOST_ORDERED_STATES_CUT = 8


class Parametrised(BaseEstimator):
    """The fitted attributes are the model: every call builds a trellis and emissions from them."""

    #: The attribute that each letter of ``params`` and ``init_params`` stands for.
    _LETTERS: ClassVar[dict[str, str]] = {"s": "startprob_", "t": "transmat_"}
    #: Whether the hidden chain is Markov, so that a long sequence can be cut.
    _IS_MARKOV: ClassVar[bool] = True
    #: A pass over so many frames takes about as long as handing it to workers would.
    _LONGEST_WHOLE: ClassVar[int] = 1 << 20

    _schema = Schema()
    _keeps_index = False

    n_components: int
    topology: Any = "ergodic"
    startprob_: Array
    transmat_: Array

    def _emissions(self) -> Emissions:
        """Check the attributes of the emissions, and build the family."""
        raise NotImplementedError

    def _domain(self, emissions: Any) -> Domain:
        """What frames may hold, for these emissions or, if None, before there are any."""
        raise NotImplementedError

    def _trellis(self) -> Trellis:
        """Check the attributes of the hidden chain, and build its trellis."""
        return MarkovTrellis(*self._chain())

    def _chain(self) -> tuple[Array, Array]:
        """``startprob_`` and ``transmat_``, checked."""
        n = whole_number("n_components", self.n_components)
        start = distributions("startprob_", self.startprob_, (n,))
        return start, distributions("transmat_", self.transmat_, (n, n))

    def _get_n_fit_scalars_per_param(self) -> dict[str, int]:
        """The number of free parameters under each letter."""
        n = self.n_components
        allowed = allowed_transitions(self.topology, n)
        return {"s": 0 if is_ordered(allowed) else n - 1, "t": int(allowed.sum()) - n}

    def _n_free(self) -> int:
        return sum(self._get_n_fit_scalars_per_param().values())

    def __sklearn_is_fitted__(self) -> bool:
        return not self._unset()

    def _unset(self) -> list[str]:
        return [name for name in self._LETTERS.values() if not hasattr(self, name)]

    def _parts(self) -> passes.Parts:
        if unset := self._unset():
            names = ", ".join(name.lstrip("_") for name in unset)
            raise NotFittedError(
                f"This {type(self).__name__} has no {names}: call fit, or set them."
            )
        parts = self._trellis(), self._emissions()
        for name in self._LETTERS.values():
            if isinstance(value := getattr(self, name), list):
                setattr(self, name, np.array(value))
        return parts

    def _needs(self, emissions: Emissions | None) -> Needs:
        """Without emissions they are about to be started, and the columns are learnt afresh."""
        n = self.n_components
        divisible = self._IS_MARKOV and (
            n <= _MOST_ORDERED_STATES_CUT or not is_ordered(allowed_transitions(self.topology, n))
        )
        schema = Schema() if emissions is None else self._schema
        longest = self._LONGEST_WHOLE if divisible else np.inf
        return Needs(self._domain(emissions), schema, n, longest)

    @contextmanager
    def _opened(self, given: Given) -> Iterator[tuple[Engine, Dataset, passes.Parts]]:
        """What a pass of inference needs."""
        model = self._parts()
        with opened(given, self._needs(model[1])) as (engine, data):
            yield engine, data, model

    def _by_sequence(self, given: Given) -> tuple[Array, Dataset]:
        """The log-likelihood of each sequence."""
        with self._opened(given) as (engine, data, model):
            found = passes.run(engine, passes.score, data, model, listed=True)
        return passes.by_sequence([scores for scores, _ in found], data), data

    def _by_frame(
        self, function: passes.Pass, given: Given, form: Form, *, indexed: bool = False
    ) -> tuple[Any, Any]:
        """The total of a pass's scores, and its values in the form of ``X``.

        hmmlearn gives arrays for a plain table, so its methods do so here unless asked.
        """
        with self._opened(given) as (engine, data, model):
            if data.origin.blocks is not None:
                return passes.run_lazily(function, data, model, form)
            scores, rows = zip(*passes.run(engine, function, data, model, listed=True), strict=True)
        values = rows[0] if len(rows) == 1 else np.concatenate(rows)
        indexed = indexed or self._keeps_index or data.origin.names is not None
        return float(np.concatenate(scores).sum()), in_form(values, data, form, indexed)

    def _by_state_form(self) -> Form:
        return Form("state", list(range(whole_number("n_components", self.n_components))))

    @property
    def feature_names_in_(self) -> Array:
        """The names of the columns, if the model was fitted to a table that had names."""
        if self._schema.names is None:
            raise AttributeError(f"This {type(self).__name__} was not fitted to named columns.")
        return np.array(self._schema.names, object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose whether ``predict`` and its kin keep the index of a plain table.

        Parameters
        ----------
        transform : {"default", "pandas"}, optional
            By default hmmlearn's methods give arrays, as they do there, unless a column marks the
            sequences. With ``"pandas"`` they give a Series or a DataFrame for any table.

        Returns
        -------
        self

        Examples
        --------
        >>> import dhmm, pandas
        >>> table = pandas.DataFrame({"x": [0.1, -0.1, 5.2, 4.8]}, index=list("abcd"))
        >>> model = dhmm.GaussianHMM(2, topology="left-to-right").set_output(transform="pandas")
        >>> model.fit(table).predict(table).to_dict()
        {'a': 0, 'b': 0, 'c': 1, 'd': 1}
        """
        if transform is not None:
            one_of("transform", transform, ("default", "pandas"))
            self._keeps_index = transform == "pandas"
        return self
