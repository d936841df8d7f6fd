"""When EM stops."""

import math
import sys
from collections import deque
from collections.abc import Callable

# A fall smaller than this is rounding, or the last trace of a prior that does not matter.
_LEAST_FALL, _LEAST_RELATIVE_FALL = 1e-5, 1e-12


class ConvergenceMonitor:
    """The course of a fit, as in hmmlearn. A subclass may redefine ``converged``.

    Parameters
    ----------
    tol : float
        A pass that gains less log-likelihood than this is the last.
    n_iter : int
        The most passes.
    verbose : bool
        Whether to print each pass to standard error.

    Attributes
    ----------
    history : deque of float
        The log-likelihood before each update.
    iter : int
        The number of passes so far.
    fell : bool
        Whether the log-likelihood of the fit is below its best, with no prior chosen by the user.

    Examples
    --------
    >>> monitor = ConvergenceMonitor(tol=0.01, n_iter=10, verbose=False)
    >>> for log_likelihood in -120.0, -100.0, -99.999:
    ...     monitor.report(log_likelihood)
    >>> monitor.iter, monitor.converged
    (3, True)
    """

    _template = "{iter:>10d} {log_prob:>16.8f} {delta:>+16.8f}"
    fell = False

    def __init__(self, tol: float, n_iter: int, verbose: bool) -> None:
        self.tol, self.n_iter, self.verbose = tol, n_iter, verbose
        self.history: deque[float] = deque()
        self.iter = 0

    def __repr__(self) -> str:
        fields = sorted((vars(self) | {"history": list(self.history)}).items())
        lines = "".join(f"    {name}={value},\n" for name, value in fields)
        return f"{type(self).__name__}(\n{lines})"

    def _reset(self) -> None:
        self.history, self.iter, self.fell = deque(), 0, False

    def report(self, log_prob: float) -> None:
        """Record a pass; if ``verbose``, print its number, log-likelihood and gain.

        Parameters
        ----------
        log_prob : float

        Examples
        --------
        >>> monitor = ConvergenceMonitor(0.01, 10, False)
        >>> monitor.report(-120.0)
        >>> list(monitor.history)
        [-120.0]
        """
        if self.verbose:
            gain = log_prob - self.history[-1] if self.history else float("nan")
            line = self._template.format(iter=self.iter + 1, log_prob=log_prob, delta=gain)
            print(line, file=sys.stderr)
        self.history.append(log_prob)
        self.iter += 1

    @property
    def converged(self) -> bool:
        """Whether the last pass gained little or was pass ``n_iter``; never if it ``fell``."""
        gained_little = len(self.history) > 1 and self.history[-1] - self.history[-2] < self.tol
        return not self.fell and (self.iter == self.n_iter or gained_little)

    def _complaints(self) -> list[str]:
        if not self.fell:
            return []
        return [
            f"the log-likelihood fell, and ended {max(self.history) - self.history[-1]:.3g} below "
            "its best, so this is not a maximum; a floor or a prior, such as covars_prior, "
            "pulls against the data"
        ]


def converge(
    step: Callable[[], float],
    monitor: ConvergenceMonitor,
    n_iter: int,
    is_pulled: Callable[[], bool] = bool,
) -> None:
    """The loop of EM. ``step`` makes a pass, and gives the log-likelihood before its update.

    A fall is no reason to stop: the parameters are still moving. Nor is one small gain if the fit
    ``is_pulled`` by a prior, since it may be the turn from rising to falling. Such a fit has come
    to rest only when two changes in a row are small.
    """
    previous, best, was_small = -math.inf, -math.inf, False
    for done in range(n_iter):
        log_likelihood = step()
        monitor.report(log_likelihood)
        least = _LEAST_FALL + _LEAST_RELATIVE_FALL * abs(log_likelihood)
        # With a tolerance of -inf, the user has asked for n_iter passes and no judgement.
        monitor.fell = bool(log_likelihood < best - least and monitor.tol > -math.inf)
        is_small = abs(log_likelihood - previous) < monitor.tol
        if is_small and was_small and monitor.fell:
            return
        if monitor.converged and not (is_small and not was_small and is_pulled()):
            return
        # The start need not obey a subclass's constraints, so only the next pass must match it.
        best = log_likelihood if done == 1 else max(best, log_likelihood)
        previous, was_small = log_likelihood, is_small
