"""Discrete emissions, of symbols or of real-valued frames through a vector quantiser."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.codebook import Codebook
from dhmm.emissions.family import Emissions, Evaluation, MixtureStatistics, Update, floored_log
from dhmm.emissions.weights import sample_components
from dhmm.persistence import persistent

_FEW_SHARES = 10_000  # Fewer are summed sooner than a sparse matrix is built, to the same bits.


@persistent("categorical")
@dataclass(frozen=True, eq=False)
class Categorical(Emissions):
    """One component an emission. The terms are the symbol, one-hot, and 1.

    Without a ``codebook`` a frame's one value is its symbol. With one, the frame's leading
    values, as many as a codeword has, are quantised.
    """

    offsets: Array
    probabilities: Array
    codebook: Codebook | None = None

    DIMENSIONS: ClassVar = {"probabilities": ("component", "symbol")}

    @classmethod
    def flat(cls, n_emissions: int, codebook: Codebook) -> Self:
        """Every codeword equally likely in every emission."""
        size = len(codebook.centres)
        return cls(np.arange(n_emissions + 1), np.full((n_emissions, size), 1 / size), codebook)

    @property
    def n_symbols(self) -> int:
        return self.probabilities.shape[1]

    @property
    def working_width(self) -> int:
        return self.n_components

    def symbols(self, frames: Array) -> Array:
        """The symbol of each frame; ``n_symbols`` stands for a missing one."""
        if self.codebook is None and frames.dtype.kind in "iu":
            return frames[:, 0].astype(np.int64, copy=False)
        if self.codebook is None:
            return np.where(np.isnan(frames[:, 0]), self.n_symbols, frames[:, 0]).astype(np.int64)
        values = frames[:, : self.codebook.centres.shape[1]]
        return np.where(
            np.isnan(values).any(axis=1), self.n_symbols, self.codebook.quantise(values)
        )

    def terms(self, frames: Array) -> Array:
        return self._one_hot(frames, self.n_symbols + 1, np.float64)

    def inputs(self, frames: Array) -> Array:
        return self._one_hot(frames, self.n_symbols, np.float32)

    def _one_hot(self, frames: Array, width: int, dtype: type) -> Array:
        symbols = self.symbols(frames)
        seen = np.flatnonzero(symbols < self.n_symbols)
        terms: Array = np.zeros((len(frames), width), dtype)
        terms[seen, symbols[seen]] = 1
        terms[seen, self.n_symbols :] = 1
        return terms

    def coefficients(self) -> Array:
        return np.hstack([floored_log(self.probabilities), np.zeros((len(self.probabilities), 1))])

    @cached_property
    def _table(self) -> Array:
        """Log-probabilities [symbol, emission], with a last row of zeros for a missing symbol."""
        table = np.zeros((self.n_symbols + 1, len(self.probabilities)))
        with np.errstate(divide="ignore"):
            table[:-1] = np.log(self.probabilities.T)
        return table

    def evaluate(self, frames: Array) -> Evaluation:
        from scipy.sparse import csc_array

        from dhmm.kernels.dense.terms import look_up

        symbols, n = self.symbols(frames), len(frames)

        def sums(shares: Array) -> Array:
            size = self.n_symbols + 1
            if shares.size < _FEW_SHARES:
                counts = np.column_stack([np.bincount(symbols, each, size) for each in shares.T])
            else:
                counts = csc_array((np.ones(n), symbols, np.arange(n + 1)), (size, n)) @ shares
            counts[-1] = counts[:-1].sum(axis=0)
            return counts.T

        scores = np.empty((n, len(self.probabilities)))
        if not look_up(self._table, np.require(symbols, np.int64, ["C", "W"]), scores):
            raise IndexError(f"a symbol lies outside 0 to {self.n_symbols - 1}")
        return Evaluation(scores, sums)

    def update(
        self,
        statistics: MixtureStatistics,
        *,
        probability_floor: Array | float = 1e-4,
        symbol_counts: Array | float = 0.0,
        min_occupancy: float = 1e-10,
        **_: Any,
    ) -> Update[Self]:
        """Relative frequencies after adding ``symbol_counts``, none below about the floor."""
        counts = np.maximum(statistics.sums[:, :-1] + symbol_counts, 0)
        totals = counts.sum(axis=1, keepdims=True)
        fed = totals >= max(min_occupancy, 1e-10)
        shares = counts / np.where(fed, totals, 1)
        floored = (fed & (shares < probability_floor)).any(axis=1)
        shares = np.where(fed, np.maximum(shares, probability_floor), self.probabilities)
        new = replace(self, probabilities=shares / shares.sum(axis=1, keepdims=True))
        return Update(new, new.gain_over(self, statistics), int(floored.sum()), int((~fed).sum()))

    def sample(self, emissions: Array, random: np.random.Generator) -> Array:
        """Symbols [frame, 1], or their codewords if there is a codebook."""
        rows = self.offsets * self.n_symbols
        symbols = sample_components(self.probabilities.ravel(), rows, emissions, random)
        symbols %= self.n_symbols
        return symbols[:, None] if self.codebook is None else self.codebook.centres[symbols]
