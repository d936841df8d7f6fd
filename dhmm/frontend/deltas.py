"""Deltas: the slope of each value over the frames round it."""

import numpy as np

from dhmm.arrays import Array


def with_deltas(
    base: Array,
    offsets: Array,
    orders: int,
    window: int,
    *,
    shift: Array | float = 0.0,
    scale: Array | float = 1.0,
) -> Array:
    """``(base - shift) * scale`` and then so many ``orders`` of its deltas, as float32.

    ``base`` is [frame, value]. ``shift`` and ``scale`` broadcast to [utterance, value].
    """
    from dhmm.kernels.audio.features import LANES, finish_frames

    base, width = read_only(np.ascontiguousarray(base, np.float32)), base.shape[1]
    shifts, scales = np.zeros((2, len(offsets) - 1, width + -width % LANES), np.float32)
    shifts[:, :width], scales[:, :width] = shift, scale
    flat = np.empty(base.size * (1 + orders) + LANES, np.float32)
    finish_frames(base, offsets, shifts, scales, 1 + orders, window, flat)
    return flat[:-LANES].reshape(len(base), width * (1 + orders))


def read_only(array: Array) -> Array:
    """Numba compiles anew for a read-only array, so every array is passed as one."""
    view = array.view()
    view.flags.writeable = False
    return view
