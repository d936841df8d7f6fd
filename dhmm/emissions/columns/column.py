"""One column's part of the emissions: its distribution, and its parameters in every state."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.columns import newton
from dhmm.emissions.columns.distribution import Distribution
from dhmm.emissions.columns.links import LINKS, Link
from dhmm.emissions.family import floored_log
from dhmm.errors import InputError

_REACH = 1.5  # The longest step of a logarithm, a logit or an angle.
_REACH_IN_SPREADS = 10.0  # That of a value in the column's units.
_LEAST_PROBABILITY = 1e-10  # A symbol that a state has not seen stays possible.


class Units(NamedTuple):
    """A centre and a spread for each value of a frame."""

    centre: Array
    spread: Array


@dataclass(frozen=True, eq=False)
class Column:
    """Value ``place`` of a frame, whose first parameter is linear in the values ``predictors``.

    ``values`` are the parameters as the user sees them. They are estimated as *slots* [state,
    slot]: the linked first parameter, its coefficients for standardised predictors, and the other
    linked parameters. A frame that lacks the value or a predictor says nothing here.
    """

    name: Any
    distribution: Distribution
    place: int
    predictors: list[int]
    values: dict[str, Array]
    units: Units

    @cached_property
    def _links(self) -> list[Link]:
        return [LINKS[kind] for kind in self.distribution.parameters.values()]

    @cached_property
    def _names(self) -> list[str]:
        return list(self.distribution.parameters)

    @cached_property
    def shared(self) -> Array:
        """Which slots are the same in every state."""
        return np.array([slot in self.distribution.shared for slot in self.distribution._slots()])

    @cached_property
    def _owners(self) -> Array:
        """The parameter that each slot belongs to."""
        return np.array([0] * len(self.predictors) + list(range(len(self._names))))

    @cached_property
    def _standard(self) -> Units:
        """Of the predictors. Centring them would unshare a shared intercept."""
        centre, spread = (each[self.predictors] for each in self.units)
        return Units(centre * (not self.shared[0]), spread)

    @cached_property
    def _origins(self) -> Array:
        """What is taken from each linked parameter, so that slots are near zero."""
        centre, spread = (each[self.place] for each in self.units)
        by_kind = {"real": centre, "scale": np.log(spread)}
        return np.array([by_kind.get(kind, 0.0) for kind in self.distribution.parameters.values()])

    @cached_property
    def slot_units(self) -> Array:
        """The size of a change in each slot that is large for a single frame."""
        is_real = np.array([kind == "real" for kind in self.distribution.parameters.values()])
        return np.where(is_real, self.units.spread[self.place], 1.0)[self._owners]

    @cached_property
    def slots(self) -> Array:
        """A probability of 0 or 1, or a rate of 0, is infinite here, and stays as it is."""
        with np.errstate(divide="ignore"):
            linked = [
                self.values["intercept"]
                if self.predictors and not i
                else link.apply(self.values[k])
                for i, (k, link) in enumerate(zip(self._names, self._links, strict=True))
            ]
        own = np.column_stack(linked) - self._origins
        if not self.predictors:
            return own
        coefficients, (centre, spread) = self.values["coefficients"], self._standard
        return np.column_stack(
            [own[:, 0] + coefficients @ centre, coefficients * spread, own[:, 1:]]
        )

    def with_slots(self, slots: Array) -> Self:
        """The column that has these slots."""
        count, (centre, spread) = len(self.predictors), self._standard
        linked = np.delete(slots, slice(1, 1 + count), axis=1) + self._origins
        values = {
            name: np.where(column == -np.inf, 0.0, link.invert(column))
            for name, link, column in zip(self._names, self._links, linked.T, strict=True)
        }
        if count:
            coefficients = slots[:, 1 : 1 + count] / spread
            del values[self._names[0]]
            intercept = linked[:, 0] - coefficients @ centre
            values = {"intercept": intercept, "coefficients": coefficients} | values
        return replace(self, values=values)

    @property
    def n_free(self) -> int:
        """The number of its free parameters."""
        free = np.isfinite(self.slots)
        return int(np.where(self.shared, free.any(axis=0), free.sum(axis=0)).sum())

    def parameters(self, frames: Array) -> dict[str, Array]:
        """As the distribution takes them: [state], or [frame, state] if it has predictors."""
        if not self.predictors:
            return self.values
        linear = (
            self.values["intercept"] + frames[:, self.predictors] @ self.values["coefficients"].T
        )
        first = {self._names[0]: self._links[0].invert(linear)}
        return first | {name: self.values[name] for name in self._names[1:]}

    def complete(self, frames: Array) -> Array | slice:
        """The frames that have the value and all its predictors."""
        gaps = np.isnan(frames[:, [self.place, *self.predictors]]).any(axis=1)
        return np.flatnonzero(~gaps) if gaps.any() else slice(None)

    def scores(self, frames: Array) -> Array:
        """The log-densities [frame, state] of complete frames."""
        x, given = frames[:, self.place, None], self.parameters(frames)
        with np.errstate(all="ignore"):
            scores = np.asarray(self.distribution.log_density(x, **given))
        shape = len(frames), len(self.slots)
        if scores.shape != shape or not (scores < np.inf).all():
            wrong = f"the shape {scores.shape}, not {shape}"
            if scores.shape == shape:
                frame, state = np.argwhere(~(scores < np.inf))[0]
                wrong = f"{scores[frame, state]} for the value {x[frame, 0]:g} in state {state}"
            raise InputError(f"column {self.name!r}: {self.distribution}.log_density gave {wrong}")
        return scores

    def sums(self, frames: Array, posteriors: Array) -> Array:
        """The statistics [state, term] of complete frames."""
        x, spread = frames[:, self.place, None], self.units.spread[self.place]
        with np.errstate(all="ignore"):
            found = self.distribution._derivatives(x, posteriors, spread, **self.parameters(frames))
        ones = np.ones((len(frames), 1))
        predictors = (frames[:, self.predictors] - self._standard.centre) / self._standard.spread
        designs = [np.hstack([ones, predictors]), *[ones] * (len(self._names) - 1)]
        slopes = zip(found.gradient, designs, strict=True)
        gradient = np.hstack([_weighted(posteriors, slope).T @ design for slope, design in slopes])
        information = np.zeros((*gradient.shape, gradient.shape[1]))
        for (i, j), values in found.information.items():
            weights = _weighted(posteriors, values).T
            block = np.stack([(designs[i].T * row) @ designs[j] for row in weights])
            rows, columns = np.flatnonzero(self._owners == i), np.flatnonzero(self._owners == j)
            information[:, rows[:, None], columns] = block
            information[:, columns[:, None], rows] = block.mT
        if not np.isfinite(gradient).all():
            raise InputError(
                f"column {self.name!r}: {self.distribution}.log_density has no finite gradient",
                remedy="Its support must not depend on a parameter.",
            )
        return newton.quadratic_sums(self._finite_slots, gradient, information)

    @property
    def _finite_slots(self) -> Array:
        return np.where(np.isfinite(self.slots), self.slots, 0.0)

    def coefficients(self) -> Array:
        """Those [state, term] whose dot product with the statistics is the auxiliary function."""
        return newton.quadratic_coefficients(self._finite_slots)

    def update(self, sums: Array, stride: float) -> tuple[Self, Array]:
        """The column after a ``stride`` of Newton's step, and which states have a floored scale."""
        slots, bounded = self.slots, np.arange(len(self.shared)) > len(self.predictors)
        bounded[0] = not self.predictors
        lowest = np.where(bounded, [self._links[i].lowest for i in self._owners], -np.inf)
        highest = np.where(bounded, [self._links[i].highest for i in self._owners], np.inf)
        gradient, information = newton.derivatives_from(sums, self._finite_slots)
        pull = np.where(self.shared, gradient.sum(axis=0), gradient)
        at_floor, at_ceiling = slots <= lowest + 1e-9, slots >= highest - 1e-9
        free = np.isfinite(slots) & ~np.where(pull < 0, at_floor, at_ceiling)
        kinds = np.array(list(self.distribution.parameters.values()))[self._owners]
        reach = np.where(kinds == "real", _REACH_IN_SPREADS, _REACH) * self.slot_units
        step = _step_with_shared(gradient, information, reach, free, self.shared)
        moved = np.where(free, np.clip(slots + stride * step, lowest, highest), slots)
        floored = ((moved <= lowest + 1e-9) & (kinds == "scale")).any(axis=1)
        return self.with_slots(moved), floored

    def means(self, frames: Array) -> Array:
        """The expected value [frame, state, 1]."""
        means = self.distribution.mean(**self.parameters(frames))
        return np.broadcast_to(means, (len(frames), len(self.slots)))[:, :, None]

    def cumulative(self, frames: Array) -> Array:
        """The distribution function [frame, state] at each frame; NaN if it is not complete."""
        found, rows = np.full((len(frames), len(self.slots)), np.nan), self.complete(frames)
        x = frames[rows, self.place, None]
        with np.errstate(divide="ignore"):
            found[rows] = self.distribution._mid_cdf(x, **self.parameters(frames[rows]))
        return found

    def draw(self, frames: Array, states: Array, random: np.random.Generator) -> Array:
        """A value for each frame, which holds its predictors."""
        own = np.arange(len(frames)), states
        given = {
            name: value[states] if value.ndim == 1 else value[own]
            for name, value in self.parameters(frames).items()
        }
        return self.distribution.sample(random, **given)


def _weighted(posteriors: Array, values: Array) -> Array:
    """Where a state is impossible, its derivatives need not be finite."""
    with np.errstate(invalid="ignore"):
        product = posteriors * values
    return product if np.isfinite(product.sum()) else np.where(posteriors > 0, product, 0.0)


def _step_with_shared(
    gradient: Array, information: Array, reach: Array, free: Array, shared: Array
) -> Array:
    """States that share nothing step alone. Otherwise all their slots are one problem."""
    if not shared.any():
        return newton.newton_step(gradient, information, reach, free)
    n, size = gradient.shape
    places = np.where(shared, 0, np.arange(n)[:, None]) * size + np.arange(size)
    whole, matrix = np.zeros(n * size), np.zeros((n * size, n * size))
    np.add.at(whole, places, gradient)
    np.add.at(matrix, (places[:, :, None], places[:, None]), information)
    is_free = np.isin(np.arange(n * size), places[free])
    return newton.newton_step(whole[None], matrix[None], np.tile(reach, n), is_free[None])[0][
        places
    ]


@dataclass(frozen=True, eq=False)
class SymbolColumn(Column):
    """A column of symbols by their numbers. Its statistics are counts, and its update is exact."""

    @property
    def _probabilities(self) -> Array:
        return self.values["probabilities"]

    @property
    def n_free(self) -> int:
        return int(np.count_nonzero(self._probabilities)) - len(self._probabilities)

    def scores(self, frames: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self._probabilities.T)[frames[:, self.place].astype(np.int64)]

    def sums(self, frames: Array, posteriors: Array) -> Array:
        symbols, size = frames[:, self.place].astype(np.int64), self._probabilities.shape[1]
        return np.stack([np.bincount(symbols, shares, size) for shares in posteriors.T])

    def coefficients(self) -> Array:
        return floored_log(self._probabilities)

    def update(self, sums: Array, stride: float) -> tuple[Self, Array]:
        old, totals = self._probabilities, sums.sum(axis=1, keepdims=True)
        shares = np.where(totals > 1e-10, sums / np.maximum(totals, 1e-10), old)
        shares = np.where(old > 0, np.maximum(shares, _LEAST_PROBABILITY), 0.0)
        values = {"probabilities": shares / shares.sum(axis=1, keepdims=True)}
        return replace(self, values=values), np.zeros(len(old), bool)

    def means(self, frames: Array) -> Array:
        """The probability [frame, state, symbol] of each symbol."""
        return np.broadcast_to(self._probabilities, (len(frames), *self._probabilities.shape))

    def draw(self, frames: Array, states: Array, random: np.random.Generator) -> Array:
        below = self._probabilities.cumsum(axis=1)[states, :-1]
        return (random.random((len(states), 1)) >= below).sum(axis=1)
