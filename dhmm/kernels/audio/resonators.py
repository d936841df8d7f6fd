"""Time-varying two-pole filters, the vocal tract of the formant synthesiser."""

import math

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel


@kernel
def resonate(signal: Array, frequencies: Array, bandwidths: Array, hop: int) -> None:
    """Pass ``signal`` [T * hop] through a cascade of resonators, in place.

    ``frequencies`` and ``bandwidths`` [T, resonators] are in cycles a sample, and each row holds
    for ``hop`` samples. The gain at zero frequency is one.
    """
    for resonator in range(frequencies.shape[1]):
        last = before_last = 0.0
        for step in range(frequencies.shape[0]):
            radius = math.exp(-np.pi * bandwidths[step, resonator])
            first = 2.0 * radius * math.cos(2.0 * np.pi * frequencies[step, resonator])
            second = -radius * radius
            gain = 1.0 - first - second
            for i in range(step * hop, (step + 1) * hop):
                output = gain * signal[i] + second * before_last + first * last
                before_last, last = last, output
                signal[i] = output
