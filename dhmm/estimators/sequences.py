"""Sequences in memory, and the values that an estimator admits in them."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, NoReturn

import numpy as np

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.frontend.prediction import gain_normalise

_LARGEST_VALUE = 1e100  # Sums of squares must stay finite.


@dataclass(frozen=True, eq=False)
class Sequences:
    """Sequence ``first + i`` of the data is ``frames[offsets[i]:offsets[i + 1]]``.

    ``states`` labels the frames, with -1 where the state is unknown.
    """

    frames: Array
    offsets: Array
    first: int = 0
    states: Array | None = None

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def read(self) -> "Sequences":
        """Sequences at hand serve as a partition."""
        return self

    def between(self, start: int, stop: int) -> "Sequences":
        """A view of some of them."""
        rows = slice(self.offsets[start], self.offsets[stop])
        offsets = self.offsets[start : stop + 1] - self.offsets[start]
        states = None if self.states is None else self.states[rows]
        return Sequences(self.frames[rows], offsets, self.first + start, states)

    def refuse(self, wrong: Array, complaint: str) -> NoReturn:
        """Raise an error about the first value under the mask ``wrong`` [frame, column]."""
        frame, column = np.unravel_index(wrong.argmax(), wrong.shape)
        row = int(self.offsets.searchsorted(frame, side="right")) - 1
        place = f"sequence {self.first + row}, frame {frame - self.offsets[row]}"
        if self.frames.shape[1] > 1:
            place += f", column {column}"
        raise InputError(f"{place}: {self.frames[frame, column]:g} {complaint}")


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

    def admit(self, sequences: Sequences) -> Sequences:
        """The sequences as the emissions take them, or an error that says where they are wrong."""
        frames = sequences.frames
        if self.width not in (None, frames.shape[1]):
            raise InputError(
                f"sequence {sequences.first} has {frames.shape[1]} values a frame, "
                f"but the model takes {self.width}"
            )
        low, high = (float(end.reduce(frames, axis=None)) for end in (np.fmin, np.fmax))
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
