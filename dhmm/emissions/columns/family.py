"""Emissions whose columns are independent given the state, each with its own distribution."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.columns.column import Column
from dhmm.emissions.family import Emissions, Evaluation, MixtureStatistics, Update


@dataclass(frozen=True, eq=False)
class Columns(Emissions):
    """One component an emission. A frame is its columns' values, then covariates, then lags.

    Few of these log-densities are linear in terms of the frame. The statistics are instead each
    column's quadratic (see ``newton``), and the coefficients are what that is linear in.
    """

    offsets: Array
    columns: tuple[Column, ...]
    width: int

    def terms(self, frames: Array) -> Array:
        raise NotImplementedError("these terms depend on the parameters; use evaluate")

    def coefficients(self) -> Array:
        parts = [column.coefficients() for column in self.columns]
        return np.hstack([*parts, np.zeros((self.n_emissions, 1))])

    @property
    def working_width(self) -> int:
        return 4 * self.n_emissions

    def evaluate(self, frames: Array) -> Evaluation:
        scores = np.zeros((len(frames), self.n_emissions))
        for column in self.columns:
            rows = column.complete(frames)
            scores[rows] += column.scores(frames[rows])
        return Evaluation(scores, lambda posteriors: self.accumulate(frames, posteriors).sums)

    def accumulate(self, frames: Array, posteriors: Array) -> MixtureStatistics:
        complete = [(column, column.complete(frames)) for column in self.columns]
        parts = [column.sums(frames[rows], posteriors[rows]) for column, rows in complete]
        return MixtureStatistics(np.column_stack([*parts, posteriors.sum(axis=0)]))

    def update(
        self, statistics: MixtureStatistics, *, stride: float = 1.0, **_: Any
    ) -> Update[Self]:
        """Take a ``stride`` of Newton's step, as a share of the whole."""
        ends = np.cumsum([column.coefficients().shape[1] for column in self.columns])
        parts = zip(self.columns, np.split(statistics.sums, ends, axis=1), strict=False)
        columns, floored = zip(
            *(column.update(sums, stride) for column, sums in parts), strict=True
        )
        new = replace(self, columns=columns)
        return Update(new, new.gain_over(self, statistics), int(np.any(floored, axis=0).sum()))

    def sample(self, emissions: Array, random: np.random.Generator) -> Array:
        return self.fill(np.zeros((1, len(emissions), self.width)), emissions[None], random)[0]

    def fill(self, frames: Array, paths: Array, random: np.random.Generator) -> Array:
        """Draw the values of frames [path, frame, value] in the states [path, frame].

        The frames hold their covariates, and the first of each path holds its lags.
        """
        for column in self.columns:
            if not (order := column.distribution.lags):
                drawn = column.draw(frames.reshape(-1, self.width), paths.ravel(), random)
                frames[:, :, column.place] = drawn.reshape(paths.shape)
                continue
            lags = column.predictors[-order:]
            for t in range(paths.shape[1]):
                if t:
                    frames[:, t, lags] = frames[:, t - 1, [column.place, *lags[:-1]]]
                frames[:, t, column.place] = column.draw(frames[:, t], paths[:, t], random)
        return frames
