"""Where each column of a table lies in a frame: first those that are emitted, then the covariates.

The lags of an autoregression are added to the frame, after those, when it is admitted.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.columns.discrete import Categorical
from dhmm.emissions.columns.distribution import Distribution
from dhmm.errors import InputError
from dhmm.estimators.data.sequences import Domain, Sequences
from dhmm.estimators.data.tables import Schema


@dataclass(frozen=True, eq=False)
class Layout(Domain):
    """``names`` are the columns that are read, of which the first have ``distributions``.

    ``steering`` are the places of the covariates of the transitions.
    """

    names: tuple[Any, ...] = ()
    distributions: tuple[Distribution, ...] = ()
    steering: tuple[int, ...] = ()

    @classmethod
    def of(cls, columns: Any, transition_covariates: Any) -> "Layout":
        """From the estimator's settings, which it checks."""
        if isinstance(columns, list | tuple):
            columns = dict(enumerate(columns))
        if not isinstance(columns, Mapping) or not columns:
            raise InputError(
                f"columns must give each column's distribution, not {columns!r}",
                remedy='For example: {"step": dhmm.distributions.Gamma()}',
            )
        for name, each in columns.items():
            if not isinstance(each, Distribution):
                raise InputError(
                    f"column {name!r} has {each!r} for its distribution",
                    remedy="Give one of dhmm.distributions, such as Gaussian(), with its brackets.",
                )
        one = isinstance(transition_covariates, str | int)
        steering = [transition_covariates] if one else list(transition_covariates)
        covariates = [*(name for each in columns.values() for name in each.covariates), *steering]
        if both := [name for name in covariates if name in columns]:
            raise InputError(
                f"column {both[0]!r} is both emitted and a covariate",
                remedy="Use lags for its earlier values, or add a shifted copy under another name.",
            )
        names = tuple(dict.fromkeys([*columns, *covariates]))
        places = tuple(map(names.index, steering))
        return cls("real", len(names), None, names, tuple(columns.values()), places)

    @property
    def memory(self) -> int:
        return max(each.lags for each in self.distributions)

    @property
    def frame_width(self) -> int:
        """The number of values in an admitted frame."""
        return len(self.names) + sum(each.lags for each in self.distributions)

    @property
    def covariates(self) -> tuple[Any, ...]:
        """The names of the columns that are given, and not emitted."""
        return self.names[len(self.distributions) :]

    def predictors(self, place: int) -> list[int]:
        """The places of a column's covariates, and then of its lags, the latest first."""
        own = self.distributions[place]
        first_lag = len(self.names) + sum(each.lags for each in self.distributions[:place])
        return [*map(self.names.index, own.covariates), *range(first_lag, first_lag + own.lags)]

    def schema(self, known: Schema) -> Schema:
        """With the alphabets that are given, or else ``known``."""
        learnt = dict(known.symbols) if known.names == self.names else {}
        symbols = tuple(
            (place, tuple(each.symbols) or learnt.get(place, ()))
            for place, each in enumerate(self.distributions)
            if isinstance(each, Categorical)
        )
        return Schema(self.names, symbols, known.marker, selects=True)

    def admit(self, sequences: Sequences) -> Sequences:
        values = super().admit(sequences).frames
        frames = np.full((len(values), self.frame_width), np.nan)
        frames[:, : len(self.names)] = values
        sequences, offsets = replace(sequences, frames=frames), sequences.offsets
        starts = np.repeat(offsets[:-1], np.diff(offsets))
        age = np.arange(len(frames)) - starts
        for place, distribution in enumerate(self.distributions):
            predictors, seen = self.predictors(place), ~np.isnan(frames[:, place])
            wrong = np.zeros(len(frames), bool)
            wrong[seen] = ~np.asarray(distribution.admits(frames[seen, place]), bool)
            self._refuse(sequences, wrong, place, f"is not {distribution._SUPPORT}")
            count = len(distribution.covariates)
            for covariate in predictors[:count]:
                remedy = f"fill it in, or make {self.names[place]!r} missing there too"
                wrong = seen & (age >= distribution.lags) & np.isnan(frames[:, covariate])
                self._refuse(sequences, wrong, covariate, f"is a missing covariate; {remedy}")
            for lag, at in enumerate(predictors[count:], 1):
                frames[age >= lag, at] = frames[np.flatnonzero(age >= lag) - lag, place]
        for covariate in self.steering:
            missing = np.isnan(frames[:, covariate])
            complaint = "is a missing covariate of the transitions; fill it in"
            self._refuse(sequences, missing & (age > 0), covariate, complaint)
        return sequences

    def _refuse(self, sequences: Sequences, wrong: Array, place: int, complaint: str) -> None:
        if wrong.any():
            mask = wrong[:, None] & (np.arange(self.frame_width) == place)
            sequences.refuse(mask, complaint, self.names)
