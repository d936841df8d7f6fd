"""The parts of a network's step that NumPy would make many passes over memory for.

Arrays are float32 and C-contiguous, with a row for each frame.
"""

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf
from dhmm.kernels.simd.lanes import LANES, exp, load, maximum, splat, store, total

MEAN_DECAY, SQUARE_DECAY = 0.9, 0.99  #: Of Adam's running means.
LEAST_VARIANCE = 1e-3  #: Added to that of a row that is standardised.

_LOWEST_LOGIT = -25.0  # below the highest. Lower ones would lead to denormal numbers.
_LEAST_SQUARE = 1e-16  # of a gradient, for the same reason, and so that it can be divided by


@kernel
def add_layer(
    taps: Array, shifts: Array, bias: Array, gates: Array, sums: Array, out: Array, scales: Array
) -> None:
    """Add a layer's rectified output to ``sums`` [row, unit], and standardise each row of those.

    Row ``r`` is made of ``taps[r + shifts[i], i]``, where there is such a row. ``gates`` come as
    the factors of dropout, and are zeroed where the rectifier is shut. ``scales`` [row] gets the
    factors that standardise.
    """
    n_rows, width = sums.shape
    for row in range(n_rows):
        value, gate, running = out[row], gates[row], sums[row]
        for unit in range(width):
            value[unit] = bias[unit]
        for tap in range(len(shifts)):
            if 0 <= row + shifts[tap] < n_rows:
                source = taps[row + shifts[tap], tap]
                for unit in range(width):
                    value[unit] += source[unit]
        mean = variance = np.float32(0)
        for unit in range(width):
            gate[unit] *= np.float32(value[unit] > 0)
            running[unit] += gate[unit] * value[unit]
            mean += running[unit]
        mean /= np.float32(width)
        for unit in range(width):
            variance += (running[unit] - mean) * (running[unit] - mean)
        scales[row] = 1 / np.sqrt(variance / width + LEAST_VARIANCE)
        scale = scales[row]
        for unit in range(width):
            value[unit] = (running[unit] - mean) * scale


@kernel
def layer_errors(
    above: Array, out: Array, scales: Array, gates: Array, shifts: Array, sums: Array, taps: Array
) -> None:
    """``add_layer`` backwards, from the gradient of its ``out``, which is ``above``.

    That of its ``sums`` is added to. ``taps`` starts as zeros and gets theirs, and that of the bias
    is left in the first row of ``above``.
    """
    n_rows, width = sums.shape
    bias = above[0]
    for row in range(n_rows):
        error, value, gate, running = above[row], out[row], gates[row], sums[row]
        mean = along = np.float32(0)
        for unit in range(width):
            mean += error[unit]
            along += error[unit] * value[unit]
        mean, along, scale = mean / np.float32(width), along / np.float32(width), scales[row]
        for unit in range(width):
            running[unit] += scale * (error[unit] - mean - along * value[unit])
        for unit in range(width):
            error[unit] = gate[unit] * running[unit]
        for tap in range(len(shifts)):
            if 0 <= row + shifts[tap] < n_rows:
                target = taps[row + shifts[tap], tap]
                for unit in range(width):
                    target[unit] = error[unit]
        if row:
            for unit in range(width):
                bias[unit] += error[unit]


@leaf
def _add_bias(logits: Array, bias: Array, lanes: Array) -> np.float32:
    """To one row, whose greatest value is returned."""
    greatest = splat(-np.inf)
    for at in range(0, len(logits), LANES):
        values = load(logits, at) + load(bias, at)
        store(logits, at, values)
        greatest = maximum(greatest, values)
    store(lanes, 0, greatest)
    peak = lanes[0]
    for lane in range(1, LANES):
        peak = max(peak, lanes[lane])
    return peak


@kernel
def softmax_errors(logits: Array, bias: Array, targets: Array, summed: Array, lanes: Array) -> None:
    """Turn logits [row, class], less their bias, into the gradient of their mean cross-entropy.

    The classes must fill whole vectors. A row whose target is negative gets zeros. ``summed``
    [class] starts as zeros and gets the sum of the rows. ``lanes`` is room for one vector.
    """
    n_rows, n_classes = logits.shape
    for row in range(n_rows):
        values, weight = logits[row], (targets[row] >= 0) / n_rows
        peak, sums = splat(_add_bias(values, bias, lanes)), splat(0.0)
        for at in range(0, n_classes, LANES):
            shares = exp(maximum(load(values, at) - peak, splat(_LOWEST_LOGIT)))
            store(values, at, shares)
            sums = sums + shares
        factor = splat(weight / total(sums))
        for at in range(0, n_classes, LANES):
            shares = load(values, at) * factor
            store(values, at, shares)
            store(summed, at, load(summed, at) + shares)
        values[max(targets[row], 0)] -= weight
        summed[max(targets[row], 0)] -= weight


@kernel
def blend_posteriors(
    logits: Array, bias: Array, priors: Array, weights: Array, scores: Array, lanes: Array
) -> None:
    """Make ``scores`` a weighted sum of themselves and of log-posteriors less the log ``priors``.

    ``logits`` and ``lanes`` are as for ``softmax_errors``. Classes beyond the scores' are padding.
    """
    kept, weight = weights[0], weights[1]
    for row in range(len(scores)):
        values, out = logits[row], scores[row]
        peak, sums = _add_bias(values, bias, lanes), splat(0.0)
        for at in range(0, len(values), LANES):
            sums = sums + exp(load(values, at) - splat(peak))
        whole = peak + np.log(total(sums))
        for each in range(len(out)):
            out[each] = kept * out[each] + weight * (values[each] - whole - priors[each])


@kernel
def adam_step(
    values: Array, gradient: Array, mean: Array, square: Array, rate: float, kept: float
) -> None:
    """The values shrink to ``kept`` times themselves, and take a step. All arrays are flat."""
    size, factor = np.float32(rate), np.float32(kept)
    for at in range(len(values)):
        squared = gradient[at] * gradient[at] + np.float32(_LEAST_SQUARE)
        mean[at] += np.float32(1 - MEAN_DECAY) * (gradient[at] - mean[at])
        square[at] += np.float32(1 - SQUARE_DECAY) * (squared - square[at])
        values[at] = factor * values[at] - size * mean[at] / np.sqrt(square[at])
