"""Each frame's blend of the parameters of its emission's components, by their posteriors."""

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel
from dhmm.kernels.mixtures.linear_form import LinearForm
from dhmm.kernels.mixtures.scoring import Tile, checked_inputs, fill_tile, mix, new_tile
from dhmm.kernels.simd.lanes import LANES, load, store

_FLOOR = 1e-4  # A component with a smaller posterior is left out.


@kernel
def _blend(
    form: LinearForm, inputs: Array, emission: Array, values: Array, tile: Tile, out: Array
) -> None:
    """An emission is mixed once for each run of its frames within a tile."""
    shares, frame = tile.components, 0
    while frame < len(inputs):
        lane, stop = frame % LANES, frame + 1
        if lane == 0:
            fill_tile(form, inputs, frame, len(inputs), tile.terms)
        while stop % LANES and stop < len(inputs) and emission[stop] == emission[frame]:
            stop += 1
        start = form.offsets[emission[frame]]
        count = form.offsets[emission[frame] + 1] - start
        total = mix(form.coefficients, start, count, form.partitioned, tile.terms, shares)[0]
        for m in range(count):
            store(shares, m * LANES, load(shares, m * LANES) / total)
            for t in range(frame, stop):
                share = shares[m * LANES + lane + t - frame]
                to, own = out[t], values[start + m]
                if share > _FLOOR:
                    for k in range(np.uintp(len(own))):
                        to[k] += share * own[k]
        frame = stop


def blend(form: LinearForm, inputs: Array, emission: Array, values: Array) -> Array:
    """float32 [frame, value], from each frame's ``emission`` and ``values`` [component, value]."""
    out = np.zeros((len(inputs), values.shape[1]), np.float32)
    emission = np.require(emission, np.int64, ("C", "W"))
    values = np.require(values, np.float32, ("C", "W"))
    _blend(form, checked_inputs(form, inputs), emission, values, new_tile(form), out)
    return out
