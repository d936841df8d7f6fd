"""Arrays and lists as frames, and the lengths, labels and weights that go with them."""

import sys
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dhmm.arrays import Array, offsets_of
from dhmm.errors import InputError
from dhmm.estimators.data.sequences import Domain


def is_lazy(X: Any) -> bool:
    """Whether ``X`` is a Dask array. Asking imports nothing."""
    return "dask.array" in sys.modules and isinstance(X, sys.modules["dask.array"].Array)


def numbers(X: Any, name: str) -> Any:
    """``X`` as an array of numbers. It is not copied if it is one."""
    if hasattr(X, "dims") and is_lazy(getattr(X, "data", None)):  # A DataArray of Dask's.
        X = X.data
    if is_lazy(X):
        return X.compute_chunk_sizes() if np.isnan(X.shape).any() else X
    try:
        if isinstance(X, np.ma.MaskedArray):
            return np.ma.filled(X.astype(np.float64), np.nan)
        array = np.asarray(X)
        if array.dtype.kind == "O" and hasattr(X, "isna"):  # pandas has a missing value of its own.
            array = np.where(X.isna(), np.nan, array)
        if array.dtype.kind in "cmM":
            raise TypeError(f"it holds {array.dtype}")
        return array if array.dtype.kind in "iuf" else array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of real numbers: {error}") from None


def each_sequence(source: Iterable[Any], width: int | None = None) -> Iterator[Array]:
    """Each item as a sequence [frame, value]. All have one width."""
    for index, item in enumerate(source):
        frames = numbers(item, f"sequence {index}")
        if frames.ndim not in (1, 2) or not frames.size:
            raise InputError(f"sequence {index} has the shape {frames.shape}, not (frames, values)")
        frames = frames.reshape(len(frames), -1)
        width = width or frames.shape[1]
        if frames.shape[1] != width:
            raise InputError(f"sequence {index} has {frames.shape[1]} values a frame, not {width}")
        yield frames


def as_list(X: Iterable[Any], width: int | None = None) -> list[Array]:
    """Each item of ``X`` as a sequence [frame, value]."""
    return list(each_sequence(X, width))


def concatenated(sequences: list[Array]) -> tuple[Array, Array]:
    """The frames of all the sequences, and their offsets."""
    return np.concatenate(sequences), offsets_of([len(each) for each in sequences])


def _is_list_of_sequences(X: Any, domain: Domain) -> bool:
    """Flat rows of one length are frames, as they are to hmmlearn, if frames can be that wide."""
    if getattr(X, "ndim", None) == 3:
        return True
    if not isinstance(X, list | tuple) and getattr(getattr(X, "dtype", None), "kind", "") != "O":
        return False
    if not len(X) or getattr(X, "ndim", 1) != 1 or not all(hasattr(x, "__len__") for x in X):
        return False
    if len({len(each) for each in X}) > 1:
        return True
    first = numbers(next(iter(X)), "sequence 0")
    return first.ndim > 1 or (domain.width == 1 and len(first) > 1)


def joined(X: Any, lengths: ArrayLike | None, domain: Domain) -> tuple[Array, Array]:
    """The frames [frame, value] of ``X``, lazy if it is, and the offsets of its sequences."""
    if is_lazy(X) and X.ndim == 3 and lengths is None:
        X = numbers(X, "X").rechunk({1: -1, 2: -1})
        X, lengths = X.reshape(-1, X.shape[2]), np.full(len(X), X.shape[1])
    if isinstance(X, Iterator):
        X = as_list(X, domain.width)
    if _is_list_of_sequences(X, domain) and len(X):
        frames, offsets = concatenated(as_list(X, domain.width))
        if lengths is not None and not np.array_equal(lengths, np.diff(offsets)):
            raise InputError("X is a list of sequences, and lengths are not their lengths")
        return frames, offsets
    frames = numbers(X, "X")
    if frames.ndim not in (1, 2) or not frames.size:
        raise InputError(f"X has the shape {frames.shape}, not (frames, values)")
    if frames.ndim == 1 or (domain.kind == "symbols" and len(frames) == 1):
        frames = frames.reshape(-1, 1)
    return frames, offsets_from(lengths, len(frames))


def offsets_from(lengths: ArrayLike | None, n_frames: int) -> Array:
    """Check ``lengths``. Without them all the frames are one sequence."""
    if isinstance(lengths, str):
        raise InputError(f"lengths names a column, {lengths!r}, but X is not a table")
    if lengths is None:
        return np.array([0, n_frames], np.int64)
    sizes = np.atleast_1d(np.asarray(numbers(lengths, "lengths")))
    if sizes.ndim != 1 or not len(sizes):
        raise InputError(f"lengths has the shape {sizes.shape}, not (sequences,)")
    if (wrong := ~((sizes >= 1) & (sizes == np.floor(sizes)) & np.isfinite(sizes))).any():
        raise InputError(f"sequence {wrong.argmax()} has a length of {sizes[wrong.argmax()]:g}")
    offsets = offsets_of(sizes.astype(np.int64))
    if offsets[-1] != n_frames:
        row = min(int(offsets.searchsorted(n_frames, side="right")), len(sizes)) - 1
        how = "runs past the end" if offsets[-1] > n_frames else "is the last and stops short"
        remedy = "If these are ids, make them a column of a table X, and give its name as lengths."
        raise InputError(
            f"lengths add up to {offsets[-1]}, but X has {n_frames} frames: sequence {row} {how}",
            remedy=remedy if len(sizes) == n_frames else None,
        )
    return offsets


def labels_from(states: Any, n_frames: int, n_states: int) -> Array | None:
    """Check ``states``: int32 [frame], with -1 where the state is unknown."""
    if states is None:
        return None
    if isinstance(states, list | tuple) and len(states) and np.ndim(states[0]):
        states = np.concatenate(states)
    labels = np.asarray(numbers(states, "states"), np.float64).ravel()
    labels = np.where(np.isnan(labels), -1, labels)
    if len(labels) != n_frames:
        raise InputError(f"states labels {len(labels)} frames, but X has {n_frames}")
    if (wrong := (labels < -1) | (labels >= n_states) | (labels != np.floor(labels))).any():
        raise InputError(
            f"states[{wrong.argmax()}] is {labels[wrong.argmax()]:g}",
            remedy=f"Give a state from 0 to {n_states - 1}, or -1 where it is unknown.",
        )
    return labels.astype(np.int32)


def weights_from(weights: Any, n_sequences: int, names: Any = None) -> Array | None:
    """A weight for each sequence: in their order, or by their ``names`` if they have any."""
    if weights is None:
        return None
    if names is not None and hasattr(weights, "keys"):
        if unweighted := [name for name in names if name not in weights]:
            raise InputError(f"weights has nothing for the sequence {unweighted[0]!r}")
        weights = [weights[name] for name in names]
    given = np.array(numbers(weights, "weights"), np.float64)
    if given.shape != (n_sequences,):
        raise InputError(
            f"weights has the shape {given.shape}, but there are {n_sequences} sequences",
            remedy="Give one weight for each sequence, not for each frame.",
        )
    if (wrong := ~(np.isfinite(given) & (given >= 0))).any():
        raise InputError(f"sequence {wrong.argmax()} has a weight of {given[wrong.argmax()]:g}")
    if not given.any():
        raise InputError("every weight is zero")
    return given
