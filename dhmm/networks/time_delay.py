"""A time-delay network (Waibel and others, 1989), with residual layers.

The first layer sees a frame's inputs. Each later one sees the sum of all the layers before it,
standardised, a few steps earlier and a few steps later. So the context widens with depth, and
neighbouring frames share the work. A narrow linear layer comes before the many outputs.

The rows of an array are frames, and those that are one step apart in time lie ``step`` rows apart.
Several sequences can thus be interleaved. Beyond the first and the last row, a layer sees zeros.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.networks.products import product
from dhmm.kernels.networks.steps import add_layer, blend_posteriors, layer_errors, softmax_errors
from dhmm.kernels.simd.lanes import LANES

_OUTPUTS_AT_ONCE = 4 * LANES  # Outputs are padded to a multiple, which the kernels are fastest at.
_NEVER = -30.0  # the bias of padding
_QUIET_START = 0.3  # The outputs start near the priors.


class _Layer(NamedTuple):
    """What the backward pass needs."""

    inputs: Array
    out: Array
    scales: Array
    gates: Array
    shifts: Array


@dataclass(frozen=True, eq=False)
class TimeDelay:
    """``layers`` has each hidden layer's weights [input, tap × unit] and biases, and then the
    narrow layer's weights, and the outputs' weights and biases. All are float32."""

    layers: tuple[Array, ...]
    delays: tuple[int, ...]  #: In steps, for each hidden layer but the first.

    @classmethod
    def untrained(
        cls,
        sizes: tuple[int, int, int],
        delays: Sequence[int],
        log_priors: Array,
        random: np.random.Generator,
    ) -> Self:
        """``sizes`` are those of the inputs, the hidden layers and the narrow one."""
        n_inputs, width, narrow = sizes
        layers = [random.normal(0, n_inputs**-0.5, (n_inputs, width)), np.zeros(width)]
        for _ in delays:
            layers += [random.normal(0, (2 * width) ** -0.5, (width, 2 * width)), np.zeros(width)]
        padding = np.full(-len(log_priors) % _OUTPUTS_AT_ONCE, _NEVER)
        biases = np.append(log_priors - log_priors.mean(), padding)
        layers.append(random.normal(0, width**-0.5, (width, narrow)))
        layers += [random.normal(0, _QUIET_START * narrow**-0.5, (narrow, len(biases))), biases]
        return cls(tuple(layer.astype(np.float32) for layer in layers), tuple(delays))

    def last_hidden(self, inputs: Array, step: int) -> Array:
        """From [row, input] to [row, unit]."""
        return self._hidden(inputs, step)[-1].out

    def blend(self, hidden: Array, log_priors: Array, weights: Array, scores: Array) -> None:
        """Make ``scores`` [row, class] the sum, under two ``weights``, of themselves and of the
        logarithms of posteriors over priors, given rows of ``last_hidden``."""
        *_, narrowing, widening, biases = self.layers
        logits = product(product(hidden, narrowing), widening)
        blend_posteriors(logits, biases, log_priors, weights, scores, np.empty(LANES, np.float32))

    def gradients(
        self, inputs: Array, targets: Array, step: int, dropout: Array | None = None
    ) -> list[Array]:
        """Of the rows' mean cross-entropy, in the order of ``layers``.

        A negative target counts for nothing. ``dropout`` [layer, sequence, unit] multiplies the
        outputs of the hidden layers after the first.
        """
        *_, narrowing, widening, biases = self.layers
        hidden = self._hidden(inputs, step, dropout)
        narrow = product(hidden[-1].out, narrowing)
        errors, summed = product(narrow, widening), np.zeros_like(biases)
        softmax_errors(errors, biases, targets, summed, np.empty(LANES, np.float32))
        found = [summed, product(narrow.T, errors)]
        errors = product(errors, widening.T)
        found.append(product(hidden[-1].out.T, errors))
        sums, weights = np.zeros_like(hidden[-1].out), narrowing
        for number, layer in reversed(list(enumerate(hidden))):
            above = product(errors, weights.T)
            taps = np.zeros((len(sums), len(layer.shifts), sums.shape[1]), np.float32)
            layer_errors(above, layer.out, layer.scales, layer.gates, layer.shifts, sums, taps)
            errors, weights = taps.reshape(len(sums), -1), self.layers[2 * number]
            found += [above[0], product(layer.inputs.T, errors)]
        return found[::-1]

    def _hidden(self, inputs: Array, step: int, dropout: Array | None = None) -> list[_Layer]:
        sums, hidden = np.zeros((len(inputs), len(self.layers[1])), np.float32), []
        for number, delays in enumerate([(0,), *((-delay, delay) for delay in self.delays)]):
            weights, biases = self.layers[2 * number : 2 * number + 2]
            taps = product(inputs, weights).reshape(len(sums), len(delays), -1)
            if dropout is None or not number:
                gates = np.ones_like(sums)
            else:
                gates = np.tile(dropout[number - 1], (len(sums) // step, 1))
            scales, shifts = np.empty(len(sums), np.float32), step * np.array(delays)
            hidden.append(layer := _Layer(inputs, np.empty_like(sums), scales, gates, shifts))
            add_layer(taps, shifts, biases, gates, sums, layer.out, scales)
            inputs = layer.out
        return hidden
