"""What ``ColumnHMM`` gives back: samples, forecasts, and its parameters by name."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dhmm.arrays import Array, offsets_of
from dhmm.emissions.columns.column import Column, SymbolColumn
from dhmm.errors import InputError
from dhmm.estimators.analysis import directions
from dhmm.estimators.analysis.directions import Direction, Path
from dhmm.estimators.columns.transitions import SteeredChain
from dhmm.estimators.data.sequences import Sequences

_SLOT_STEP = 1e-4  # Of a slot's unit: short enough for its link to be straight.


class Reporting(SteeredChain):
    """A part of ``ColumnHMM``."""

    parameters_: dict[Any, dict[str, Array]]
    symbols_: Any

    def sample(
        self,
        n_samples: int = 1,
        random_state: Any = None,
        currstate: int | None = None,
        *,
        covariates: Any = None,
    ) -> tuple[Any, Array]:
        """Draw one random sequence. The values before its first, which lags look back to, are 0.

        Parameters
        ----------
        n_samples, random_state, currstate
            As for any estimator.
        covariates : table, or array of shape (n_samples, n_covariates), optional
            Those of each frame, if the model has any.

        Returns
        -------
        X : DataFrame of n_samples rows
            The columns, and the covariates beside them.
        states : array of shape (n_samples,)

        Examples
        --------
        >>> import dhmm
        >>> model = dhmm.ColumnHMM(1, {"base": dhmm.distributions.Categorical()})
        >>> model.fit({"base": ["A", "A"]}).sample(2)[0]["base"].tolist()
        ['A', 'A']
        """
        import pandas

        (trellis, emissions), layout = self._parts(), self._layout()
        random = self._ready_to_sample(n_samples, random_state, currstate)
        blank = Sequences(self._blank_frames(n_samples, covariates), offsets_of([n_samples]))
        frames = np.nan_to_num(layout.admit(blank).frames)
        path = trellis.walk(n_samples, random, currstate, frames)
        frames[:, : self.n_features] = self._futures(emissions, frames, path[None], random)[0]
        table = pandas.DataFrame(frames[:, : len(layout.names)], columns=list(layout.names))
        for name, alphabet in self.symbols_.items():
            table[name] = pandas.Series(alphabet).to_numpy()[table[name].to_numpy(np.int64)]
        return table, path

    def _blank_frames(self, n_frames: int, covariates: Any) -> Array:
        layout = self._layout()
        if not layout.covariates:
            return super()._blank_frames(n_frames, covariates)
        if covariates is None:
            raise InputError(
                f"frames to come need their covariates, {list(layout.covariates)}",
                remedy="Pass covariates=, with a row for each frame.",
            )
        values = self._covariates_from(covariates, layout.covariates)
        if len(values) != n_frames:
            raise InputError(f"covariates has {len(values)} rows, for {n_frames} frames")
        return np.hstack([np.full((n_frames, len(layout.distributions)), np.nan), values])

    def _futures(
        self, emissions: Any, frames: Array, paths: Array, random: np.random.Generator
    ) -> Array:
        drawn = emissions.fill(np.repeat(frames[None], len(paths), axis=0), paths, random)
        return drawn[:, :, : len(emissions.columns)]

    def _expected(self, model: Any, frames: Array, states: Array) -> tuple[Any, Any]:
        parts, labels = [], []
        for column in model[1].columns:
            if column.distribution.lags:
                means = _autoregressive_means(column, frames, states, model[0].steps_into(frames))
            else:
                means = np.einsum("ts,tsv->tv", states, column.means(frames))
            parts.append(np.angle(means) if np.iscomplexobj(means) else means)
            symbols = self.symbols_.get(column.name)
            labels += [f"{column.name}={each}" for each in symbols] if symbols else [column.name]
        return np.hstack(parts), labels

    def _residual_columns(self, emissions: Any) -> list[Any]:
        names = [each.name for each in emissions.columns if not isinstance(each, SymbolColumn)]
        return names or super()._residual_columns(emissions)

    def _n_emitted(self, width: int) -> int:
        return len(self.columns)

    def _sorting_keys(self, emissions: Any) -> Array:
        """Each column's parameters in their order; an intercept, at the typical covariates."""
        return np.hstack(
            [
                each.values["probabilities"] if isinstance(each, SymbolColumn) else each.slots
                for each in emissions.columns
            ]
        )

    def _reordered(self, name: str, value: Any, order: Array) -> Any:
        if name != "parameters_":
            return super()._reordered(name, value, order)
        return {
            column: {key: np.asarray(each)[order] for key, each in own.items()}
            for column, own in value.items()
        }

    def _estimates(self) -> dict[Path, Array]:
        emissions: Any = self._parts()[1]
        chain = dict.fromkeys(["startprob_", self._LETTERS["t"]])
        return {(name,): np.array(getattr(self, name), np.float64) for name in chain} | {
            ("parameters_", column.name, name): values
            for column in emissions.columns
            for name, values in column.values.items()
        }

    def _axis_names(self, path: Path) -> list[Any]:
        layout = self._layout()
        if path == ("transition_coefficients_",):
            return [["intercept", *(layout.names[place] for place in layout.steering)]]
        if path[2:] == ("coefficients",):
            own = layout.distributions[layout.names.index(path[1])]
            return [[*own.covariates, *(f"lag {lag + 1}" for lag in range(own.lags))]]
        is_symbols = path[2:] == ("probabilities",) and path[1] in self.symbols_
        return [self.symbols_[path[1]]] if is_symbols else []

    def _directions_of(self, name: str) -> Iterator[Direction]:
        if name != "parameters_":
            yield from super()._directions_of(name)
            return
        emissions: Any = self._emissions()
        for column in emissions.columns:
            path = name, column.name
            if isinstance(column, SymbolColumn):
                shares = column.values["probabilities"]
                yield from directions.among_shares((*path, "probabilities"), shares)
            else:
                yield from _slot_directions(path, column)


def _slot_directions(path: Path, column: Column) -> Iterator[Direction]:
    """A shared slot moves in every state at once."""
    for state, slot in np.argwhere(np.isfinite(column.slots)):
        if state and column.shared[slot]:
            continue
        step = np.zeros(column.slots.shape)
        step[slice(None) if column.shared[slot] else state, slot] = column.slot_units[slot]
        ahead, behind = (column.with_slots(column.slots + k * _SLOT_STEP * step) for k in (1, -1))
        yield {
            (*path, name): (value - behind.values[name]) / (2 * _SLOT_STEP)
            for name, value in ahead.values.items()
        }


def _autoregressive_means(column: Column, frames: Array, states: Array, steps: Array) -> Array:
    """The exact means [frame, 1] of blank frames, of which the first holds its lags.

    A mean is linear in the lags, so it is enough to carry each lag's mean jointly with the state.
    """
    lags, n = column.predictors[-column.distribution.lags :], states.shape[1]
    if np.isnan(frames[0, lags]).any():
        raise InputError(f"a forecast of {column.name!r} needs its last {len(lags)} values")
    joint, means = np.outer(states[0], frames[0, lags]), np.empty((len(frames), 1))
    for t, frame in enumerate(frames):
        if t:
            joint = np.exp(steps[min(t, len(steps) - 1)]).T @ joint
        by_state = np.tile(frame, (n, 1))
        by_state[:, lags] = joint / np.maximum(states[t, :, None], 1e-300)
        latest = states[t] * column.means(by_state)[:, :, 0].diagonal()
        joint, means[t] = np.column_stack([latest, joint[:, :-1]]), latest.sum()
    return means
