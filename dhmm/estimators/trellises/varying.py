"""A Markov chain whose transitions depend on covariates: each row is a multinomial logit.

The covariates of a frame decide the transition into it.
"""

from dataclasses import dataclass

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.columns import newton
from dhmm.emissions.columns.column import Units
from dhmm.emissions.family import Emissions, floored_log
from dhmm.estimators.data.sequences import Sequences
from dhmm.estimators.trellises.markov import MarkovTrellis, forward, sweep
from dhmm.estimators.trellises.methods import Exact
from dhmm.estimators.trellises.trellis import Counts, Filtered, Smoothed, Wanted

_ARCS_A_RUN = 1 << 16
_REACH = 1.5  # The longest step of a logit, and of its slope in a standardised covariate.


@dataclass(frozen=True, eq=False)
class VaryingTrellis(MarkovTrellis):
    """``transitions`` only says which are allowed.

    ``logits`` [from, to, 1 + covariate] are an intercept and slopes for the values ``places`` of a
    frame, which have these ``units``. Its own counts, ``"logits"``, are a quadratic: see
    ``newton``.
    """

    logits: Array
    places: list[int]
    units: Units

    @property
    def _standardising(self) -> Array:
        """The matrix that turns logits into those for standardised covariates."""
        matrix = np.diag([1.0, *self.units.spread])
        matrix[1:, 0] = self.units.centre
        return matrix

    @property
    def _slots(self) -> Array:
        return (self.logits @ self._standardising).reshape(len(self.start), -1)

    def free(self) -> Array:
        """Which logits [from, to] are estimated: all that are allowed but each row's reference."""
        allowed, states = self.transitions > 0, np.arange(len(self.start))
        references = np.where(allowed.diagonal(), states, allowed.argmax(axis=1))
        return allowed & (states != references[:, None])

    def unstandardised(self, slots: Array) -> Array:
        """Logits, from those for standardised covariates."""
        return slots.reshape(self.logits.shape) @ np.linalg.inv(self._standardising)

    def _covariates(self, frames: Array) -> Array:
        """Only a sequence's first frame may lack them, and no transition leads into that."""
        return np.nan_to_num(frames[:, self.places])

    def steps_into(self, frames: Array) -> Array:
        n = len(self.start)
        slopes = self.logits[:, :, 1:].reshape(n * n, -1)
        # With frames along the last axis, NumPy sums over the few states many times faster.
        logits = (slopes @ self._covariates(frames).T).reshape(n, n, -1)
        logits += np.where(self.transitions > 0, self.logits[:, :, 0], -np.inf)[:, :, None]
        logits -= logits.max(axis=1, keepdims=True)
        logits -= np.log(np.exp(logits).sum(axis=1, keepdims=True))
        return np.ascontiguousarray(logits.transpose(2, 0, 1))

    def coefficients(self) -> Counts:
        logits = newton.quadratic_coefficients(self._slots)
        return {"start": floored_log(self.start), "logits": logits}

    def updated_logits(self, counts: Counts, stride: float) -> Array:
        """The logits after a ``stride`` of Newton's step."""
        slots, free = self._slots, np.repeat(self.free(), self.logits.shape[2], axis=1)
        derivatives = newton.derivatives_from(counts["logits"], slots)
        step = newton.newton_step(*derivatives, np.array(_REACH), free)
        return self.logits + self.unstandardised(stride * step)

    def _block_size(self, emissions: Emissions, sequences: Sequences) -> tuple[int, int]:
        return max(_ARCS_A_RUN // self.transitions.size, 1), len(sequences.frames)

    def _exact_for(self, run: Sequences) -> Exact:
        return Exact(self.start, self.steps_into(np.roll(run.frames, -1, axis=0)))

    def _smooth_run(
        self, emissions: Emissions, run: Sequences, size: int, wanted: Wanted, out: Array | None
    ) -> Smoothed:
        method = self._exact_for(run)
        found = sweep(method, emissions, run, size, wanted, out)
        assert found is not None
        if found.counts is None:
            return found
        flows = found.counts["transitions"].reshape(method.steps.shape)
        logits = self._sums(run.frames[1:], flows[:-1], np.exp(method.steps[:-1]))
        counts = found.counts | {"transitions": flows.sum(axis=0), "logits": logits}
        return found._replace(counts=counts)

    def _sums(self, frames: Array, flows: Array, probabilities: Array) -> Array:
        """From the expected transitions [frame, from, to] into frames, and their probabilities."""
        standard = (self._covariates(frames) - self.units.centre) / self.units.spread
        design = np.column_stack([np.ones(len(frames)), standard])
        slots, width = self._slots, design.shape[1]
        gradient, information = np.empty(slots.shape), np.empty((*slots.shape, slots.shape[1]))
        for state in range(len(slots)):
            leaving = flows[:, state] @ np.ones((len(slots), 1))
            gradient[state] = (
                (flows[:, state] - leaving * probabilities[:, state]).T @ design
            ).ravel()
            spread = probabilities[:, state, :, None] * design[:, None]
            spread = spread.reshape(len(frames), slots.shape[1])
            weighted = (spread * leaving).T
            information[state], own = -weighted @ spread, weighted @ design
            for at in range(0, slots.shape[1], width):
                information[state, at : at + width, at : at + width] += own[at : at + width]
        return newton.quadratic_sums(slots, gradient, information)

    def _filter_run(self, emissions: Emissions, run: Sequences, size: int) -> Filtered:
        method = self._exact_for(run)
        logs, found = forward(method, emissions, run, size)
        following = np.einsum("ti,tij->tj", np.exp(logs), np.exp(method.steps))
        return Filtered(found, np.roll(following, 1, axis=0), np.exp(logs), logs[-1])
