"""Sequences in memory, and the values that an estimator admits in them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Literal, NamedTuple, NoReturn

import numpy as np

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.frontend.prediction import gain_normalise

_LARGEST_VALUE = 1e100  # Sums of squares must stay finite.

#: The frames on either side of a cut that a piece of a long sequence also reads.
MARGIN = 1024


@dataclass(frozen=True, eq=False)
class Sequences:
    """Sequence ``first + i`` of the data is ``frames[offsets[i]:offsets[i + 1]]``.

    ``states`` labels the frames, with -1 where the state is unknown, and ``weights`` says how many
    times each sequence counts.

    A piece of one long sequence begins at its frame ``position``. The logarithms [state] ``before``
    replace the distribution of its first state. With ``after``, its last frame is the first of the
    next piece, and those are the scores of all the frames from there on.
    """

    frames: Array
    offsets: Array
    first: int = 0
    states: Array | None = None
    weights: Array | None = None
    position: int = 0
    before: Array | None = None
    after: Array | None = None

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def own(self) -> slice:
        """The frames that are not those of the next piece."""
        return slice(0, len(self.frames) - (self.after is not None))

    def read(self) -> "Sequences":
        """Sequences at hand serve as a partition."""
        return self

    def weighting(self) -> Array:
        """The weight of each sequence."""
        return np.ones(len(self)) if self.weights is None else self.weights

    def between(self, start: int, stop: int) -> "Sequences":
        """A view of some of them."""
        if stop - start == len(self):
            return self
        rows = slice(self.offsets[start], self.offsets[stop])
        offsets = self.offsets[start : stop + 1] - self.offsets[start]
        states = None if self.states is None else self.states[rows]
        weights = None if self.weights is None else self.weights[start:stop]
        return Sequences(self.frames[rows], offsets, self.first + start, states, weights)

    def stretch(self, rows: slice) -> "Sequences":
        """A view of some frames of the only sequence."""
        frames, states = self.frames[rows], None if self.states is None else self.states[rows]
        offsets = np.array([0, len(frames)], np.int64)
        return Sequences(
            frames, offsets, self.first, states, self.weights, self.position + rows.start
        )

    def refuse(self, wrong: Array, complaint: str, names: Sequence[Any] = ()) -> NoReturn:
        """Raise an error about the first value under the mask ``wrong`` [frame, column]."""
        frame, column = np.unravel_index(wrong.argmax(), wrong.shape)
        row = int(self.offsets.searchsorted(frame, side="right")) - 1
        place = f"sequence {self.first + row}, frame {self.position + frame - self.offsets[row]}"
        if names or self.frames.shape[1] > 1:
            place += f", column {names[int(column)] if names else int(column)!r}"
        raise InputError(f"{place}: {self.frames[frame, column]:g} {complaint}")


class Piece(NamedTuple):
    """The frames that a piece of a long sequence reads, and which of them are its ``own``."""

    wide: Sequences
    own: slice

    @property
    def follows(self) -> bool:
        """Whether there is a piece before it."""
        return bool(self.own.start > 0)

    @property
    def continues(self) -> bool:
        """Whether there is a piece after it."""
        return bool(self.own.stop < len(self.wide.frames))


def runs(offsets: Array, size: int) -> list[tuple[int, int]]:
    """Ranges of whole sequences with about ``size`` frames. A longer sequence stands alone."""
    if len(offsets) == 2:
        return [(0, 1)]
    cuts = (np.diff(offsets[:-1] // size) > 0) | (np.diff(offsets)[1:] > size)
    return list(pairwise([0, *(np.flatnonzero(cuts) + 1).tolist(), len(offsets) - 1]))


@dataclass(frozen=True)
class Domain:
    """What frames may hold. NaN, a missing value, is always admitted; ``None`` is any number."""

    kind: Literal["real", "counts", "symbols", "lags"] = "real"
    width: int | None = None
    n_symbols: int | None = None

    @property
    def memory(self) -> int:
        """How many earlier frames ``admit`` needs to complete a frame."""
        return 0

    def admit(self, sequences: Sequences) -> Sequences:
        """The sequences as the emissions take them, or an error that says where they are wrong."""
        frames = sequences.frames
        if self.width not in (None, frames.shape[1]):
            raise InputError(
                f"sequence {sequences.first} has {frames.shape[1]} values a frame, "
                f"but the model takes {self.width}"
            )
        low, high = _extremes(frames)
        if np.isinf(low) or np.isinf(high):
            sequences.refuse(np.isinf(frames), "is not finite; write NaN for a missing value")
        if max(-low, high) > _LARGEST_VALUE:
            sequences.refuse(np.abs(frames) > _LARGEST_VALUE, "is too large; rescale the data")
        if self.kind in ("counts", "symbols"):
            noun = f"is not a {self.kind[:-1]}"
            if low < 0:
                sequences.refuse(frames < 0, f"{noun}: it is negative")
            if frames.dtype.kind == "f" and (broken := frames > np.floor(frames)).any():
                sequences.refuse(broken, f"{noun}: it is not a whole number")
            if self.n_symbols is not None and high >= self.n_symbols:
                known = f"is an unknown symbol: the model emits 0 to {self.n_symbols - 1}"
                sequences.refuse(frames >= self.n_symbols, known)
        if self.kind == "lags":
            if (above := np.abs(frames) > frames[:, :1] * (1 + 1e-6)).any():
                sequences.refuse(above, "is not an autocorrelation: lag 0 must be the largest")
            return replace(sequences, frames=gain_normalise(frames))
        return sequences


def _extremes(frames: Array) -> tuple[float, float]:
    """Bounds on the values that are not missing. Symbols and counts take only one pass."""
    if frames.dtype.kind == "i":
        high = int(frames.view(frames.dtype.str.replace("i", "u")).max())
        if high <= np.iinfo(frames.dtype).max:
            return 0.0, float(high)
    return float(np.fmin.reduce(frames, axis=None)), float(np.fmax.reduce(frames, axis=None))
