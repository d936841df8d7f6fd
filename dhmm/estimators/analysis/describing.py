"""A fitted model for people to read: its states in order, its uncertainty, and a summary."""

import copy
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from dhmm.arrays import Array
from dhmm.errors import DhmmWarning, InputError
from dhmm.estimators import passes
from dhmm.estimators.analysis import directions, predictive
from dhmm.estimators.analysis.directions import Direction, Path
from dhmm.estimators.analysis.forecasting import Forecasting
from dhmm.estimators.analysis.information import Uncertainty, uncertainty
from dhmm.estimators.analysis.summary import Summary, summarise
from dhmm.estimators.data.datasets import Given, dataset
from dhmm.estimators.data.sequences import Sequences
from dhmm.estimators.parameters import allowed_transitions, checked


class Overview(NamedTuple):
    """The first of ``n_frames`` frames with their states, and whatever names the data has."""

    frames: Array
    offsets: Array
    path: Array
    posteriors: Array
    names: tuple[Any, ...] | None
    symbols: dict[int, tuple[Any, ...]]
    index: Any
    sequences: Any
    n_frames: int


class Describing(Forecasting):
    """A part of ``BaseHMM``."""

    def sort_states(self, by: Any = None) -> Self:
        """Number the states in rising order, so that fits from different starts agree.

        Settings, such as a prior for each state, stay as they are.

        Parameters
        ----------
        by : array of shape (n_components,), optional
            A value for each state as it is now numbered, such as its variance. By default it is the
            state's mean in the first column, and then in the next.

        Returns
        -------
        self

        Examples
        --------
        >>> import dhmm
        >>> model = dhmm.PoissonHMM(2).fit([[50], [50], [1], [1]] * 5)
        >>> model.sort_states().lambdas_.round()
        array([[ 1.],
               [50.]])
        """
        self._require_family("sort_states")
        n, emissions = self.n_components, self._parts()[1]
        if not self._are_states_alike():
            raise InputError("this topology tells the states apart, so they keep their numbers")
        keys = self._sorting_keys(emissions) if by is None else checked("by", by, (n,))[:, None]
        if keys is None:
            raise InputError("these states have no means", remedy="Say what to sort them by.")
        self._reorder(np.lexsort(keys.T[::-1]))
        self._counts = None
        return self

    def _are_states_alike(self) -> bool:
        """Whether the topology is the same under any numbering."""
        allowed = allowed_transitions(self.topology, self.n_components)
        others = allowed[~np.eye(len(allowed), dtype=bool)]
        return len(set(allowed.diagonal())) == 1 and len(set(others)) < 2

    def _sorting_keys(self, emissions: Any) -> Array | None:
        return predictive.state_means(emissions)

    def _reorder(self, order: Array) -> None:
        for name in self._LETTERS.values():
            setattr(self, name, self._reordered(name, getattr(self, name), order))

    def _reordered(self, name: str, value: Any, order: Array) -> Any:
        return np.asarray(value)[np.ix_(order, order) if name == "transmat_" else order]

    def standard_errors(
        self, X: Any, lengths: Any = None, *, weights: Any = None
    ) -> dict[str, Any]:
        """The standard error of each parameter, from the observed information.

        They hold at a maximum of the likelihood, and a warning says if the model is not at one.
        Two passes over the data are made for each free parameter.

        Parameters
        ----------
        X : array of shape (n_frames, n_features), list, table, Dask collection or path
            The frames of all the sequences, in any form that ``fit`` takes.
        lengths : array of shape (n_sequences,) or str, optional
            The length of each sequence, or the column that marks them. By default there is one.
        weights : array of shape (n_sequences,) or mapping, optional
            As in the fit. They count as so many copies of each sequence.

        Returns
        -------
        dict
            By the name of each attribute, in its shape. A parameter has NaN if ``params`` or the
            topology fixes it, or if it lies at a limit, such as a probability of 0.

        Examples
        --------
        >>> import dhmm
        >>> counts = [[3], [5], [4], [4]]
        >>> dhmm.PoissonHMM(1).fit(counts).standard_errors(counts)["lambdas_"].round(2)
        array([[1.]])
        """
        found = self._uncertainty(Given(X, lengths, None, weights))
        return directions.nested(found.errors)

    def _uncertainty(self, given: Given) -> Uncertainty:
        self._refuse_hooks("standard errors")
        self._parts()
        draft, random = copy.copy(self), np.random.default_rng(0)
        with self._opened_to_fit(given, "") as (engine, data):
            draft._start(self._survey(engine, data, "", random), data, "", random)
            found = uncertainty(draft, engine, data)
        for message in found.complaints:
            warnings.warn(message, DhmmWarning, stacklevel=3)
        return found

    def _estimates(self) -> dict[Path, Array]:
        """The fitted attributes as the user reads them."""
        names = [name.lstrip("_") for name in self._LETTERS.values()]
        return {(name,): np.array(getattr(self, name), np.float64) for name in names}

    def _directions(self) -> Iterator[Direction]:
        """One for each free parameter that ``params`` names."""
        for letter, name in self._LETTERS.items():
            if letter in self.params:
                yield from self._directions_of(name)

    def _directions_of(self, name: str) -> Iterator[Direction]:
        if name not in ("startprob_", "transmat_", "weights_", "emissionprob_"):
            raise InputError(f"{type(self).__name__} has no standard errors for {name.lstrip('_')}")
        return directions.among_shares((name,), getattr(self, name))

    def summary(self, X: Any = None, lengths: Any = None, *, weights: Any = None) -> Summary:
        """The states and the parameters as tables; with data, also the fit and standard errors.

        Parameters
        ----------
        X, lengths, weights : optional
            The data that the model was fitted to, as for ``standard_errors``.

        Returns
        -------
        Summary
            It prints as text. Its ``fit`` is a dict, and its ``states`` and ``parameters`` are
            DataFrames.

        Examples
        --------
        >>> import dhmm
        >>> counts = [[3], [5], [4], [4]]
        >>> summary = dhmm.PoissonHMM(1).fit(counts).summary(counts)
        >>> summary.parameters.loc["lambdas_[0, 0]"].round(2).to_dict()
        {'estimate': 4.0, 'standard error': 1.0}
        """
        self._parts()
        if X is None:
            return summarise(self, None)
        given = Given(X, lengths, None, weights)
        if self._IS_MARKOV and not self._is_hooked() and "a" not in self._LETTERS:
            return summarise(self, self._uncertainty(given))
        scores, data = self._by_sequence(given._replace(weights=None))
        total = (
            scores.sum() if weights is None else scores @ checked("weights", weights, scores.shape)
        )
        return summarise(self, Uncertainty({}, float(total), data.n_frames, []))

    def _axis_names(self, path: Path) -> list[Any]:
        """The names along the last axes of an attribute, as many as have any."""
        names = self._schema.names or range(getattr(self, "n_features", None) or 0)
        if path == ("covars_",):
            by_mix, kind = hasattr(self, "n_mix"), getattr(self, "covariance_type", "")
            return [names] * ({"spherical": 0, "diag": 1}.get(kind, 2) if by_mix else 2)
        return [names] if path in [("means_",), ("lambdas_",)] else []

    def _mean_stays(self) -> Array:
        with np.errstate(divide="ignore"):
            return 1 / np.maximum(1 - np.diagonal(self.transmat_), 0)

    def _overview(self, X: Any, lengths: Any, limit: int) -> Overview:
        """For ``plot_states``: the first frames, a sequence after another, and their states."""
        self._require_family("plot_states")
        model, read, count = self._parts(), [], 0
        data = dataset(Given(X, lengths), self._needs(model[1]))
        for partition in data.partitions:
            if count < limit:
                read.append(partition.read())
                count += len(read[-1].frames)
        frames = np.concatenate([each.frames for each in read])[:limit]
        lengths = np.concatenate([np.diff(each.offsets) for each in read])
        starts = np.cumsum(lengths) - lengths
        shown = Sequences(frames, np.append(starts[starts < len(frames)], len(frames)))
        origin = data.origin
        is_in_order = origin.blocks is None and origin.order is None
        return Overview(
            frames=frames[:, : self._n_emitted(data.width)],
            offsets=shown.offsets,
            path=passes.best_paths(shown, model)[1],
            posteriors=passes.smooth(shown, model)[1],
            names=data.schema.names,
            symbols=dict(data.schema.symbols),
            index=getattr(origin.labelled, "index", None) if is_in_order else None,
            sequences=origin.names,
            n_frames=data.n_frames,
        )

    def _n_emitted(self, width: int) -> int:
        return width
